# The C tests for 64-bit Windows, built with MinGW and run under Wine.
target=x86_64-pc-windows-gnu CC=x86_64-w64-mingw32-gcc
. tests/cross/common.sh
need wine wineserver cmake
build_library
export WINEPREFIX=$CROSS_DIR/wine WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml,winedbg.exe='
trap 'wineserver --kill || true' EXIT
link=(-L"$LIB_DIR" -lcrfdr -lm)
launch() { wine "$1.exe" "${@:2}"; }

# Windows looks for a DLL beside the program.
cp "$LIB_DIR"/{crfdr.dll,complete.exe} "$("$CC" -print-file-name=libwinpthread-1.dll)" "$out"
"$CC" -shared "${warnings[@]}" -o "$out/bcryptprimitives.dll" tests/cross/process_prng.c -ladvapi32

# CMake must ask cargo for MinGW's target and take the libraries from that target's folder. They are
# built already, so echo stands in for cargo.
cmake -S . -B "$out/cmake" -DCMAKE_SYSTEM_NAME=Windows -DCMAKE_C_COMPILER="$CC" -DCRFDR_CARGO="$(type -P echo)" \
    -DCRFDR_CARGO_TARGET_DIR="$CROSS_DIR" > "$out/cmake.log"
cmake --build "$out/cmake" >> "$out/cmake.log"
grep -q -- "--target $target" "$out/cmake.log" || fail "CMake does not ask cargo for $target"
"$CC" -Iinclude -o "$out/static" c_examples/minimal.c "$out/cmake/lib/libcrfdr.a" \
    $(sed -n 's/^windows: //p' packaging/system-libraries.txt)
launch "$out/static" | grep "3.0000 2.0000" > /dev/null || fail "the static library"

run_portable_tests
