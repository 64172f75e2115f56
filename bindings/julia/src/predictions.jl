# A result as the matrix of its predictions, which is formed only by `Matrix`.

Base.size(r::Result)::Dims{2} = (size(r.svd.U, 1), size(r.svd.Vt, 2))

function Base.getindex(r::Result{T}, i::Int, j::Int)::T where {T}
    @boundscheck checkbounds(r, i, j)
    require_offsets(r)
    x, U, S, Vt = T(r.row_offsets[i]), r.svd.U::Matrix{T}, r.svd.S::Vector{Float64}, r.svd.Vt::Matrix{T}
    for l in eachindex(S)
        x += U[i, l] * S[l] * Vt[l, j]
    end
    r.column_offsets[j] + r.column_scales[j] * x
end

"The predictions as `L * R'`, in which the offsets are two more columns."
function prediction_factors(r::Result)
    require_offsets(r)
    [r.svd.U .* r.svd.S' r.row_offsets ones(size(r, 1))], [r.column_scales .* r.svd.V r.column_scales r.column_offsets]
end
prediction_factors(r::Adjoint) = reverse(prediction_factors(parent(r)))
prediction_factors(r::Transpose) = map(conj, reverse(prediction_factors(parent(r))))

function Base.Matrix(r::Result)
    L, R = prediction_factors(r)
    L * R'
end

# One method for each pair of types, since those for a union would be ambiguous with LinearAlgebra's.
for T in (Float64, ComplexF64), Factored in (Result{T}, Adjoint{T,Result{T}}, Transpose{T,Result{T}})
    for Dense in (StridedVector, StridedMatrix)
        @eval function LinearAlgebra.mul!(C::$Dense, r::$Factored, B::$Dense, α::Number, β::Number)
            L, R = prediction_factors(r)
            mul!(C, L, R' * B, α, β)
        end
    end
    @eval function LinearAlgebra.mul!(C::StridedMatrix, B::StridedMatrix, r::$Factored, α::Number, β::Number)
        L, R = prediction_factors(r)
        mul!(C, B * L, R', α, β)
    end
end
