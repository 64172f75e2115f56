# From a release's archives, away from the checkout, a program in each language solves one problem with a constraint and a parameter.
. tests/common.sh
need cmake gfortran octave-cli mkoctfile
use_julia
use_python
outside=$(mktemp -d)
trap 'rm -rf "$outside"' EXIT
logged() { "$@" > "$out/log" 2>&1 || { cat "$out/log"; fail "$*"; }; }

# The suite `octave` may be building the checkout's own MEX file.
mkdir -p "$outside"/{tree,home/.local,mex}
cp -R Cargo.toml CHANGELOG.md LICENSE-* bindings include packaging "$outside/tree"
logged in_octave "addpath('$outside/tree/bindings/matlab'); crfdr_build('$LIB_DIR')"
logged bash "$outside/tree/packaging/archive.sh" mex "$outside"
LIB_DIR=$LIB_DIR logged bash packaging/archive.sh library "$outside"
cp -R tests/languages bindings/{julia,python} "$outside"
cd "$outside"
prefix=$outside/home/.local
tar -xzf crfdr-*-library-*.tar.gz -C "$prefix" --strip-components 1
tar -xzf crfdr-*-mex-*.tar.gz -C mex --strip-components 1
rm -r tree

for program in C:main.c CXX:main.cpp Fortran:main.f90; do
    logged cmake -S languages -B "${program%:*}" -DCMAKE_PREFIX_PATH="$prefix" -DLANGUAGE="${program%:*}" -DSOURCE="${program#*:}"
    logged cmake --build "${program%:*}"
    "${program%:*}/main" >> values
done
in_octave "addpath mex; source languages/main.m" >> values
julia[1]=-uCRFDR_LIBRARY
HOME=$outside/home in_julia --project=julia languages/main.jl >> values
CRFDR_LIBRARY=$prefix/lib/${CRFDR_LIBRARY##*/} PYTHONPATH=python "$python" languages/main.py >> values

# A has the singular values 3, 2 and 1. At rank 2, <A, X> = p needs |X|^2 >= p^2 / 13, with equality along A's best approximation.
# So f is at least p^2 / 26 - t p + 7 t^2 + (t - 4)^2 / 2, which is convex. For p <= 13 its least value is 73 / 15, at p = 13 and
# t = 17 / 15, with the multiplier t - 1.
holds 'NF == 3 && ($1 - 73 / 15)^2 < 1e-12 && ($2 - 17 / 15)^2 < 1e-12 && ($3 - 2 / 15)^2 < 1e-12' values .
[ "$(wc -l < values)" = 6 ] || fail "a program printed no value"
"$prefix/bin/crfdr-complete" --version > /dev/null
