function [U, S, V, info] = crfdr(problem, max_rank, varargin)
%CRFDR  Minimise a smooth function over matrices of rank at most MAX_RANK.
%   [U, S, V, INFO] = CRFDR(A, MAX_RANK) completes the matrix A as U * S * V', a thin SVD. The known
%   entries are the non-zeros if A is sparse, and all but the NaNs if it is full.
%
%   CRFDR(PROBLEM, MAX_RANK) takes a struct with the field size = [M N] and one of these sets:
%     rows, cols, values        known entries, which may be zero or repeated
%     f, gradient               f(X) and gradient(X), where X is M-by-N
%     rows, cols, f, gradient   the same, where X is the column of those entries
%     f, product                f(L, R) for X = L * R', and product(L, R, B, TRANSPOSE), which
%                               returns the gradient, or its transpose, times B
%     lifted                    [VALUE, DL, DR] = lifted(L, R), with the gradients of f(L * R')
%     cost, egrad               as for Manopt: functions of a struct with U, S and V. The field
%                               M = fixedrankembeddedfactory(...) may stand for size
%   f returns Inf outside its domain. If gradient is true, [VALUE, G] = f(X) gives both at once.
%
%   CRFDR(STRUCT('linear', C), MAX_RANK) minimises real(C(:)' * X(:)), for a full or sparse C.
%
%   Options follow as name-value pairs, or as a struct. CRFDR('options') lists the library's, and
%   O = CRFDR('options') returns their defaults as a struct to edit and pass. Also:
%     structure        'general', 'psd', 'complex' or 'hermitian_psd'; complex data makes it complex
%     weights          the weight of each entry: the size of A, or of values
%     constraints      a struct with A, lower and upper, for lower <= A * X(:) <= upper; At = A.' may
%                      stand for A. INFO.multipliers has one number for each constraint
%     parameters       the start of a column T of further real unknowns, which INFO.parameters returns.
%                      Each function takes T after X or R. gradient, lifted and an f that gives G return
%                      DT last. Beside product, the field parameter_gradient(L, R, T) returns DT
%     bounds           {LOWER, UPPER} for the parameters; each is a vector, one number for all, or []
%     start            {U, S, V}, a struct with those fields, or {L, R}; too high a rank is truncated
%     progress         a function of a struct, called after each iteration; it may return true to stop
%     preconditioner   Z = preconditioner(BASIS, BLOCK, TRANSPOSE), a solve with the Hessian of f
%
%   INFO has status, message, the library's figures such as value and iterations, and history, with
%   a row for each iteration. [U, S, V, INFO] = CRFDR('last') returns the best point of the latest
%   solve, even if an error or Ctrl-C ended it. CRFDR('failed') returns that of the latest that ended so.
%   Inside a progress function, [U, S, V, INFO] = CRFDR('best') returns the best point so far.
%
%   With the options offsets or scale, the completed matrix is
%     INFO.column_offsets' + INFO.column_scales' .* (INFO.row_offsets + U * S * V')
%
%   Example:
%     [U, S, V] = crfdr([1 2 3; 2 NaN 6; 3 6 NaN], 1, 'tolerance', 1e-9);
%
%   See also CRFDR_PREDICT, CRFDR_FOLD_IN, CRFDR_CHECK_GRADIENT, CRFDR_MEASURE_STATIONARITY,
%   CRFDR_BUILD.

if nargin == 1 && isequal(problem, 'options')
    [defaults, lines] = default_options();
    if nargout == 0
        fprintf('%s', lines{:});
    else
        U = defaults;
    end
    return
end
if nargin == 1 && (isequal(problem, 'last') || isequal(problem, 'failed'))
    result = gateway(char(problem), struct());
    require(~isempty(result), 'no solve has %s', strrep(char(problem), 'last', 'run'));
    [U, S, V, info] = result{:};
    return
end
if nargin == 1 && isequal(problem, 'best')
    result = gateway('best', struct());
    require(~isempty(result), 'crfdr(''best'') works only during a call of a progress function; after a solve, use crfdr(''last'')');
    [U, S, V, info] = result{:};
    return
end
if nargin == 1 && is_text(problem)
    refuse_unknown('command', {char(problem)}, {'options', 'last', 'failed', 'best'});
end
require(nargin >= 2, 'crfdr needs a problem and max_rank; see help crfdr');

result = gateway('solve', whole_request(problem, max_rank, varargin));
[U, S, V, info] = result{:};
warn_about(info);
end
