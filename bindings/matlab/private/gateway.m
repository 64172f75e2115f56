function result = gateway(task, request)
%GATEWAY  Run a task of the MEX file, and raise its failure or that of a user's function.
if ~exist(fullfile(fileparts(mfilename('fullpath')), ['crfdr_mex.' mexext]), 'file')
    error('crfdr:build', 'the MEX file is missing: run crfdr_build');
end
caught = containers.Map();
is_complex = isfield(request, 'is_complex') && request.is_complex;
request.call = @(varargin) guarded(caught, is_complex, varargin{:});
request.idle = @() false;
[result, failure] = crfdr_mex(task, request);
if isKey(caught, 'error')
    rethrow(caught('error'));
elseif ~isempty(failure)
    error(failure{1}, '%s', reworded(failure{2}));
end
end

function message = reworded(message)
% The library speaks of C's calls, and counts positions from 0.
message = regexprep(message, {' with index_base 1| through crfdr_set_\w+', 'would fit index_base 0', '\[(\d+)\]'}, ...
                    {'', 'would fit if they counted from 0', '($1)'});
[positions, between] = regexp(message, '(?<=\w\()\d+(?=\) is)|(?<=entry )\d+(?= of its output)', 'match', 'split');
message = between{1};
for k = 1:numel(positions)
    message = sprintf('%s%d%s', message, str2double(positions{k}) + 1, between{k + 1});
end
end
