# What a function of the caller's returns: a flat tuple, or the `(val, grad)` of Zygote's `withgradient`.

"Stands for Zygote's `nothing`, the gradient with respect to an argument that f does not use."
struct Unused end

function parts(result, names::String...)::Tuple
    flat = flattened(result, length(names) - 1)
    flat isa Union{Tuple,NamedTuple} && length(flat) == length(names) ||
        throw(ArgumentError("the function must return ($(join(names, ", "))), not a $(typeof(result))"))
    Tuple(flat)
end

flattened(result, ::Int) = result
flattened((val, grad)::Tuple{Any,Tuple}, ::Int) = (loss(val), map(part -> something(part, Unused()), grad)...)

function flattened(result::NamedTuple{(:val, :grad)}, count::Int)
    # Some versions of Zygote give one `nothing` for a tuple of them.
    flattened((result.val, something(result.grad, ntuple(_ -> nothing, count))), count)
end

"Zygote differentiates the first of several results."
loss(val) = val isa Union{Tuple,NamedTuple} ? first(val) : val

keep!(p::Parameters, ::Unused)::Nothing = keep!(p, zero(p.dt))
