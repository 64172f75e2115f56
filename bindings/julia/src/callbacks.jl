# The functions that the library calls. Closures travel in the user pointer, since `@cfunction` cannot
# take them on every processor. They get copies of the library's arrays, so they may keep them. Only `fg!` does not.

"The state after an iteration: the leading fields of `crfdr_progress`."
struct Progress
    iteration::Int64
    rank::Int64
    value::Float64
    stationarity::Float64
    step::Float64
    seconds::Float64
end

mutable struct Session
    problem::Any
    structure::Symbol
    progress::Any
    preconditioner::Any
    options::NamedTuple
    handle::Handle
    history::Vector{Progress}
    thrown::Union{Nothing,CapturedException}
    # The latest point of a function that gives both, with its value and gradient.
    latest::Any
    values::SeenValues
    # The number of linear constraints.
    constraints::Int
    parameters::Parameters
    # The problem's function, if it has the form `fg!(F, G, X)`.
    fg!::Any
end

Session(problem, structure, progress, preconditioner, options) =
    Session(problem, structure, progress, preconditioner, options, C_NULL, Progress[], nothing, nothing, SeenValues(), 0, Parameters(), nothing)

"Throws the exception of a callback, or else the library's error, if there is one."
function check(session::Session, code::Int32)::Nothing
    if session.thrown === nothing
        check(session.handle, code)
        return ensure_real_at_end(session.values)
    end
    # The exception keeps its own type, and the callback's backtrace is shown as its cause.
    try
        throw(session.thrown)
    catch captured
        throw(captured.ex)
    end
end

"Runs `work(session)`, and keeps any exception from reaching the library."
function guarded(work::Function, user::Ptr{Cvoid})::Int32
    session = unsafe_pointer_to_objref(user)::Session
    session.thrown === nothing || return -1
    try
        reenable_sigint(() -> work(session))::Bool
    catch exception
        session.thrown = CapturedException(exception, catch_backtrace())
        ccall(symbol(:crfdr_cancel), Cvoid, (Handle,), session.handle)
        -1
    end
end

function copied(session::Session, entries::Doubles, shape::Integer...)::Array
    array = Array{scalar(session.structure)}(undef, shape...)
    isempty(array) || GC.@preserve array unsafe_copyto!(pointer(array), Ptr{eltype(array)}(entries), length(array))
    array
end

"Lets `fill!` write a copy of `out`, which keeps the marks by which the library spots unwritten entries."
function written(session::Session, fill!::Function, out::Doubles, shape::Integer...)::Bool
    array = copied(session, out, shape...)
    naming_structure(() -> fill!(array), "the callback's output", eltype(array))
    same_size("the callback's output", array, shape)
    isempty(array) || GC.@preserve array unsafe_copyto!(Ptr{eltype(array)}(out), pointer(array), length(array))
    false
end

shape_of_x(problem::DenseObjective)::Dims = problem.size
shape_of_x(problem::SampledObjective)::Dims = size(problem.rows)

function store(session::Session, out::Doubles, name::String, array, shape::Integer...)::Bool
    to = lent(scalar(session.structure), out, shape)
    if array isa Unused
        fill!(to, 0)
    else
        array isa AbstractArray || throw(ArgumentError("$name must be an array, not a $(typeof(array))"))
        naming_structure(() -> copyto!(to, same_size(name, array, shape)), name, eltype(to))
    end
    false
end

lent_point(session::Session, entries::Doubles)::Array = lent(scalar(session.structure), entries, shape_of_x(session.problem))

on_value(x::Doubles, out::Doubles, user::Ptr{Cvoid})::Int32 = guarded(user) do session
    X = lent_point(session, x)
    further = session.parameters
    if session.fg! !== nothing
        unsafe_store!(out, real_value!(session.values, value_in_place(session.fg!, X, further)))
        return false
    end
    if session.problem.gradient! !== nothing
        unsafe_store!(out, real_value!(session.values, session.problem.f(copy(X), arguments(further)...)))
        return false
    end
    if session.latest === nothing || session.latest[1] != X
        returned = parts(session.problem.f(copy(X), arguments(further)...), "value", "gradient", results(further)...)
        session.latest = (copy(X), real_value!(session.values, returned[1]), returned[2])
        isfinite(session.latest[2]) && keep!(further, returned[3:end]...)
    end
    unsafe_store!(out, session.latest[2])
    false
end

on_gradient(x::Doubles, out::Doubles, user::Ptr{Cvoid})::Int32 = guarded(user) do session
    if session.fg! !== nothing
        gradient_in_place(session.fg!, lent_point(session, out), lent_point(session, x), session.parameters)
        return false
    end
    shape = shape_of_x(session.problem)
    session.problem.gradient! === nothing && return store(session, out, "the gradient", session.latest[3], shape...)
    dt = outputs(session.parameters)
    point = (copied(session, x, shape...), arguments(session.parameters)...)
    written(session, G -> session.problem.gradient!(G, dt..., point...), out, shape...)
    keep!(session.parameters, dt...)
    false
end

