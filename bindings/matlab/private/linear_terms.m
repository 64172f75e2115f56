function [rows, cols, values] = linear_terms(may_be_complex, A, name)
%LINEAR_TERMS  The non-zeros of a full or sparse matrix, as three columns of doubles.
A = plain(A);
if ~issparse(A)
    A = numbers(may_be_complex, A, name);
end
[rows, cols, values] = find(A);
rows = rows(:);
cols = cols(:);
values = numbers(may_be_complex, values(:), name);
end
