function relative_error = crfdr_check_gradient(problem, max_rank, varargin)
%CRFDR_CHECK_GRADIENT  Compare a problem's gradient with finite differences of its f.
%   RELATIVE_ERROR = CRFDR_CHECK_GRADIENT(PROBLEM, MAX_RANK, ...) takes the arguments of CRFDR, and
%   tests near the option start, or else near 0. About 1e-6 or less means that they agree.
%   With parameters it is the worst of both parts, and above 1e-5 a warning says which part that is.
%
%   See also CRFDR.

require(nargin >= 2, 'crfdr_check_gradient needs a problem and max_rank');
request = whole_request(problem, max_rank, varargin);
result = gateway('check gradient', request);
[relative_error, message] = result{:};
% Above this error, the library's message names the wrong part.
wrong_gradient = 1e-5;
if ~isempty(request.parameters) && relative_error > wrong_gradient
    warning('crfdr:gradient', '%s', message);
end
end
