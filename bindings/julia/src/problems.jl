# The forms of a problem, and how each reaches the library.

abstract type Problem end

Base.size(problem::Problem)::Dims{2} = problem.size
Base.size(problem::Problem, dimension::Integer)::Int = problem.size[dimension]

"""
    Triplets(rows, cols, values, (m, n))

Known entries, in any order. A repeated position is two terms of f.
"""
struct Triplets <: Problem
    rows::Vector{Int64}
    cols::Vector{Int64}
    values::Union{Vector{Float64},Vector{ComplexF64}}
    size::Dims{2}
    Triplets(rows, cols, values, size) = new(rows, cols, convert(Vector{scalar(values)}, values), size)
end

scalar(p::Triplets)::Type = eltype(p.values)
scalar(::Problem)::Type = Float64

"""
    DenseObjective(f, gradient!, (m, n))
    DenseObjective(f_and_gradient, (m, n))
    DenseObjective(fg!, (m, n))

`f(X)` returns the value, or `Inf` outside its domain. `gradient!(G, X)` writes every entry of `G`.
`f_and_gradient(X)` returns both as a tuple, and is called once for each point.
With parameters they are `f(X, t)` and `gradient!(G, dt, X, t)`, and the tuple is `(value, G, dt)`.
Zygote's `(val, grad)` will do for the tuple.

`fg!(F, G, X)` is Optim's form: it writes `G` unless that is `nothing`, and returns the value unless `F` is `nothing`.
It gets the solver's own arrays, so it must neither keep them nor change `X`. With parameters it is `fg!(F, G, dt, X, t)`.
"""
struct DenseObjective <: Problem
    f::Any
    gradient!::Any
    size::Dims{2}
end

DenseObjective(f_and_gradient, size) = DenseObjective(f_and_gradient, nothing, size)

"""
    SampledObjective(f, gradient!, rows, cols, (m, n))
    SampledObjective(f_and_gradient, rows, cols, (m, n))

As [`DenseObjective`](@ref), but `X` and `G` are vectors of the entries at these positions.
"""
struct SampledObjective <: Problem
    f::Any
    gradient!::Any
    rows::Vector{Int64}
    cols::Vector{Int64}
    size::Dims{2}
end

SampledObjective(f_and_gradient, rows, cols, size) = SampledObjective(f_and_gradient, nothing, rows, cols, size)

"""
    FactoredObjective(f, product!, (m, n))
    FactoredObjective(f, product!, parameter_gradient!, (m, n))

`f(L, R)` is the value at `L * R'`. `product!(out, L, R, B, transpose::Bool)` writes the gradient, or
its transpose, times `B`. With parameters both take `t` after `R`, and `parameter_gradient!(dt, L, R, t)` writes `dt`.
"""
struct FactoredObjective <: Problem
    f::Any
    product!::Any
    size::Dims{2}
end

# Takes the place of `product!`, since programs depend on the fields of `FactoredObjective`.
struct WithParameterGradient
    product!::Any
    parameter_gradient!::Any
end

(both::WithParameterGradient)(arguments...) = both.product!(arguments...)

FactoredObjective(f, product!, parameter_gradient!, size) = FactoredObjective(f, WithParameterGradient(product!, parameter_gradient!), size)

"""
    LiftedObjective(f, (m, n))

`f(L, R)` returns the value at `L * R'`, and its gradients with respect to `L` and `R`, as a tuple of three.
With parameters, `f(L, R, t)` returns `(value, dL, dR, dt)`. Zygote's `(val, grad)` will do too.
"""
struct LiftedObjective <: Problem
    f::Any
    size::Dims{2}
end

function same_size(name::String, array, shape::Dims)
    array === nothing || size(array) == shape || throw(DimensionMismatch("$name has size $(size(array)), not $shape"))
    array
end

"The known entries and their weights, with checked sizes."
function triplets(p::Triplets, weights)
    foreach(name -> same_size(String(name), getfield(p, name), size(p.rows)), (:cols, :values))
    p, same_size("weights", weights, size(p.rows))
end

function triplets(A::AbstractMatrix, weights)
    same_size("weights", weights, size(A))
    if wraps_sparse(A)
        rows, cols, values = findnz(unwrapped(A))
    else
        known = findall(x -> !ismissing(x) && !isnan(x), A)
        rows, cols, values = getindex.(known, 1), getindex.(known, 2), A[known]
    end
    Triplets(rows, cols, values, size(A)), weights === nothing ? nothing : [weights[i, j] for (i, j) in zip(rows, cols)]
end

function set_objective(s::Handle, T::Type, A::AbstractMatrix, weights, user::Ptr{Cvoid})::Nothing
    wraps_sparse(A) && return set_objective(s, T, triplets(A, weights)..., user)
    check(s, ccall(symbol(:crfdr_set_dense_data), Int32, (Handle, Ptr{Cvoid}, Doubles),
                   s, packed(T, A), doubles(same_size("weights", weights, size(A)))))
end

function set_objective(s::Handle, T::Type, p::Triplets, weights, ::Ptr{Cvoid})::Nothing
    p, weights = triplets(p, weights)
    check(s, ccall(symbol(:crfdr_set_sampled_data), Int32, (Handle, Int64, Ptr{Int64}, Ptr{Int64}, Int32, Ptr{Cvoid}, Doubles),
                   s, length(p.rows), p.rows, p.cols, 1, packed(T, p.values), doubles(weights)))
end

function set_objective(s::Handle, ::Type, p::Problem, weights, user::Ptr{Cvoid})::Nothing
    weights === nothing || throw(ArgumentError("weights apply to data, not to functions"))
    check(s, set_functions(s, p, user))
end

set_functions(s::Handle, ::DenseObjective, user::Ptr{Cvoid})::Int32 =
    ccall(symbol(:crfdr_set_dense_objective), Int32, (Handle, Ptr{Cvoid}, Ptr{Cvoid}, Ptr{Cvoid}), s, c_value(), c_gradient(), user)

set_functions(s::Handle, p::SampledObjective, user::Ptr{Cvoid})::Int32 =
    ccall(symbol(:crfdr_set_sampled_objective), Int32, (Handle, Int64, Ptr{Int64}, Ptr{Int64}, Int32, Ptr{Cvoid}, Ptr{Cvoid}, Ptr{Cvoid}),
          s, length(p.rows), p.rows, same_size("cols", p.cols, size(p.rows)), 1, c_value(), c_gradient(), user)

set_functions(s::Handle, ::FactoredObjective, user::Ptr{Cvoid})::Int32 =
    ccall(symbol(:crfdr_set_factored_objective), Int32, (Handle, Ptr{Cvoid}, Ptr{Cvoid}, Ptr{Cvoid}), s, c_factored_value(), c_product(), user)

set_functions(s::Handle, ::LiftedObjective, user::Ptr{Cvoid})::Int32 =
    ccall(symbol(:crfdr_set_lifted_objective), Int32, (Handle, Ptr{Cvoid}, Ptr{Cvoid}), s, c_lifted(), user)
