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

# use_python sets $python, which finds today's package and library, or skips. PYTHON names an
# interpreter that has the packages; the benchmark's environment is one.
use_python() {
    python=$(command -v "${PYTHON:-$(command -v build/venv/bin/python || echo python3)}") || skip "Python is not installed"
    [[ $python == /* ]] || python=$PWD/$python
    "$python" -c 'import numpy, pandas, polars, scipy, sklearn' 2> /dev/null || skip "$python lacks NumPy, pandas, polars, SciPy or scikit-learn"
    CRFDR_LIBRARY=$(ls "$LIB_DIR"/libcrfdr.{so,dylib} 2> /dev/null || true)
    export CRFDR_LIBRARY PYTHONPATH=$PWD/bindings/python OPENBLAS_NUM_THREADS=1
}
