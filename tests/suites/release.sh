# The tests of each release in tests/release.txt pass against today's library and bindings.
. tests/common.sh
need git octave-cli mkoctfile
use_julia
use_python
today=$PWD scratch=$out
for release in $(cat tests/release.txt); do
    git --git-dir=.git cat-file -e "$release^{commit}" 2> /dev/null || skip "the git history with $release is not here"
done
in_octave "addpath bindings/matlab; crfdr_build('$LIB_DIR')"

in_cpp() {
    "${CXX:-c++}" -std=c++17 "${warnings[@]}" -fsyntax-only -I"$today/include" "$1"
    compile_cpp program "$1" -pthread
    "$out/program" "${@:2}"
}

for release in $(cat tests/release.txt); do
    echo "release ${release:0:7}"
    out=$scratch/$release
    mkdir -p "$out/build/tests" # The tests keep their scratch files there.
    git --git-dir="$today/.git" archive "$release" | tar -x -C "$out"
    cd "$out"
    objective=$(fertility_objective)
    # These pin that complex data is refused, and that no pickle format follows the first.
    sed -i '/eye(3) \* 1i, 1);$/d' tests/matlab/test_crfdr.m
    [ ! -d tests/python ] || sed -i -e '/A must hold real numbers.\*complex/d' -e 's/def test_a_later_format/def pinned/' \
        tests/python/test_data.py tests/python/test_stored.py

    # C and C++ compile with today's headers, and run as built with the release's, like a program
    # whose library has been upgraded.
    for folder in tests/c/*/; do
        [ "$folder" != tests/c/mpi/ ] || continue
        "${CC:-cc}" -std=c99 "${warnings[@]}" -fsyntax-only -I"$today/include" -Itests/c "$folder"*.c
        run_c_tests "$folder" || fail "its $folder"
    done
    in_cpp tests/cpp/wrapper.cpp data/fertility.mtx "$objective"
    [ ! -e tests/cpp/habits.cpp ] || in_cpp tests/cpp/habits.cpp

    # A binding comes with its header.
    cp "$today"/include/* include

    [ ! -d tests/python ] || "$python" -m unittest discover --start-directory tests/python
    strict=$([ ! -d tests/matlab/strict ] || echo "warning off Octave:shadowed-function; addpath tests/matlab/strict;")
    in_octave "addpath('$today/bindings/matlab', 'tests/matlab'); $strict test_crfdr($objective)"
    OBJECTIVE_FROM_C=$objective in_julia --project="$today/bindings/julia" bindings/julia/test/runtests.jl
done
