# The default method on each form, loss and penalty, and on hard completions.
. tests/common.sh
run_c_tests tests/c/solving
