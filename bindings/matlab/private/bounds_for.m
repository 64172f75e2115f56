function bound = bounds_for(bound, name, count)
%BOUNDS_FOR  A column of COUNT bounds, from one for each or one for all.
if isscalar(bound)
    bound = repmat(real_numbers(bound, name), count, 1);
else
    bound = real_numbers(bound, name, [count 1]);
end
end
