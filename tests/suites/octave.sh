# The MATLAB binding in GNU Octave, and the example on its docs page.
. tests/common.sh
need octave-cli mkoctfile
run() { in_octave "addpath bindings/matlab tests/matlab; $1"; }
CXXFLAGS="-O2 ${warnings[*]}" run "crfdr_build('$LIB_DIR')"
if [ "$(uname)" = Linux ]; then
    mex=bindings/matlab/private/crfdr_mex.mex
    [ "$(nm -D --defined-only $mex | wc -l)" -le 3 ] || fail "the MEX file exports more than its entry"
    [ "$(wc -c < $mex)" -lt 8000000 ] || fail "the MEX file holds unused code"
    ! objdump -p $mex | grep -E 'GLIBCXX|CXXABI' || fail "the MEX file needs the compiler's libstdc++"
fi
run "warning off Octave:shadowed-function; addpath tests/matlab/strict; test_crfdr($(fertility_objective))"
run "warning off Octave:shadowed-function; addpath tests/matlab/strict; test_constraints; test_parameters; test_stored; test_pipelines"
run "rand('state', 1); randn('state', 1); $(first_example docs/matlab.md matlab | grep -v crfdr_build); assert(norm(U * S * V' - truth) < 1e-4 * norm(truth))"
run "$(first_example <(sed -n '/^## Constraints/,$p' docs/matlab.md) matlab); assert(abs(info.multipliers - 2) < 1e-4)"
run "truth = magic(4); $(first_example <(sed -n '/^## Further parameters/,$p' docs/matlab.md) matlab); assert(norm(info.parameters - 8.5) < 1e-4)"

run interrupt > "$out/log" 2>&1 || true
[ "$(grep -E '^(kept|stopped|alive|not)' "$out/log" | xargs)" = "kept 1 after 2 stopped by Ctrl-C alive 3.000" ] || { cat "$out/log"; fail "Ctrl-C"; }
