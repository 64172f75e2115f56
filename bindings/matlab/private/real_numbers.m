function array = real_numbers(varargin)
%REAL_NUMBERS  As NUMBERS, for an array that must be real.
array = numbers(false, varargin{:});
end
