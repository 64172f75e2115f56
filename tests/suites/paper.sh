# The published methods against a dense reference, and the paper's theorems.
. tests/common.sh
run_c_tests tests/c/paper
