function request = describe(problem, weights, may_be_complex)
%DESCRIBE  The problem with checked types and sizes, and its form, as the MEX file expects it.
if ~isstruct(problem)
    problem = plain(problem);
    require(isnumeric(problem) || islogical(problem), 'the problem must be a matrix or a struct, not a %s', class(problem));
    if ~issparse(problem)
        request = struct('form', 'dense data', 'size', int64(size(problem)), 'values', numbers(may_be_complex, problem, 'A'));
        request.weights = checked_weights(weights, size(problem));
        return
    end
    [rows, cols, values] = find(problem);
    if ~isempty(weights)
        if ~isequal(size(weights), size(problem))
            error('crfdr:size', 'weights must be %d-by-%d, as A is', size(problem, 1), size(problem, 2));
        end
        weights = weights(problem ~= 0);
    end
    problem = struct('size', size(problem), 'rows', rows, 'cols', cols, 'values', values);
end

forms = {'sampled data', 'cols rows size values'; 'dense', 'f gradient size'
         'sampled', 'cols f gradient rows size'; 'factored', 'f product size'; 'lifted', 'lifted size'
         'factored', 'f parameter_gradient product size'; 'linear', 'linear'};
refuse_unknown('field', fieldnames(problem), unique(strsplit(strjoin(forms(:, 2)', ' '))), 'crfdr:invalid_argument');
fields = strjoin(sort(fieldnames(problem))', ' ');
form = strcmp(fields, forms(:, 2));
require(isscalar(problem) && any(form), 'the problem has the fields "%s"; see help crfdr for the sets allowed', fields);
if isfield(problem, 'linear')
    require(isempty(weights), 'weights apply to data, not to a linear objective');
    [rows, cols, values] = linear_terms(may_be_complex, problem.linear, 'linear');
    request = struct('form', 'linear', 'size', int64(size(problem.linear)), 'rows', int64(rows), 'cols', int64(cols), ...
                     'values', values);
    return
end
request = problem;
request.form = forms{form, 1};
request.size = whole_numbers(problem.size, 'size', 2);
if isfield(problem, 'rows')
    request.rows = whole_numbers(problem.rows, 'rows', numel(problem.rows));
    request.cols = whole_numbers(problem.cols, 'cols', numel(problem.rows));
end
if isfield(problem, 'values')
    request.values = numbers(may_be_complex, problem.values, 'values', size(request.rows));
    request.weights = checked_weights(weights, size(request.rows));
else
    require(isempty(weights), 'weights apply to data, not to functions');
end
for name = intersect({'f', 'gradient', 'product', 'parameter_gradient', 'lifted'}, fieldnames(problem)')
    given = problem.(name{1});
    is_combined = strcmp(name{1}, 'gradient') && islogical(given) && isequal(given, true);
    require(is_combined || isa(given, 'function_handle'), '%s must be a function handle', name{1});
end
end

function weights = checked_weights(weights, shape)
if ~isempty(weights)
    weights = real_numbers(weights, 'weights', shape);
end
end
