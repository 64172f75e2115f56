# The best point of a running solve, for a progress function.

"Calls the progress function. `Progress` is plain data that results store, so the task holds its link to the library."
function asks_to_stop(session::Session, state::Ptr{Progress}, progress::Progress)::Bool
    task_local_storage(() -> session.progress(progress), progress, (session, state)) === true
end

"""
    Crfdr.best_point(progress) -> Result

Inside a progress function, a copy of the best point so far, with its parameters and the status `:running`. It is X alone,
so under the options `offsets` and `scale` it is a start, but does not predict.
"""
function best_point(progress::Progress)::Result
    session, state = get(task_local_storage(), progress) do
        throw(ArgumentError("best_point works only during the call of the progress function that got this Progress, and in its task"))
    end
    fetch_point(capacity, rank, U, S, V, t) = disable_sigint() do
        check(C_NULL, ccall(symbol(:crfdr_progress_point), Int32, (Ptr{Progress}, Int64, Ref{Int64}, Ptr{Cvoid}, Doubles, Ptr{Cvoid}, Doubles),
                            state, capacity, rank, U, S, V, t))
    end
    k = Ref{Int64}(0)
    fetch_point(0, k, C_NULL, C_NULL, C_NULL, C_NULL)
    m, n = size(session.problem)
    T = scalar(session.structure)
    U, S, V, t = zeros(T, m, k[]), zeros(k[]), zeros(T, n, k[]), zero(session.parameters.dt)
    fetch_point(k[], k, U, S, V, t)
    is_shifted = any(name -> Symbol(get(session.options, name, :none)) != :none, (:offsets, :scale))
    offset = is_shifted ? NaN : 0.0
    info = (value = progress.value, iterations = progress.iteration, format = FORMAT, parameters = t)
    Result{T}(SVD(U, S, Matrix(V')), :running, "the best point after iteration $(progress.iteration)", info, copy(session.history),
              fill(offset, m), fill(offset, n), fill(1 + offset, n), nothing, session.structure, nothing)
end

@inline function require_offsets(r::Result)::Nothing
    r.status === :running && isnan(r.column_scales[1]) &&
        throw(ArgumentError("under offsets or scale, the best point of a running solve is X alone, and cannot predict"))
    nothing
end
