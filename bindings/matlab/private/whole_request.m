function request = whole_request(problem, max_rank, given)
%WHOLE_REQUEST  The arguments of CRFDR, checked and in the form that the MEX file expects.
[options, own] = split_options(given);
max_rank = whole_numbers(max_rank, 'max_rank', 1);
if isstruct(problem) && any(isfield(problem, {'cost', 'egrad', 'costgrad'}))
    problem = from_manopt(problem, double(max_rank), ~isempty(own.parameters));
end
request = describe(problem, own.weights, ~isequal(own.structure, 'general'));
has_complex_data = isfield(request, 'values') && ~isreal(request.values);
[request.structure, request.structure_name] = structure_for(own.structure, has_complex_data);
request.is_complex = request.structure >= 2;
request.max_rank = max_rank;
request.options = [guessed_cost(request); options];
request.has_offsets_or_scales = is_chosen(options, 'offsets') || is_chosen(options, 'scale');
request = linear_constraints(request, own.constraints);
request = further_parameters(request, own.parameters, own.bounds);
[request.left, request.right] = start_factors(own.start, double(request.size), request.is_complex);
if size(request.left, 2) > request.max_rank && request.max_rank > 0
    [request.left, request.right] = truncated(request.left, request.right, double(request.max_rank));
end
for name = {'progress', 'preconditioner'}
    callback = own.(name{1});
    require(isempty(callback) || isa(callback, 'function_handle'), '%s must be a function handle', name{1});
    request.(name{1}) = callback;
end
if ~isempty(own.progress)
    request.progress = @(state) asks_to_stop(own.progress, state);
end
end

function yes = is_chosen(options, name)
latest = find(strcmp(options(:, 1), name), 1, 'last');
yes = ~isempty(latest) && ~isequal(options{latest, 2}, 'none');
end

function [code, name] = structure_for(given, has_complex_data)
% The number in crfdr.h of the given structure, or for complex data of its complex counterpart.
names = {'general', 'psd', 'complex', 'hermitian_psd'};
if isempty(given)
    given = 'general';
end
require(is_text(given), 'structure must be a word');
refuse_unknown('structure', {char(given)}, names);
code = int64(bitor(find(strcmp(given, names)) - 1, 2 * has_complex_data));
name = names{code + 1};
end

function [options, own] = split_options(given)
% The library's options as rows of name and value, and those that are handled here.
defaults = default_options();
options = cell(0, 2);
while ~isempty(given)
    if isstruct(given{1}) && isscalar(given{1})
        chosen = without_untouched(given{1}, defaults);
        options = [options; fieldnames(chosen), struct2cell(chosen)];
        given(1) = [];
    else
        require(numel(given) >= 2 && is_text(given{1}), 'options must be name-value pairs or a struct');
        options(end + 1, :) = {char(given{1}), given{2}};
        given(1:2) = [];
    end
end
own = struct('weights', [], 'start', [], 'progress', [], 'preconditioner', [], 'structure', [], 'constraints', [], ...
             'parameters', [], 'bounds', []);
refuse_unknown('option', options(:, 1), [fieldnames(defaults); fieldnames(own)]);
is_own = isfield(own, options(:, 1));
for k = 1:size(options, 1)
    [name, value] = options{k, :};
    if is_own(k)
        own.(name) = value;
    elseif is_text(value)
        options{k, 2} = char(value);
        require(~isequal(options(k, :), {'factor_layout', 'row_major'}), ...
                'option factor_layout must be column_major, as matrices are here');
    else
        options{k, 2} = real_numbers(value, ['option ' name], [1 1]);
    end
end
options(is_own, :) = [];
end

function chosen = without_untouched(chosen, defaults)
% To set the tolerance, even to its default, changes when a solve ends. So of a struct that came from
% crfdr('options'), only what was edited counts.
names = fieldnames(defaults);
if all(isfield(chosen, names))
    chosen = rmfield(chosen, names(cellfun(@(name) isequal(chosen.(name), defaults.(name)), names)));
end
end

function [left, right] = start_factors(start, shape, is_complex)
if isempty(start)
    start = {zeros(shape(1), 0), zeros(shape(2), 0)};
elseif isstruct(start) && isscalar(start) && all(isfield(start, {'U', 'S', 'V'}))
    start = {start.U, start.S, start.V};
end
require(iscell(start) && any(numel(start) == [2 3]), 'start must be {U, S, V} or {L, R}, or a struct with U, S and V');
k = size(start{1}, 2);
left = numbers(is_complex, start{1}, 'the left factor of start', [shape(1) k]);
right = numbers(is_complex, start{end}, 'the right factor of start', [shape(2) k]);
if numel(start) == 3
    left = left * real_numbers(start{2}, 'the S of start', [k k]);
end
end

function [left, right] = truncated(left, right, rank)
% Factors of the nearest matrix of that rank to left * right'.
require(all(isfinite([left(:); right(:)])), 'the factors of start must be finite');
[left, of_left] = qr(left, 0);
[right, of_right] = qr(right, 0);
[U, S, V] = svd(of_left * of_right');
kept = 1:min([rank, size(S)]);
left = left * U(:, kept) * S(kept, kept);
right = right * V(:, kept);
end
