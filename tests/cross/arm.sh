# The C tests for 64-bit ARM Linux, under qemu.
target=aarch64-unknown-linux-gnu CC=aarch64-linux-gnu-gcc
. tests/cross/common.sh
need qemu-aarch64 cmake
build_library
cp "$LIB_DIR/complete" "$out"
launch() { qemu-aarch64 -cpu cortex-a72 -L "$(dirname "$("$CC" -print-file-name=libc.so.6)")/.." "$@"; }

# CMake must pack the libraries with the target's tools. They are built already, so echo stands in for cargo.
cmake -S . -B "$out/cmake" -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_C_COMPILER="$CC" -DCRFDR_CARGO="$(type -P echo)" \
    -DCRFDR_RUST_TARGET=$target -DCRFDR_CARGO_TARGET_DIR="$CROSS_DIR" > "$out/cmake.log"
cmake --build "$out/cmake" >> "$out/cmake.log"
"$CC" -Iinclude -o "$out/static" c_examples/minimal.c "$out/cmake/lib/libcrfdr.a" -lm
launch "$out/static" | grep "3.0000 2.0000" > /dev/null || fail "the static library"

run_portable_tests
