# Sourced by every suite, which runs from the project's root and exits with 0, 77 (skipped) or else
# a failure. LIB_DIR holds the built library, and $out is the suite's own scratch folder.
set -euo pipefail

LIB_DIR=$(cd "${LIB_DIR:-target/release}" && pwd)
out=$PWD/build/tests/$(basename "$0" .sh)
rm -rf "$out"
mkdir -p "$out"

warnings=(-Wall -Wextra -Wpedantic -Werror)
link=(-L"$LIB_DIR" -Wl,-rpath,"$LIB_DIR" -lcrfdr -lm -ldl)

skip() { echo "skipped: $*"; exit 77; }
fail() { echo "FAILED: $*" >&2; exit 1; }
need() { for tool; do command -v "$tool" > /dev/null || skip "$tool is not installed"; done; }

# compile PROGRAM SOURCE... builds $out/PROGRAM as C99 against the shared library.
compile() { "${CC:-cc}" -std=c99 -O2 -g "${warnings[@]}" -pthread -Iinclude -o "$out/$1" "${@:2}" "${link[@]}"; }

# launch PROGRAM ARGUMENT... runs it. The tests for other systems put an emulator here.
launch() { "$@"; }

# run_c_tests FOLDER builds and runs each program in that folder.
run_c_tests() {
    local source name status=0
    for source in "$1"/*.c; do
        name=$(basename "$source" .c)
        compile "$name" "$source" -Itests/c && launch "$out/$name" || status=1
    done
    return $status
}

# compile_cpp PROGRAM SOURCE... does the same as C++17.
compile_cpp() { "${CXX:-c++}" -std=c++17 -O1 -g "${warnings[@]}" -Iinclude -o "$out/$1" "${@:2}" "${link[@]}"; }

# compile_fortran PROGRAM SOURCE... does the same as Fortran 2008, with traps and checks on.
compile_fortran() {
    "${FC:-gfortran}" -std=f2008 -O1 -g "${warnings[@]}" -fcheck=bounds,pointer -ffpe-trap=invalid,zero,overflow -J"$out" \
        -o "$out/$1" "${@:2}" "${link[@]}"
}

# use_mpi COMPILER ENDING PROGRAM skips unless that compiles: the wrapper is often there without the headers.
use_mpi() {
    need "$1" mpirun
    echo "$3" > "$out/probe.$2"
    "$1" -fsyntax-only "$out/probe.$2" 2> /dev/null || skip "$1 lacks MPI's development files"
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_btl=self,vader
}

# old_library prints the path of a stand-in for an earlier release.
old_library() { "${CC:-cc}" -shared -fPIC -o "$out/old.so" tests/c/old_library.c && echo "$out/old.so"; }

# holds CONDITION FILE PATTERN passes if a line matches, and each that does meets the awk condition.
holds() { awk "/$3/ { seen = 1; bad = bad || !($1) } END { exit bad || !seen }" "$2" || { cat "$2"; fail "$3: $1"; }; }

# first_example PAGE LANGUAGE prints that page's first block of code in that language.
first_example() { awk -v fence='```'"$2" '$0 == fence { inside = 1; next } inside && /^```/ { exit } inside' "$1"; }

# The objective that `complete` finds on the whole fertility table, for the bindings to match.
fertility_objective() {
    "$LIB_DIR/complete" data/fertility.mtx --rank 8 --nuclear 0.3 | awk '/^objective/ { print $2 }'
}

in_octave() { octave-cli --norc --no-history --quiet --eval "$1"; }

# use_julia prepares in_julia, or skips. JULIA_ROOT names a Debian tree that holds a Julia.
use_julia() {
    julia=(env "CRFDR_LIBRARY=$LIB_DIR/libcrfdr" "JULIA_DEPOT_PATH=$out/depot" julia)
    if [ -n "${JULIA_ROOT:-}" ]; then
        local libraries=usr/lib/$(uname -m)-linux-gnu
        # The host's libraries come first, except libunwind: with a newer one, any exception crashes this Julia.
        mkdir "$out/unwind"
        ln -s "$JULIA_ROOT/$libraries"/libunwind*.so.8 "$out/unwind"
        julia[3]="LD_LIBRARY_PATH=$out/unwind:/$libraries:$JULIA_ROOT/$libraries:$JULIA_ROOT/$libraries/julia"
        julia[4]=$JULIA_ROOT/usr/bin/julia
    fi
    need "${julia[@]: -1}"
}
in_julia() { "${julia[@]}" --startup-file=no --depwarn=error "$@"; }

has_packages() { "$1" -c 'import numpy, pandas, polars, scipy, sklearn' 2> /dev/null; }

# use_python sets $python, which finds today's package and library, or skips. PYTHON names an
# interpreter that has the packages. Without one, an environment is made in build/python.
use_python() {
    python=$(command -v "${PYTHON:-python3}") || skip "Python is not installed"
    [[ $python == /* ]] || python=$PWD/$python
    if ! has_packages "$python"; then
        local own=$PWD/build/python
        has_packages "$own/bin/python" ||
            { "$python" -m venv "$own" && "$own/bin/pip" install --quiet -r tests/requirements.txt; } > "$out/pip.log" 2>&1 ||
            skip "$python lacks the packages of tests/requirements.txt, and pip could not install them: see $out/pip.log"
        python=$own/bin/python
    fi
    CRFDR_LIBRARY=$(ls "$LIB_DIR"/libcrfdr.{so,dylib} 2> /dev/null || true)
    export CRFDR_LIBRARY PYTHONPATH=$PWD/bindings/python OPENBLAS_NUM_THREADS=1
}
