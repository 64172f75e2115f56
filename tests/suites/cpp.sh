# The C++ header, and the example on its docs page.
. tests/common.sh
compile_cpp wrapper tests/cpp/wrapper.cpp
"$out/wrapper" data/fertility.mtx "$(fertility_objective)"
compile_cpp habits tests/cpp/habits.cpp -pthread
"$out/habits"
compile_cpp constraints tests/cpp/constraints.cpp
"$out/constraints"
compile_cpp parameters tests/cpp/parameters.cpp
"$out/parameters"
compile_cpp pipelines tests/cpp/pipelines.cpp
"$out/pipelines"
# The conversions between the names must survive the optimiser's rules on aliasing.
for name in plain_names template_names; do
    compile_cpp $name tests/cpp/$name.cpp -O3
    "$out/$name"
done
first_example docs/cpp.md cpp > "$out/page.cpp"
compile_cpp page "$out/page.cpp"
[ "$("$out/page")" = 6 ] || fail "the example of docs/cpp.md"
! (LD_PRELOAD=$(old_library) "$out/page"; exit $?) > "$out/log" 2>&1 && grep -q "0.1.0, which is too old" "$out/log" || fail "an old library"
