function array = whole_numbers(array, name, count)
%WHOLE_NUMBERS  A vector of COUNT whole numbers as int64.
array = real_numbers(array, name, [count 1]);
require(all(isfinite(array) & array == round(array)), '%s must hold whole numbers', name);
array = int64(array);
end
