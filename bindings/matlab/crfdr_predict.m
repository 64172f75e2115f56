function values = crfdr_predict(U, S, V, info, rows, cols)
%CRFDR_PREDICT  Entries of a completed matrix, without forming it.
%   VALUES = CRFDR_PREDICT(U, S, V, INFO, ROWS, COLS) takes the results of CRFDR or CRFDR_FOLD_IN, and
%   returns the prediction at each position (ROWS(k), COLS(k)), offsets and scales included. VALUES has
%   the shape of ROWS.
%
%   See also CRFDR.

require(nargin == 6 && isstruct(info) && all(isfield(info, {'row_offsets', 'column_offsets', 'column_scales'})), ...
        'crfdr_predict needs the U, S, V and info of a solve, and then rows and cols');
info = up_to_date(info);
require(~any(isnan(info.column_scales)), ...
        'under offsets or scale, the best point of a running solve is X alone, and cannot predict');
m = numel(info.row_offsets);
n = numel(info.column_offsets);
k = size(S, 1);
left = numbers(true, U, 'U', [m k]) * real_numbers(S, 'S', [k k]);
right = conj(numbers(true, V, 'V', [n k]));
i = positions(rows, 'rows', numel(rows), m);
j = positions(cols, 'cols', numel(rows), n);
values = info.column_offsets(j) + info.column_scales(j) .* (info.row_offsets(i) + sum(left(i, :) .* right(j, :), 2));
values = reshape(values, size(rows));
end

function indices = positions(indices, name, count, limit)
indices = whole_numbers(indices(:), name, count);
outside = find(indices < 1 | indices > limit, 1);
require(isempty(outside), '%s(%d) is %d, but must be from 1 to %d', name, outside, indices(outside), limit);
end
