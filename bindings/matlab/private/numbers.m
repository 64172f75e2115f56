function array = numbers(may_be_complex, array, name, shape)
%NUMBERS  The array as full doubles. With SHAPE it must have that size; a column may be a row.
array = plain(array);
is_matrix = (isnumeric(array) || islogical(array)) && ndims(array) == 2;
if ~is_matrix || isobject(array)
    require(is_matrix, '%s must be a %snumeric matrix', name, repmat('real ', 1, ~may_be_complex));
    require(false, '%s must be a plain numeric matrix, not a %s', name, class(array));
elseif ~may_be_complex && ~isreal(array)
    require(false, ['%s must be a real numeric matrix. Only the entries of X and of its gradient can be complex, ' ...
                    'with the option ''structure'' set to ''complex'' or ''hermitian_psd'''], name);
end
if nargin == 4
    if shape(2) == 1 && (isvector(array) || isempty(array))
        array = array(:);
    end
    if any(size(array) ~= shape)
        error('crfdr:size', '%s is %d-by-%d, but must be %d-by-%d', name, size(array, 1), size(array, 2), ...
              shape(1), shape(2));
    end
end
array = full(double(array));
end
