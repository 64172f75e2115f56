# Applying a result to rows that its solve has not seen.

"""
    fold_in(result, rows; weights) -> Result

Fit new rows with the columns' side of `result` held, under the loss and penalties of its solve. `rows`
is a matrix or [`Triplets`](@ref) with the same columns, and `weights` is as for [`crfdr`](@ref).
"""
function fold_in(result::Result, rows::Union{AbstractMatrix,Triplets}; weights = nothing)::Result
    result.structure == :general && scalar(rows) == Float64 || throw(ArgumentError("only a general result can fold rows in, and only real ones"))
    result.options === nothing && throw(ArgumentError("rows are folded in under a built-in loss, but the objective was a function"))
    isempty(result.multipliers) || throw(ArgumentError("a result under constraints cannot fold rows in, since they say nothing about new rows"))
    n, k = size(result, 2), rank(result)
    size(rows, 2) == n || throw(DimensionMismatch("the new rows have $(size(rows, 2)) columns, not $n"))
    p, known = triplets(rows, weights)
    # Without a balance the old rows do not matter, so k rows that give X its singular values stand in.
    left = result.counts === nothing ? Matrix{Float64}(I, max(k, 1), k) : result.svd.U
    m, model, out = size(left, 1), Ref{Handle}(C_NULL), Ref{Handle}(C_NULL)
    disable_sigint() do
        check(C_NULL, ccall(symbol(:crfdr_new), Int32, (Int64, Int64, Int64, Ref{Handle}), m, n, max(k, 1), model))
        s = model[]
        try
            # A result of an earlier release lacks some of these.
            names = intersect((:nuclear, :nuclear_knee, :nuclear_balance, :offset_ridge), keys(result.info))
            used = (; (name => result.info[name] for name in names)...)
            foreach(option -> set_option(s, option...), pairs(merge(result.options, used, (initial_rank = 0,))))
            set_start(s, Float64, (m, n), max(k, 1), left, result.svd.V * Diagonal(result.svd.S))
            result.counts === nothing || check(s, ccall(symbol(:crfdr_set_counts), Int32, (Handle, Ptr{Int64}, Ptr{Int64}),
                                                        s, result.counts[1], result.counts[2]))
            check(s, ccall(symbol(:crfdr_set_offsets), Int32, (Handle, Doubles, Doubles, Doubles),
                           s, C_NULL, result.column_offsets, result.column_scales))
            fit = symbol(:crfdr_fold_in)
            check(s, @long_ccall $fit(s::Handle, size(p, 1)::Int64, length(p.rows)::Int64, p.rows::Ptr{Int64}, p.cols::Ptr{Int64},
                                      1::Int32, p.values::Doubles, doubles(known)::Doubles, out::Ref{Handle})::Int32)
            warn_if_unsure(Result(out[], size(p), Progress[], result.options, :general, 0, 0))
        finally
            foreach(handle -> ccall(symbol(:crfdr_free), Cvoid, (Handle,), handle[]), (model, out))
        end
    end
end
