# The MATLAB binding in GNU Octave, and the example on its docs page.
. tests/common.sh
need octave-cli mkoctfile
run() { octave-cli --norc --no-history --quiet --eval "addpath bindings/matlab tests/matlab; $1"; }
CXXFLAGS="-O2 ${warnings[*]}" run "crfdr_build('$LIB_DIR')"
run "test_crfdr($(fertility_objective))"
run "rand('state', 1); randn('state', 1); $(first_example docs/matlab.md matlab | grep -v crfdr_build); assert(norm(U * S * V' - truth) < 1e-4 * norm(truth))"

# Ctrl-C inside a callback unwinds Octave's frames, which must stop short of the solver's.
run "interrupt = @(p) kill(getpid(), SIG().INT) + numel(evalc('pause(5)'));
     unwind_protect, crfdr(magic(9), 2, 'progress', interrupt); disp('not interrupted');
     unwind_protect_cleanup, [~, S] = crfdr(diag([3 2 1]), 1); printf('alive %.3f\n', S); end_unwind_protect" > "$out/log" 2>&1 || true
grep -q "alive 3.000" "$out/log" && ! grep -q "not interrupted" "$out/log" || { cat "$out/log"; fail "Ctrl-C"; }
