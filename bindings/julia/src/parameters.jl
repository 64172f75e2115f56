# The further unknowns of f: their start and bounds, and their way to and from the caller's functions.

"Holds t from the library's `load` until f is called, and dt from then until the library asks for it."
mutable struct Parameters
    # `nothing` if the caller's functions take no t.
    t::Union{Nothing,Vector{Float64}}
    dt::Vector{Float64}
    # The latest point of a factored function.
    factors::Tuple
end

Parameters() = Parameters(nothing, Float64[], ())

"What a function of the caller's takes after its point."
arguments(p::Parameters)::Tuple = p.t === nothing ? () : (copy(p.t),)

"The names of what it returns after its gradients."
results(p::Parameters)::Tuple = p.t === nothing ? () : ("dt",)

"What it writes after its gradient. The library names an entry that stays NaN."
outputs(p::Parameters)::Tuple = p.t === nothing ? () : (fill(NaN, length(p.t)),)

"Takes what `results` names, or the filled `outputs`."
keep!(::Parameters)::Nothing = nothing
function keep!(p::Parameters, dt)::Nothing
    copyto!(p.dt, same_size("dt", real_vector("dt", dt), size(p.dt)))
    nothing
end

real_vector(::String, given::Real)::Vector{Float64} = [Float64(given)]
function real_vector(name::String, given)::Vector{Float64}
    given isa AbstractVector && all(x -> x isa Real, given) ||
        throw(ArgumentError("$name must be a vector of real numbers, not a $(typeof(given))"))
    doubles(given)
end

side(name::String, bound, count::Int) = bound === nothing ? C_NULL : bounds(name, bound, count)

function set_parameters(s::Handle, p::Parameters, problem, start, box, user::Ptr{Cvoid})::Nothing
    if start === nothing
        box === nothing || throw(ArgumentError("bounds apply to parameters, so give them together with parameters"))
        return
    end
    box isa Union{Nothing,Tuple{Any,Any}} || throw(ArgumentError("bounds must be a tuple (lower, upper), not a $(typeof(box))"))
    t = real_vector("parameters", start)
    isempty(t) || !(problem isa FactoredObjective) || problem.product! isa WithParameterGradient ||
        throw(ArgumentError("with parameters, the form is FactoredObjective(f, product!, parameter_gradient!, (m, n))"))
    lower, upper = something(box, (nothing, nothing))
    check(s, ccall(symbol(:crfdr_set_parameters), Int32, (Handle, Int64, Doubles, Doubles, Doubles, Ptr{Cvoid}, Ptr{Cvoid}, Ptr{Cvoid}),
                   s, length(t), t, side("lower", lower, length(t)), side("upper", upper, length(t)), c_load(), c_parameter_gradient(), user))
    p.t = copy(t)
    p.dt = fill(NaN, length(t))
    nothing
end
