# Outside programs build against each target, from an install by make or by CMake that was staged and then moved.
. tests/common.sh
need make pkg-config cmake readelf "${FC:-gfortran}"
logged() { "$@" > "$out/log" 2>&1 || { cat "$out/log"; fail "$*"; }; }

# check_targets NAME OPTION... builds and runs a program for each CMake target.
check_targets() {
    logged cmake -S tests/outside -B "$out/$1.targets" -DWITH_FORTRAN=ON "${@:2}"
    logged cmake --build "$out/$1.targets"
    for program in shared static fortran; do logged "$out/$1.targets/$program"; done
}

# check_install NAME moves what was staged in $out/NAME.stage to $out/NAME, and uses it there.
check_install() {
    local prefix=$out/$1
    mv "$out/$1.stage/opt/crfdr" "$prefix"
    readelf -d "$prefix/lib/libcrfdr.so" | grep 'SONAME.*libcrfdr.so.0' > /dev/null || fail "the soname"
    diff <(nm -D --defined-only "$prefix/lib/libcrfdr.so" | awk '{ print "symbol", $3 }' | LC_ALL=C sort) <(grep ^symbol tests/interface.txt)
    ls "$prefix"/include/crfdr{.h,.hpp,_mpi.h,.F90,_mpi.f90} > /dev/null
    ! grep -rE '@[A-Z_]+@' "$prefix"/lib/{cmake,pkgconfig} || fail "$1 left a placeholder"

    export PKG_CONFIG_PATH=$prefix/lib/pkgconfig
    logged "${CC:-cc}" -o "$out/shared" c_examples/minimal.c $(pkg-config --cflags --libs crfdr)
    LD_LIBRARY_PATH=$prefix/lib "$out/shared" | grep "3.0000 2.0000" > /dev/null
    logged "${CXX:-c++}" -std=c++17 -static -o "$out/static" tests/outside/main.cpp $(pkg-config --static --cflags --libs crfdr)
    "$out/static"
    logged "${FC:-gfortran}" -J"$out" -o "$out/fortran" "$(pkg-config --variable=includedir crfdr)/crfdr.F90" tests/outside/main.f90 \
        $(pkg-config --libs crfdr)
    LD_LIBRARY_PATH=$prefix/lib "$out/fortran"

    check_targets "$1" -DCMAKE_PREFIX_PATH="$prefix"
}

make -s install PREBUILT="$LIB_DIR" DESTDIR="$out/make.stage" PREFIX=/opt/crfdr
check_install make
"$out/make/bin/crfdr-complete" data/fertility.mtx --rank 1 2> /dev/null | grep ^objective > /dev/null || fail crfdr-complete
make -s uninstall PREFIX="$out/make"
[ -z "$(find "$out/make" ! -type d)" ] || fail "uninstall left files"

logged cmake -S . -B "$out/cmake.build" -DCRFDR_PREBUILT="$LIB_DIR" -DCMAKE_INSTALL_PREFIX=/opt/crfdr -DCMAKE_INSTALL_LIBDIR=lib
logged cmake --build "$out/cmake.build"
DESTDIR=$out/cmake.stage logged cmake --install "$out/cmake.build"
check_install cmake

check_targets tree -DCRFDR_FOLDER="$PWD" -DCRFDR_PREBUILT="$LIB_DIR"
