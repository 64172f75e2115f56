# Sparse matrices inside views and other wrappers, which must not pass for dense ones with known zeros.

wraps_sparse(A::AbstractArray)::Bool = issparse(A) || (parent(A) !== A && wraps_sparse(parent(A)))

"The same stored entries, zeros included, as a plain sparse matrix."
unwrapped(A::Union{SparseMatrixCSC,SparseVector}) = convert(SparseMatrixCSC, A)
unwrapped(A::SubArray) = unwrapped(unwrapped(parent(A))[parentindices(A)...])
unwrapped(A::Adjoint) = copy(unwrapped(parent(A))')
unwrapped(A::Union{Transpose,PermutedDimsArray{<:Any,2,(2, 1)}}) = permutedims(unwrapped(parent(A)), (2, 1))
unwrapped(A::Base.ReshapedArray) = copy(reshape(unwrapped(parent(A)), size(A, 1), size(A, 2)))
unwrapped(A::Union{AbstractSparseArray,Symmetric,Hermitian,LinearAlgebra.AbstractTriangular}) = sparse(A)

# `issparse` cannot tell these apart: in newer versions of Julia it is true of every wrapper.
unwrapped(A::AbstractArray) =
    throw(ArgumentError("the known entries of a $(nameof(typeof(A))) around a sparse matrix are unclear: " *
                        "pass sparse(A) for the non-zeros, or Matrix(A) for all"))
