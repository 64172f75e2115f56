# Linear objectives and constraints, as the lists of entries that the library takes.

"""
    LinearObjective(C)

f(X) is `real(dot(C, X))`. `C` is a dense or sparse matrix, or [`Triplets`](@ref), whose repeats add up.
"""
struct LinearObjective <: Problem
    terms::Triplets
    size::Dims{2}
end

LinearObjective(C::Union{AbstractMatrix,Triplets}) = LinearObjective(terms(C), size(C))

scalar(p::LinearObjective)::Type = scalar(p.terms)

"The entries of a matrix in which what is left out is 0."
terms(A::Triplets)::Triplets = first(triplets(A, nothing))
terms(A::AbstractMatrix)::Triplets = Triplets(findnz(wraps_sparse(A) ? unwrapped(A) : sparse(A))..., size(A))

# A sparse matrix takes memory for each column, so one with m * n columns may exist only as a transpose.
function terms(A::Union{Adjoint{<:Any,<:AbstractMatrix},Transpose{<:Any,<:AbstractMatrix}})::Triplets
    p = terms(parent(A))
    Triplets(p.cols, p.rows, A isa Adjoint ? conj(p.values) : p.values, size(A))
end

function set_objective(s::Handle, T::Type, objective::LinearObjective, weights, ::Ptr{Cvoid})::Nothing
    weights === nothing || throw(ArgumentError("weights apply to data, not to a linear objective"))
    p = terms(objective.terms)
    check(s, ccall(symbol(:crfdr_set_linear_objective), Int32, (Handle, Int64, Ptr{Int64}, Ptr{Int64}, Int32, Ptr{Cvoid}),
                   s, length(p.rows), p.rows, p.cols, 1, packed(T, p.values)))
end

"Entry t is `values[t]`, at `(rows[t], cols[t])` in the matrix of the constraint `which[t]`."
struct Coefficients
    count::Int
    which::Vector{Int64}
    rows::Vector{Int64}
    cols::Vector{Int64}
    values::Union{Vector{Float64},Vector{ComplexF64}}
end

function coefficients(A::Union{AbstractMatrix,Triplets}, (m, n)::Dims{2})::Coefficients
    size(A, 2) == m * n ||
        throw(DimensionMismatch("the constraints' A has $(size(A, 2)) columns, but must have $(m * n), one for each entry of vec(X)"))
    p = terms(A)
    Coefficients(size(A, 1), p.rows, mod1.(p.cols, m), fld1.(p.cols, m), p.values)
end

function coefficients(matrices::AbstractVector, shape::Dims{2})::Coefficients
    all(A -> A isa Union{AbstractMatrix,Triplets}, matrices) || refuse_coefficients(matrices)
    parts = [terms(same_size("the matrix of constraint $c", A, shape)) for (c, A) in enumerate(matrices)]
    T = any(p -> scalar(p) == ComplexF64, parts) ? ComplexF64 : Float64
    joined = Coefficients(length(parts), Int64[], Int64[], Int64[], T[])
    for (c, p) in enumerate(parts)
        append!(joined.which, fill(c, length(p.rows)))
        append!(joined.rows, p.rows)
        append!(joined.cols, p.cols)
        append!(joined.values, p.values)
    end
    joined
end

coefficients(A, ::Dims{2}) = refuse_coefficients(A)

refuse_coefficients(A) =
    throw(ArgumentError("the constraints' A must be a matrix that acts on vec(X), or a vector of matrices, not a $(typeof(A))"))

bounds(::String, bound::Real, count::Int)::Vector{Float64} = fill(Float64(bound), count)
function bounds(name::String, bound, count::Int)::Vector{Float64}
    bound isa AbstractArray && all(x -> x isa Real, bound) ||
        throw(ArgumentError("$name must be a real number or a vector of them, not a $(typeof(bound))"))
    doubles(same_size(name, bound, (count,)))
end

"Returns the number of constraints."
function set_constraints(s::Handle, T::Type, shape::Dims{2}, (A, lower, upper)::Tuple{Any,Any,Any})::Int
    a = coefficients(A, shape)
    T == ComplexF64 || scalar(a.values) == Float64 || throw(ArgumentError("the constraints' A is complex, but the structure is real: $STRUCTURE_ADVICE"))
    check(s, ccall(symbol(:crfdr_set_constraints), Int32,
                   (Handle, Int64, Int64, Ptr{Int64}, Ptr{Int64}, Ptr{Int64}, Int32, Ptr{Cvoid}, Doubles, Doubles),
                   s, a.count, length(a.which), a.which, a.rows, a.cols, 1, packed(T, a.values),
                   bounds("lower", lower, a.count), bounds("upper", upper, a.count)))
    a.count
end

set_constraints(::Handle, ::Type, ::Dims{2}, ::Nothing)::Int = 0
set_constraints(::Handle, ::Type, ::Dims{2}, given) =
    throw(ArgumentError("constraints must be a tuple (A, lower, upper), not a $(typeof(given))"))
