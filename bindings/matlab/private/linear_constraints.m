function request = linear_constraints(request, given)
%LINEAR_CONSTRAINTS  Add the option constraints to a request, as the lists of entries that the library takes.
if isempty(given)
    return
end
usage = 'constraints must be one struct with the fields A (or At), lower and upper';
require(isstruct(given) && isscalar(given), usage);
refuse_unknown('field of constraints', fieldnames(given), {'A', 'At', 'lower', 'upper'}, 'crfdr:invalid_argument');
require(isfield(given, 'A') ~= isfield(given, 'At') && all(isfield(given, {'lower', 'upper'})), usage);

m = double(request.size(1));
entries = m * double(request.size(2));
if isfield(given, 'A')
    [which, places, values] = linear_terms(request.is_complex, given.A, 'constraints.A');
    [count, found] = size(given.A);
    mistake = 'constraints.A has %d columns, but must have %d, one for each entry of X(:)';
else
    [places, which, values] = linear_terms(request.is_complex, given.At, 'constraints.At');
    [found, count] = size(given.At);
    mistake = 'constraints.At has %d rows, but must have %d, one for each entry of X(:)';
end
if found ~= entries
    error('crfdr:size', mistake, found, entries);
end
rows = mod(places - 1, m) + 1;
request.constraints = struct('which', int64(which), 'rows', int64(rows), 'cols', int64((places - rows) / m + 1), ...
                             'coefficients', values, 'lower', bounds_for(given.lower, 'constraints.lower', count), ...
                             'upper', bounds_for(given.upper, 'constraints.upper', count));
end
