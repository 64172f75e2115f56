# The MATLAB binding in GNU Octave, and the example on its docs page.
. tests/common.sh
need octave-cli mkoctfile
run() { in_octave "addpath bindings/matlab tests/matlab; $1"; }
CXXFLAGS="-O2 ${warnings[*]}" run "crfdr_build('$LIB_DIR')"
if [ "$(uname)" = Linux ]; then
    mex=bindings/matlab/private/crfdr_mex.mex
    [ "$(nm -D --defined-only $mex | wc -l)" -le 3 ] || fail "the MEX file exports more than its entry"
    [ "$(wc -c < $mex)" -lt 8000000 ] || fail "the MEX file holds unused code"
fi
run "warning off Octave:shadowed-function; addpath tests/matlab/strict; test_crfdr($(fertility_objective))"
run "rand('state', 1); randn('state', 1); $(first_example docs/matlab.md matlab | grep -v crfdr_build); assert(norm(U * S * V' - truth) < 1e-4 * norm(truth))"

run interrupt > "$out/log" 2>&1 || true
[ "$(grep -E '^(kept|stopped|alive|not)' "$out/log" | xargs)" = "kept 1 after 2 stopped by Ctrl-C alive 3.000" ] || { cat "$out/log"; fail "Ctrl-C"; }