function on_lifted(k::Int64, left::Doubles, right::Doubles, out::Doubles, to_left::Doubles, to_right::Doubles,
                   user::Ptr{Cvoid})::Int32
    guarded(user) do session
        m, n = session.problem.size
        L, R = copied(session, left, m, k), copied(session, right, n, k)
        further = session.parameters
        returned = parts(session.problem.f(L, R, arguments(further)...), "value", "dL", "dR", results(further)...)
        given, dL, dR = returned
        value = real_value!(session.values, given)
        unsafe_store!(out, value)
        to_left != C_NULL && isfinite(value) || return false
        keep!(further, returned[4:end]...)
        store(session, to_left, "dL", dL, m, k) | store(session, to_right, "dR", dR, n, k)
    end
end

on_factored_value(k::Int64, left::Doubles, right::Doubles, out::Doubles, user::Ptr{Cvoid})::Int32 = guarded(user) do session
    m, n = session.problem.size
    point = (copied(session, left, m, k), copied(session, right, n, k))
    isempty(session.parameters.dt) || (session.parameters.factors = map(copy, point))
    value = session.problem.f(point..., arguments(session.parameters)...)
    unsafe_store!(out, real_value!(session.values, value))
    false
end

function on_product(k::Int64, left::Doubles, right::Doubles, transpose::Int32, p::Int64, block::Doubles, out::Doubles,
                    user::Ptr{Cvoid})::Int32
    guarded(user) do session
        m, n = session.problem.size
        outer, inner = transpose == 0 ? (m, n) : (n, m)
        point = (copied(session, left, m, k), copied(session, right, n, k), arguments(session.parameters)...)
        B = copied(session, block, inner, p)
        written(session, product -> session.problem.product!(product, point..., B, transpose != 0), out, outer, p)
    end
end

on_load(loaded::Doubles, user::Ptr{Cvoid})::Int32 = guarded(user) do session
    t = session.parameters.t
    GC.@preserve t unsafe_copyto!(pointer(t), loaded, length(t))
    session.latest = nothing
    false
end

on_parameter_gradient(out::Doubles, user::Ptr{Cvoid})::Int32 = guarded(user) do session
    further = session.parameters
    if session.problem isa FactoredObjective
        filled = outputs(further)
        session.problem.product!.parameter_gradient!(filled..., map(copy, further.factors)..., arguments(further)...)
        keep!(further, filled...)
    end
    dt = further.dt
    GC.@preserve dt unsafe_copyto!(out, pointer(dt), length(dt))
    false
end

function on_precondition(k::Int64, basis::Doubles, transpose::Int32, block::Doubles, out::Doubles, user::Ptr{Cvoid})::Int32
    guarded(user) do session
        outer, inner = transpose == 0 ? size(session.problem) : reverse(size(session.problem))
        arguments = (copied(session, basis, inner, k), copied(session, block, outer, k), transpose != 0)
        written(session, Z -> session.preconditioner(Z, arguments...), out, outer, k)
    end
end

on_progress(state::Ptr{Progress}, user::Ptr{Cvoid})::Int32 = guarded(user) do session
    GC.safepoint()
    push!(session.history, unsafe_load(state))
    session.progress !== nothing && asks_to_stop(session, state, session.history[end])
end

function on_log(line::Cstring, user::Ptr{Cvoid})::Nothing
    guarded(_ -> (println(unsafe_string(line)); false), user)
    nothing
end

c_value()::Ptr{Cvoid} = @cfunction(on_value, Int32, (Doubles, Doubles, Ptr{Cvoid}))
c_gradient()::Ptr{Cvoid} = @cfunction(on_gradient, Int32, (Doubles, Doubles, Ptr{Cvoid}))
c_load()::Ptr{Cvoid} = @cfunction(on_load, Int32, (Doubles, Ptr{Cvoid}))
c_parameter_gradient()::Ptr{Cvoid} = @cfunction(on_parameter_gradient, Int32, (Doubles, Ptr{Cvoid}))
c_factored_value()::Ptr{Cvoid} = @cfunction(on_factored_value, Int32, (Int64, Doubles, Doubles, Doubles, Ptr{Cvoid}))
c_lifted()::Ptr{Cvoid} = @cfunction(on_lifted, Int32, (Int64, Doubles, Doubles, Doubles, Doubles, Doubles, Ptr{Cvoid}))
c_product()::Ptr{Cvoid} = @cfunction(on_product, Int32, (Int64, Doubles, Doubles, Int32, Int64, Doubles, Doubles, Ptr{Cvoid}))

function set_observers(s::Handle, user::Ptr{Cvoid})::Nothing
    progress = @cfunction(on_progress, Int32, (Ptr{Progress}, Ptr{Cvoid}))
    log = @cfunction(on_log, Cvoid, (Cstring, Ptr{Cvoid}))
    check(s, ccall(symbol(:crfdr_set_progress), Int32, (Handle, Ptr{Cvoid}, Ptr{Cvoid}), s, progress, user))
    check(s, ccall(symbol(:crfdr_set_log), Int32, (Handle, Ptr{Cvoid}, Ptr{Cvoid}), s, log, user))
end

function set_preconditioner(s::Handle, user::Ptr{Cvoid})::Nothing
    solve = @cfunction(on_precondition, Int32, (Int64, Doubles, Int32, Doubles, Doubles, Ptr{Cvoid}))
    check(s, ccall(symbol(:crfdr_set_preconditioner), Int32, (Handle, Ptr{Cvoid}, Ptr{Cvoid}), s, solve, user))
end
