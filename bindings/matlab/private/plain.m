function array = plain(array)
%PLAIN  The numbers in a dlarray or a gpuArray, which the MEX file could not read. Anything else stays as it is.
if isa(array, 'dlarray')
    array = extractdata(array);
end
if isobject(array) && (isnumeric(array) || islogical(array))
    array = gather(array);
end
end
