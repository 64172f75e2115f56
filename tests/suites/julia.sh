# The Julia package, and the example on its docs page. JULIA_ROOT names a Debian tree that holds a Julia.
. tests/common.sh
julia=(julia)
if [ -n "${JULIA_ROOT:-}" ]; then
    libraries=usr/lib/$(uname -m)-linux-gnu
    # The host's libraries come first, except libunwind: with a newer one, any exception crashes this Julia.
    mkdir "$out/unwind"
    ln -s "$JULIA_ROOT/$libraries"/libunwind*.so.8 "$out/unwind"
    julia=(env "LD_LIBRARY_PATH=$out/unwind:/$libraries:$JULIA_ROOT/$libraries:$JULIA_ROOT/$libraries/julia" "$JULIA_ROOT/usr/bin/julia")
fi
need "${julia[@]: -1}"
OBJECTIVE_FROM_C=$(fertility_objective)
export OBJECTIVE_FROM_C CRFDR_LIBRARY=$LIB_DIR/libcrfdr JULIA_DEPOT_PATH=$out/depot
run() { "${julia[@]}" --startup-file=no --depwarn=error --project=bindings/julia "$@"; }
run bindings/julia/test/runtests.jl
run -e "import Random; Random.seed!(1); $(first_example docs/julia.md julia); @assert isapprox(Matrix(result), truth; rtol = 1e-4)"
