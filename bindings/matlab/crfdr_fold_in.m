function [U, S, V, info] = crfdr_fold_in(rows, S, V, model, weights)
%CRFDR_FOLD_IN  Fit new rows to the answer of CRFDR, with its columns' side held.
%   [U, S, V, INFO] = CRFDR_FOLD_IN(ROWS, S, V, INFO) takes the S, V and INFO of a solve with known
%   entries, whose loss and penalties apply. ROWS is a matrix or triplets with the same columns, as
%   for CRFDR. The results describe the new rows alone.
%
%   CRFDR_FOLD_IN(ROWS, S, V, INFO, WEIGHTS) weights their entries.
%
%   See also CRFDR.

require(nargin >= 4 && isstruct(model) && isfield(model, 'options'), ...
        'crfdr_fold_in needs the new rows, and the S, V and info of a solve with known entries');
model = up_to_date(model);
require(strcmp(model.structure, 'general'), 'only a general fit can fold rows in');
require(isempty(model.multipliers), 'a fit under constraints cannot fold rows in, since they say nothing about new rows');
if nargin < 5
    weights = [];
end
request = describe(rows, weights, false);
if strcmp(request.form, 'dense data')
    known = ~isnan(request.values);
    [i, j] = find(known);
    if ~isempty(weights)
        weights = weights(known);
    end
    request = describe(struct('size', size(known), 'rows', i, 'cols', j, 'values', request.values(known)), ...
                       weights, false);
end
require(strcmp(request.form, 'sampled data'), 'the new rows must be a matrix or triplets');
n = numel(model.column_offsets);
k = size(S, 1);
if request.size(2) ~= n
    error('crfdr:size', 'the new rows have %d columns, but must have %d', request.size(2), n);
end
require(iscell(model.options) && size(model.options, 2) == 2, 'info.options must be as crfdr returned it');
request.options = [model.options; {'initial_rank', 0}];
for name = {'nuclear', 'nuclear_knee', 'nuclear_balance', 'offset_ridge'}
    if isfield(model, name{1})
        request.options(end + 1, :) = {name{1}, real_numbers(model.(name{1}), ['info.' name{1}], [1 1])};
    end
end
if all(isfield(model, {'U', 'row_counts', 'column_counts'}))
    m = numel(model.row_counts);
    request.left = real_numbers(model.U, 'info.U', [m k]);
    request.row_counts = whole_numbers(model.row_counts, 'info.row_counts', m);
    request.column_counts = whole_numbers(model.column_counts, 'info.column_counts', n);
else
    % Without a balance the old rows do not matter, so k rows that give X its singular values stand in.
    request.left = full(eye(max(k, 1), k));
end
request.right = real_numbers(V, 'V', [n k]) * real_numbers(S, 'S', [k k]);
request.column_offsets = real_numbers(model.column_offsets, 'info.column_offsets', [n 1]);
request.column_scales = real_numbers(model.column_scales, 'info.column_scales', [n 1]);

result = gateway('fold in', request);
[U, S, V, info] = result{:};
info.options = model.options;
warn_about(info);
end
