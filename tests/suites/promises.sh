# Edge cases, mistakes and interruptions.
. tests/common.sh
run_c_tests tests/c/promises
