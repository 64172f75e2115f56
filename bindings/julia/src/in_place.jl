# Optim's form `fg!(F, G, X)`, which works in the library's own arrays.

"The `fg!` of a dense or sampled problem, or `nothing` if it has another form."
function in_place_function(problem::Union{DenseObjective,SampledObjective}, T::Type, p::Parameters)
    problem.gradient! === nothing || return nothing
    f = problem.f
    # What `only_fg!` of Optim returns.
    nameof(typeof(f)) == :InplaceObjective && hasproperty(f, :fdf) && f.fdf !== nothing && return f.fdf
    X = Array{T}(undef, map(zero, shape_of_x(problem)))
    point = (X, arguments(p)...)
    !applicable(f, point...) && applicable(f, 0.0, X, outputs(p)..., point...) ? f : nothing
end
in_place_function(problem, ::Type, ::Parameters) = nothing

"The library's array itself, which must not outlive the callback."
function lent(T::Type, entries::Doubles, shape::Dims)::Array
    prod(shape) == 0 ? Array{T}(undef, shape) : unsafe_wrap(Array, Ptr{T}(entries), shape)
end

has_array(thing)::Bool = thing isa AbstractArray || (thing isa Tuple && any(has_array, thing))

"Calls `fg!`. An exception that may hold a lent array, as `DomainError(X)` does, leaves as a copy."
function call_in_place(fg!, given...)
    try
        fg!(given...)
    catch exception
        fields = (getfield(exception, k) for k in 1:nfields(exception) if isdefined(exception, k))
        rethrow(any(has_array, fields) ? deepcopy(exception) : exception)
    end
end

function value_in_place(fg!, X::Array, p::Parameters)
    value = call_in_place(fg!, 0.0, nothing, map(_ -> nothing, results(p))..., X, arguments(p)...)
    value isa Number || throw(ArgumentError("fg!(F, G, X) must return the value unless F is nothing, but it returned a $(typeof(value))"))
    value
end

function gradient_in_place(fg!, G::Array, X::Array, p::Parameters)::Nothing
    dt = outputs(p)
    naming_structure(() -> call_in_place(fg!, nothing, G, dt..., X, arguments(p)...), "the gradient", eltype(G))
    same_size("the callback's output", G, size(X))
    keep!(p, dt...)
end
