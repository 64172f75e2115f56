function request = further_parameters(request, start, box)
%FURTHER_PARAMETERS  Add the options parameters and bounds to a request. The library checks their values.
require(~isempty(start) || isempty(box), 'bounds apply to parameters, so give them together with parameters');
require(isempty(start) || isvector(start), 'parameters must be a vector');
count = numel(start);
request.parameters = real_numbers(start, 'parameters', [count 1]);
if strcmp(request.form, 'factored')
    require(count == 0 || isfield(request, 'parameter_gradient'), ...
            'with parameters, a problem with a product needs the field parameter_gradient');
    require(count > 0 || ~isfield(request, 'parameter_gradient'), 'parameter_gradient needs the option parameters');
end
if isempty(box)
    box = {[], []};
end
require(iscell(box) && numel(box) == 2, 'bounds must be {lower, upper}');
request.lower = side(box{1}, 'the lower of bounds', count);
request.upper = side(box{2}, 'the upper of bounds', count);
end

function bound = side(bound, name, count)
if ~isempty(bound)
    bound = bounds_for(bound, name, count);
end
end
