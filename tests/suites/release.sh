# The tests of each release in tests/release.txt pass against today's library and bindings.
# Left out are those of how the release itself is built, installed and documented.
. tests/common.sh
need git octave-cli mkoctfile "${FC:-gfortran}"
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

# in_fortran FOLDER tests the module in that folder. The program ends by showing that an unchecked error stops it.
in_fortran() {
    compile_fortran module "$1/crfdr.F90" tests/fortran/{problems,module}.f90
    ! "$out/module" > "$out/log" 2>&1 && grep -q "module passed" "$out/log" && grep -q "crfdr: max_rank is 3" "$out/log" ||
        { cat "$out/log"; fail "its Fortran tests, with the module in $1"; }
    # The compiler would find these first, when the next test builds another version of the module.
    rm "$out"/*.mod
}

# its_suite NAME runs a suite of the release's own, if it has that one. It skips if its tools are missing.
its_suite() {
    local status=0
    [ -e "tests/suites/$1.sh" ] || return 0
    LIB_DIR=$LIB_DIR bash "tests/suites/$1.sh" || status=$?
    [ $status = 0 ] || [[ $status = 77 && -z ${CRFDR_NO_SKIP:-} ]] || fail "its suite $1"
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
    [ ! -d cli ] || sed -i '/^refuses "$c complex /d' tests/suites/reader.sh
    [ ! -d tests/python ] || sed -i -e '/A must hold real numbers.\*complex/{/structure/!d;}' -e 's/def test_a_later_format/def pinned/' \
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
    for suite in eigen examples reader tables; do its_suite $suite; done
    # The first releases do not skip where MPI's wrapper lacks its headers.
    if (use_mpi mpicc c '#include <mpi.h>'); then its_suite mpi; fi

    # Fortran runs with the release's module, and then with today's.
    if [ -d tests/fortran ]; then
        in_fortran bindings/fortran
        in_fortran "$today/bindings/fortran"
        its_suite fortran_mpi
    fi

    # A binding comes with its header.
    cp "$today"/include/* include

    [ ! -d tests/python ] || "$python" -m unittest discover --start-directory tests/python
    strict=$([ ! -d tests/matlab/strict ] || echo "warning off Octave:shadowed-function; addpath tests/matlab/strict;")
    in_octave "addpath('$today/bindings/matlab', 'tests/matlab'); $strict test_crfdr($objective)"
    if [ -e tests/matlab/interrupt.m ]; then
        in_octave "addpath('$today/bindings/matlab', 'tests/matlab'); interrupt" > "$out/log" 2>&1 || true
        stopped=$(! grep -q info.message tests/matlab/interrupt.m || echo "stopped by Ctrl-C ")
        [ "$(grep -E '^(kept|stopped|alive|not)' "$out/log" | xargs)" = "kept 1 after 2 ${stopped}alive 3.000" ] ||
            { cat "$out/log"; fail "its Ctrl-C in Octave"; }
    fi
    OBJECTIVE_FROM_C=$objective in_julia --project="$today/bindings/julia" bindings/julia/test/runtests.jl
done
