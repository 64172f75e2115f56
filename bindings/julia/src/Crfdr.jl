"Minimises a smooth function over matrices of bounded rank. See [`crfdr`](@ref)."
module Crfdr

using Libdl, LinearAlgebra, SparseArrays

export crfdr, fold_in, Triplets, DenseObjective, SampledObjective, FactoredObjective, LiftedObjective

include("library.jl")
include("sparse.jl")
include("problems.jl")
include("values.jl")
include("callbacks.jl")
include("result.jl")
include("predictions.jl")
include("setup.jl")
include("new_rows.jl")

"""
    crfdr(problem, max_rank; structure, weights, start, progress, preconditioner, options...) -> Result

Minimise over matrices of rank at most `max_rank`. `problem` is a sparse matrix, whose stored entries
are the known ones; a matrix with `missing` or `NaN` for the unknown ones; [`Triplets`](@ref); or a
[`DenseObjective`](@ref), [`SampledObjective`](@ref), [`FactoredObjective`](@ref) or [`LiftedObjective`](@ref).

- `structure`: `:general`, `:psd`, `:complex` or `:hermitian_psd`. Complex data makes it complex.
- `weights`: the weight of each entry, in the shape of the matrix or of the triplets' values.
- `start`: an earlier result, an `SVD`, `(U, S, V)`, or factors `(L, R)` of `L * R'`. A rank above `max_rank` is truncated.
- `progress`: called with a [`Progress`](@ref) after each iteration. Returning `true` stops the solve.
- `preconditioner`: `solve!(Z, basis, block, transpose)`, a solve with the Hessian of f.
- `options`: the library's, which [`Crfdr.options`](@ref) lists.

An exception in a callback is rethrown once the solver has unwound.
"""
function crfdr(problem, max_rank::Integer; keywords...)::Result
    with_session(problem, max_rank; keywords...) do session
        s, solve = session.handle, symbol(:crfdr_solve)
        code = @long_ccall $solve(s::Handle)::Int32
        options = problem isa Union{AbstractMatrix,Triplets} ? session.options : nothing
        result = Result(s, size(problem), session.history, options, session.structure)
        try
            check(session, code)
        catch
            LAST[] = result
            rethrow()
        end
        warn_if_unsure(result)
    end
end

"""
    Crfdr.check_gradient(problem, max_rank; start, keywords...) -> Float64

The relative error of the gradient against finite differences of f, near `start` or else near 0. About
1e-6 or less means that they agree. The arguments are those of [`crfdr`](@ref).
"""
function check_gradient(problem, max_rank::Integer; keywords...)::Float64
    with_session(problem, max_rank; keywords...) do session
        s, compare, out = session.handle, symbol(:crfdr_check_gradient), Ref(0.0)
        check(session, @long_ccall $compare(s::Handle, out::Ref{Float64})::Int32)
        out[]
    end
end

"""
    Crfdr.measure_stationarity(problem, max_rank; start, keywords...) -> Float64

The paper's exact s(X) at `start`, which is 0 at a stationary point. The arguments are those of [`crfdr`](@ref).
"""
function measure_stationarity(problem, max_rank::Integer; keywords...)::Float64
    with_session(problem, max_rank; keywords...) do session
        s, measure, out = session.handle, symbol(:crfdr_measure_stationarity), Ref(0.0)
        check(session, @long_ccall $measure(s::Handle, 0::Int64, out::Ref{Float64})::Int32)
        out[]
    end
end

const LAST = Ref{Union{Nothing,Result}}(nothing)

"The best point of the latest solve that threw, or `nothing`."
last_failed()::Union{Nothing,Result} = LAST[]

"Each of the library's options, with its meaning, range and default."
function options()::Vector{Pair{Symbol,String}}
    map((name, help) -> Symbol(name) => help, listed(:crfdr_option_name), listed(:crfdr_option_help))
end

end
