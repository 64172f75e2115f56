# The example with Eigen maps.
. tests/common.sh
need pkg-config
pkg-config --exists eigen3 || skip "Eigen is not installed"
compile_cpp eigen c_examples/eigen.cpp $(pkg-config --cflags eigen3 | sed 's/-I/-isystem /g')
"$out/eigen" > "$out/log"
holds '$2 < 1e-7' "$out/log" '^error'
