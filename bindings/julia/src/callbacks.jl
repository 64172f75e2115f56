# The functions that the library calls. Closures travel in the user pointer, since `@cfunction` cannot
# take them on every processor. They get copies of the library's arrays, so they may keep them.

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
end

Session(problem, structure, progress, preconditioner, options) =
    Session(problem, structure, progress, preconditioner, options, C_NULL, Progress[], nothing, nothing, SeenValues())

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
    fill!(array)
    same_size("the callback's output", array, shape)
    isempty(array) || GC.@preserve array unsafe_copyto!(Ptr{eltype(array)}(out), pointer(array), length(array))
    false
end

shape_of_x(problem::DenseObjective)::Dims = problem.size
shape_of_x(problem::SampledObjective)::Dims = size(problem.rows)

function parts(result, names::String...)::Tuple
    result isa Union{Tuple,NamedTuple} && length(result) == length(names) ||
        throw(ArgumentError("the function must return ($(join(names, ", "))), not a $(typeof(result))"))
    Tuple(result)
end

function store(session::Session, out::Doubles, name::String, array, shape::Integer...)::Bool
    written(session, to -> copyto!(to, same_size(name, array::AbstractArray, shape)), out, shape...)
end

on_value(x::Doubles, out::Doubles, user::Ptr{Cvoid})::Int32 = guarded(user) do session
    X = copied(session, x, shape_of_x(session.problem)...)
    session.problem.gradient! === nothing || return (unsafe_store!(out, real_value!(session.values, session.problem.f(X))); false)
    if session.latest === nothing || session.latest[1] != X
        point = copy(X)
        value, gradient = parts(session.problem.f(X), "value", "gradient")
        session.latest = (point, real_value!(session.values, value), gradient)
    end
    unsafe_store!(out, session.latest[2])
    false
end

on_gradient(x::Doubles, out::Doubles, user::Ptr{Cvoid})::Int32 = guarded(user) do session
    shape = shape_of_x(session.problem)
    session.problem.gradient! === nothing && return store(session, out, "the gradient", session.latest[3], shape...)
    written(session, G -> session.problem.gradient!(G, copied(session, x, shape...)), out, shape...)
end

function on_lifted(k::Int64, left::Doubles, right::Doubles, out::Doubles, to_left::Doubles, to_right::Doubles,
                   user::Ptr{Cvoid})::Int32
    guarded(user) do session
        m, n = session.problem.size
        L, R = copied(session, left, m, k), copied(session, right, n, k)
        given, dL, dR = parts(session.problem.f(L, R), "value", "dL", "dR")
        value = real_value!(session.values, given)
        unsafe_store!(out, value)
        to_left != C_NULL && isfinite(value) && (store(session, to_left, "dL", dL, m, k) | store(session, to_right, "dR", dR, n, k))
    end
end

on_factored_value(k::Int64, left::Doubles, right::Doubles, out::Doubles, user::Ptr{Cvoid})::Int32 = guarded(user) do session
    m, n = session.problem.size
    value = session.problem.f(copied(session, left, m, k), copied(session, right, n, k))
    unsafe_store!(out, real_value!(session.values, value))
    false
end

function on_product(k::Int64, left::Doubles, right::Doubles, transpose::Int32, p::Int64, block::Doubles, out::Doubles,
                    user::Ptr{Cvoid})::Int32
    guarded(user) do session
        m, n = session.problem.size
        outer, inner = transpose == 0 ? (m, n) : (n, m)
        arguments = (copied(session, left, m, k), copied(session, right, n, k), copied(session, block, inner, p), transpose != 0)
        written(session, product -> session.problem.product!(product, arguments...), out, outer, p)
    end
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
    session.progress !== nothing && session.progress(session.history[end]) === true
end

function on_log(line::Cstring, user::Ptr{Cvoid})::Nothing
    guarded(_ -> (println(unsafe_string(line)); false), user)
    nothing
end

c_value()::Ptr{Cvoid} = @cfunction(on_value, Int32, (Doubles, Doubles, Ptr{Cvoid}))
c_gradient()::Ptr{Cvoid} = @cfunction(on_gradient, Int32, (Doubles, Doubles, Ptr{Cvoid}))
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
