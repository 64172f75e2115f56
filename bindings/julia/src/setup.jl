# From the arguments of `crfdr` to a handle that is ready to solve.

"Calls `work(session)` with the library set up, and frees the handle afterwards."
function with_session(work::Function, problem, max_rank::Integer; weights = nothing, constraints = nothing, start = nothing,
                      parameters = nothing, bounds = nothing, progress = nothing, preconditioner = nothing, structure = nothing, options...)
    m, n = size(problem)
    session, out = Session(problem, structure_for(problem, structure), progress, preconditioner, (; options...)), Ref{Handle}(C_NULL)
    # Ctrl-C must not unwind through the library, so it is heard only inside callbacks.
    disable_sigint() do
        T, code = scalar(session.structure), findfirst(==(session.structure), STRUCTURES) - 1
        check(C_NULL, ccall(symbol(:crfdr_new_structured), Int32, (Int64, Int64, Int64, Int32, Ref{Handle}), m, n, max_rank, code, out))
        s = session.handle = out[]
        GC.@preserve session try
            user = pointer_from_objref(session)
            set_option(s, :evaluation_seconds, guessed_seconds(problem, max_rank))
            foreach(option -> set_option(s, option...), options)
            set_objective(s, T, problem, weights, user)
            session.constraints = set_constraints(s, T, (m, n), constraints)
            set_parameters(s, session.parameters, problem, parameters, bounds, user)
            session.fg! = in_place_function(problem, T, session.parameters)
            start === nothing || set_start(s, T, (m, n), max_rank, factors(start)...)
            set_observers(s, user)
            preconditioner === nothing || set_preconditioner(s, user)
            work(session)
        finally
            ccall(symbol(:crfdr_free), Cvoid, (Handle,), s)
        end
    end
end

"The `given` structure, or for complex data its complex counterpart."
function structure_for(problem, given)::Symbol
    structure = Symbol(something(given, :general))
    structure in STRUCTURES || throw(ArgumentError("structure is $structure, but must be one of $(join(STRUCTURES, ", "))"))
    scalar(problem) == Float64 && return structure
    given === nothing || structure != :general || throw(ArgumentError("the data is complex, but the structure is general"))
    structure in (:general, :complex) ? :complex : :hermitian_psd
end

set_option(s::Handle, name::Symbol, value::Real)::Nothing =
    check(s, ccall(symbol(:crfdr_set_number), Int32, (Handle, Cstring, Float64), s, name, value))
function set_option(s::Handle, name::Symbol, value::Union{Symbol,AbstractString})::Nothing
    name == :factor_layout && String(value) == "row_major" &&
        throw(ArgumentError("option factor_layout must be column_major, as Julia's matrices are"))
    check(s, ccall(symbol(:crfdr_set_choice), Int32, (Handle, Cstring, Cstring), s, name, String(value)))
end
function set_option(s::Handle, name::Symbol, value)
    # The library refuses an unknown name, and suggests another.
    String(name) in listed(:crfdr_option_name) || set_option(s, name, NaN)
    throw(ArgumentError("option $name must be a number, a symbol or a string, not a $(typeof(value))"))
end

# What a Julia function of the factors is taken to cost: for a call, and for each entry of the factors.
const CALL_SECONDS = 2e-5
const ENTRY_SECONDS = 1.5e-7

"The default of `evaluation_seconds`. The library's own guess for a function of the factors suits code that allocates nothing."
guessed_seconds(problem::Union{FactoredObjective,LiftedObjective}, max_rank::Integer)::Float64 =
    CALL_SECONDS + ENTRY_SECONDS * sum(size(problem)) * max_rank
guessed_seconds(problem, ::Integer)::Float64 = 0.0

factors(start::Result) = factors(start.svd)
factors(start::SVD) = (start.U * Diagonal(start.S), start.V)
factors(start::Tuple{AbstractVecOrMat,AbstractVecOrMat}) = start
factors((U, S, V)::Tuple{AbstractVecOrMat,AbstractVecOrMat,AbstractVecOrMat}) = (U * (S isa AbstractVector ? Diagonal(S) : S), V)
factors(start) = throw(ArgumentError("start must be a result, an SVD, (U, S, V) or (L, R), not a $(typeof(start))"))

"Factors of the nearest matrix of rank `k` to `left * right'`."
function truncated(left::Array, right::Array, k::Integer)
    all(isfinite, left) && all(isfinite, right) || throw(ArgumentError("the start's factors must be finite"))
    of_left, of_right = qr(left), qr(right)
    U, S, V = svd(of_left.R * of_right.R')
    Matrix(of_left.Q) * U[:, 1:k] * Diagonal(S[1:k]), Matrix(of_right.Q) * V[:, 1:k]
end

function set_start(s::Handle, T::Type, shape::Dims{2}, max_rank::Integer, left::AbstractVecOrMat, right::AbstractVecOrMat)::Nothing
    k = size(left, 2)
    (size(left, 1), size(right, 1), size(right, 2)) == (shape..., k) ||
        throw(DimensionMismatch("the start's factors are $(size(left)) and $(size(right)), but X is $shape"))
    given = naming_structure(() -> (packed(T, left), packed(T, right)), "the start", T)
    L, R = k > max_rank ? truncated(given..., max_rank) : given
    check(s, ccall(symbol(:crfdr_set_start), Int32, (Handle, Int64, Ptr{Cvoid}, Ptr{Cvoid}), s, size(L, 2), L, R))
end
