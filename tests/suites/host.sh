# What the library does to the process that it runs in.
. tests/common.sh
run_c_tests tests/c/host
