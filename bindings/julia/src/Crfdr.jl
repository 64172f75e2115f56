"Minimises a smooth function over matrices of bounded rank. See [`crfdr`](@ref)."
module Crfdr

using Libdl, LinearAlgebra, Serialization, SparseArrays

export crfdr, fold_in, Triplets, DenseObjective, SampledObjective, FactoredObjective, LiftedObjective, LinearObjective

include("library.jl")
include("sparse.jl")
include("problems.jl")
include("linear.jl")
include("values.jl")
include("parameters.jl")
include("returned.jl")
include("in_place.jl")
include("callbacks.jl")
include("result.jl")
include("best_point.jl")
include("stored.jl")
include("predictions.jl")
include("setup.jl")
include("new_rows.jl")

"""
    crfdr(problem, max_rank; structure, weights, constraints, parameters, bounds, start, progress, preconditioner, options...) -> Result

Minimise over matrices of rank at most `max_rank`. `problem` is a sparse matrix, whose stored entries
are the known ones; a matrix with `missing` or `NaN` for the unknown ones; [`Triplets`](@ref); or a
[`DenseObjective`](@ref), [`SampledObjective`](@ref), [`FactoredObjective`](@ref), [`LiftedObjective`](@ref)
or [`LinearObjective`](@ref).

- `structure`: `:general`, `:psd`, `:complex` or `:hermitian_psd`. Complex data makes it complex.
- `weights`: the weight of each entry, in the shape of the matrix or of the triplets' values.
- `constraints`: `(A, lower, upper)`, for `lower .<= A * vec(X) .<= upper`. `A` may instead be a vector of
  matrices, each of which bounds `real(dot(A[c], X))`. A bound may be one number for all, and infinite.
- `parameters`: the start of a vector `t` of further real unknowns, which f takes after its point. `result.parameters` is their fit.
- `bounds`: `(lower, upper)` for the parameters. Each is a vector, one number for all, or `nothing`.
- `start`: an earlier result, an `SVD`, `(U, S, V)`, or factors `(L, R)` of `L * R'`. A rank above `max_rank` is truncated.
  It is X alone, so to go on from a result pass `parameters = result.parameters` too.
- `progress`: called with a [`Progress`](@ref) after each iteration. Returning `true` stops the solve.
  [`Crfdr.best_point`](@ref) gives it the point.
- `preconditioner`: `solve!(Z, basis, block, transpose)`, a solve with the Hessian of f.
- `options`: the library's, which [`Crfdr.options`](@ref) lists.

An exception in a callback is rethrown once the solver has unwound.
"""
function crfdr(problem, max_rank::Integer; keywords...)::Result
    with_session(problem, max_rank; keywords...) do session
        s, solve = session.handle, symbol(:crfdr_solve)
        code = @long_ccall $solve(s::Handle)::Int32
        options = problem isa Union{AbstractMatrix,Triplets} ? session.options : nothing
        result = Result(s, size(problem), session.history, options, session.structure, session.constraints,
                        length(session.parameters.dt))
        try
            check(session, code)
        catch
            LAST[] = result
            rethrow()
        end
        warn_if_unsure(result)
    end
end

# Above this error, the library's message names the wrong part of a gradient.
const WRONG_GRADIENT = 1e-5

"""
    Crfdr.check_gradient(problem, max_rank; start, keywords...) -> Float64

The relative error of the gradient against finite differences of f, near `start` or else near 0. About
1e-6 or less means that they agree. The arguments are those of [`crfdr`](@ref). With parameters it is
the worst of both parts, and above 1e-5 a warning says which part that is.
"""
function check_gradient(problem, max_rank::Integer; keywords...)::Float64
    with_session(problem, max_rank; keywords...) do session
        s, compare, out = session.handle, symbol(:crfdr_check_gradient), Ref(0.0)
        check(session, @long_ccall $compare(s::Handle, out::Ref{Float64})::Int32)
        !isempty(session.parameters.dt) && out[] > WRONG_GRADIENT && @warn message(s)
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
