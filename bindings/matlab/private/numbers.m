function array = numbers(may_be_complex, array, name, shape)
%NUMBERS  The array as full doubles. With SHAPE it must have that size; a column may be a row.
require((isnumeric(array) || islogical(array)) && (may_be_complex || isreal(array)) && ndims(array) == 2, ...
        '%s must be a %snumeric matrix', name, repmat('real ', 1, ~may_be_complex));
if isobject(array)
    % Such as a gpuArray, whose numbers the MEX file could not read.
    array = gather(array);
    require(~isobject(array), '%s must be a plain numeric matrix, not a %s', name, class(array));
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
