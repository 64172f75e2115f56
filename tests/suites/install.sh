# An outside program builds against an install that was staged and then moved.
. tests/common.sh
need make pkg-config cmake readelf
make -s install PREBUILT="$LIB_DIR" DESTDIR="$out/stage" PREFIX=/opt/crfdr
prefix=$out/moved
mv "$out/stage/opt/crfdr" "$prefix"
readelf -d "$prefix/lib/libcrfdr.so" | grep 'SONAME.*libcrfdr.so.0' > /dev/null || fail "the soname"
diff <(nm -D --defined-only "$prefix/lib/libcrfdr.so" | awk '{ print "symbol", $3 }' | LC_ALL=C sort) <(grep ^symbol tests/interface.txt)
ls "$prefix"/include/crfdr{.h,.hpp,_mpi.h} > /dev/null

"$prefix/bin/crfdr-complete" data/fertility.mtx --rank 1 2> /dev/null | grep ^objective > /dev/null || fail crfdr-complete

export PKG_CONFIG_PATH=$prefix/lib/pkgconfig
"${CC:-cc}" -o "$out/shared" c_examples/minimal.c $(pkg-config --cflags --libs crfdr)
LD_LIBRARY_PATH=$prefix/lib "$out/shared" | grep "3.0000 2.0000" > /dev/null
"${CXX:-c++}" -std=c++17 -static -o "$out/static" tests/outside/main.cpp $(pkg-config --static --cflags --libs crfdr) 2> "$out/log" || { cat "$out/log"; fail static; }
"$out/static"

cmake -S tests/outside -B "$out/found" -DCMAKE_PREFIX_PATH="$prefix" > "$out/log"
cmake --build "$out/found" >> "$out/log"
"$out/found/shared" && "$out/found/static" || fail find_package

make -s uninstall PREFIX="$prefix"
[ -z "$(find "$prefix" ! -type d)" ] || fail "uninstall left files"
