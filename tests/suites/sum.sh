# Shared solves, with threads as the processes.
. tests/common.sh
run_c_tests tests/c/sum
