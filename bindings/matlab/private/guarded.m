function [ok, result] = guarded(caught, name, shape, callback, varargin)
%GUARDED  Call a user's function and check its result. An error is put in the map CAUGHT.
ok = true;
result = [];
try
    result = real_numbers(callback(varargin{:}), ['the result of ' name], shape);
catch failure
    caught('error') = failure;
    ok = false;
end
end
