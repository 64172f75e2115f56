# Later versions of Julia give `SVD` a fourth parameter.
const DenseSVD{T} = SVD{T,Float64,Matrix{T}}

const COUNTS = (:iterations, :value_calls, :gradient_calls, :backtracks, :rank_reductions, :cone_projections, :qr_count,
                :small_svd_count, :large_svd_count, :eigen_count, :rank_bound, :stages, :restarts, :undetermined)

# Of a stored result. The fields of `Result` are fixed, since stored results and programs depend on them. What a release
# adds goes into `info` under a new number, and `getproperty` gives its default.
const FORMAT = 3

"""
The end of a solve: `svd`, `status` (such as `:converged`), `message`, `info` (the library's figures,
such as `info.value`), `history`, `structure`, `multipliers`, which has one for each linear constraint,
and the fitted `parameters`.
It is the matrix whose entry `result[i, j]` is the prediction
`column_offsets[j] + column_scales[j] * (row_offsets[i] + X[i, j])`. Without the options `offsets` and
`scale` that is X. `U, S, V = result` gives the thin SVD of X.
"""
struct Result{T} <: AbstractMatrix{T}
    svd::DenseSVD{T}
    status::Symbol
    message::String
    info::NamedTuple
    history::Vector{Progress}
    row_offsets::Vector{Float64}
    column_offsets::Vector{Float64}
    column_scales::Vector{Float64}
    # Those of the solve, for `fold_in`. `nothing` if the objective was a function.
    options::Union{Nothing,NamedTuple}
    structure::Symbol
    # The numbers of samples in the rows and in the columns, under `nuclear_balance`.
    counts::Union{Nothing,NTuple{2,Vector{Int64}}}
end

# The defaults are for the fields that formats 0 and 1 lack.
function Result(svd::SVD{T}, status, message, info, history, row_offsets = zeros(size(svd.U, 1)), column_offsets = zeros(size(svd.Vt, 2)),
                column_scales = ones(size(svd.Vt, 2)), options = nothing) where {T}
    Result{T}(svd, status, message, info, history, row_offsets, column_offsets, column_scales, options, :general, nothing)
end

@inline function Base.getproperty(result::Result, name::Symbol)
    name === :multipliers || name === :parameters ? get(getfield(result, :info), name, Float64[])::Vector{Float64} : getfield(result, name)
end

Base.propertynames(::Result, private::Bool = false) = (fieldnames(Result)..., :multipliers, :parameters)

function Result(s::Handle, (m, n)::Dims{2}, history::Vector{Progress}, options, structure::Symbol, constraints::Int, parameters::Int)
    k = ccall(symbol(:crfdr_get_rank), Int64, (Handle,), s)
    T = scalar(structure)
    U, S, V = zeros(T, m, k), zeros(k), zeros(T, n, k)
    check(s, ccall(symbol(:crfdr_get_factors), Int32, (Handle, Int64, Ptr{Cvoid}, Doubles, Ptr{Cvoid}), s, k, U, S, V))
    offsets = (zeros(m), zeros(n), zeros(n))
    check(s, ccall(symbol(:crfdr_get_offsets), Int32, (Handle, Doubles, Doubles, Doubles), s, offsets[1], offsets[2], offsets[3]))
    info = map(listed(:crfdr_info_name)) do name
        value = Ref(0.0)
        check(s, ccall(symbol(:crfdr_get_info), Int32, (Handle, Cstring, Ref{Float64}), s, name, value))
        Symbol(name) => Symbol(name) in COUNTS && isinteger(value[]) ? Int(value[]) : value[]
    end
    status = constant_name(:crfdr_status_name, ccall(symbol(:crfdr_get_status), Int32, (Handle,), s))
    counts = (; info...).nuclear_balance > 0 ? (zeros(Int64, m), zeros(Int64, n)) : nothing
    counts === nothing || check(s, ccall(symbol(:crfdr_get_counts), Int32, (Handle, Ptr{Int64}, Ptr{Int64}), s, counts[1], counts[2]))
    multipliers = zeros(constraints)
    constraints == 0 || check(s, ccall(symbol(:crfdr_get_multipliers), Int32, (Handle, Doubles), s, multipliers))
    added = constraints == 0 ? (format = FORMAT,) : (format = FORMAT, multipliers = multipliers)
    if parameters > 0
        t = zeros(parameters)
        check(s, ccall(symbol(:crfdr_get_parameters), Int32, (Handle, Doubles), s, t))
        added = merge(added, (parameters = t,))
    end
    Result{T}(SVD(U, S, Matrix(V')), status, message(s), (; info..., added...), history, offsets..., options, structure, counts)
end

function warn_if_unsure(result::Result)::Result
    endswith(String(result.status), "_limit") && @warn "the solve did not converge: $(result.message)"
    count = result.info.undetermined
    count > 0 && @warn "the answer is partly undetermined: $(result.message)"
    result
end

LinearAlgebra.rank(result::Result)::Int = length(result.svd.S)

# `U, S, V = result` calls this. `iterate` must go on giving entries, or `sum` and `norm` would be wrong.
Base.indexed_iterate(r::Result, i::Int, state = 1) = ((r.svd.U, r.svd.S, r.svd.V)[i], i + 1)

# `[results; result]` makes a longer list, and does not stack matrices.
const Results = Union{Vector{Any},Vector{<:Result}}
Base.vcat(list::Results, result::Result) = vcat(list, [result])
Base.vcat(result::Result, list::Results) = vcat([result], list)

Base.show(io::IO, result::Result) = print(io, "Crfdr.Result: ", join(size(result), "×"), " of rank ", rank(result), ", ", result.status)

function Base.show(io::IO, ::MIME"text/plain", result::Result)
    println(io, result, "\n  ", result.message)
    println(io, "  value ", result.info.value, " after ", result.info.iterations, " iterations")
    print(IOContext(io, :compact => true, :limit => true), "  singular values ", result.svd.S)
end
