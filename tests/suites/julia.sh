# The Julia package, and the example on its docs page.
. tests/common.sh
use_julia
need make
OBJECTIVE_FROM_C=$(fertility_objective)
export OBJECTIVE_FROM_C
run() { in_julia --project=bindings/julia "$@"; }
run bindings/julia/test/runtests.jl
run -e "import Random; Random.seed!(1); $(first_example docs/julia.md julia); @assert isapprox(Matrix(result), truth; rtol = 1e-4)"
run -e "using Crfdr, LinearAlgebra; $(first_example <(sed -n '/^## Constraints/,$p' docs/julia.md) julia); @assert isapprox(result.multipliers, [2]; atol = 1e-4)"
run -e "using Crfdr, LinearAlgebra; truth = [1 2; 3 6]; $(first_example <(sed -n '/^## Further parameters/,$p' docs/julia.md) julia); @assert isapprox(result.parameters, [2, 4]; atol = 1e-4)"

run -e "ENV[\"CRFDR_LIBRARY\"] = \"$(old_library)\"; using Crfdr; try Crfdr.options() catch failure; print(failure.msg) end" |
    grep "0.1.0, which is too old" > /dev/null || fail "an old library"

# Pkg.add copies the package's folder alone. It must then say what to do, and that must work.
mkdir -p "$out/added/packages/Crfdr" "$out/home"
cp -R bindings/julia "$out/added/packages/Crfdr/copy"
julia[1]=-uCRFDR_LIBRARY
added() { HOME=$out/home run --project="$out/added/packages/Crfdr/copy" -e "using Crfdr, Libdl; $1"; }
added 'try Crfdr.options(); print("installed") catch failure; print(failure.msg) end' > "$out/advice"
grep -qE 'installed|make install PREFIX=\$HOME/.local' "$out/advice" || { cat "$out/advice"; fail "the advice without a library"; }
make -s install PREBUILT="$LIB_DIR" PREFIX="$out/home/.local"
added 'Crfdr.options(); @assert startswith(dlpath(Crfdr.LIBRARY[]), homedir())'
