function result = gateway(task, request)
%GATEWAY  Run a task of the MEX file, and raise its failure or that of a user's function.
if ~exist(fullfile(fileparts(mfilename('fullpath')), ['crfdr_mex.' mexext]), 'file')
    error('crfdr:build', 'the MEX file is missing: run crfdr_build');
end
caught = containers.Map();
is_complex = isfield(request, 'is_complex') && request.is_complex;
has_parameters = isfield(request, 'parameters') && ~isempty(request.parameters);
request.call = @(varargin) guarded(caught, is_complex, has_parameters, varargin{:});
request.idle = @() false;
[result, failure] = crfdr_mex(task, request);
if isKey(caught, 'error')
    rethrow(caught('error'));
elseif ~isempty(failure)
    error(failure{1}, '%s', reworded(failure{2}));
elseif strcmp(task, 'check gradient')
    result{2} = reworded(result{2});
end
end

function message = reworded(message)
% The library speaks of C's calls, and counts positions from 0.
message = regexprep(message, '^start\[', 'parameters[');
message = regexprep(message, {' with index_base 1|,? through crfdr_set_\w+', 'would fit index_base 0', '\[(\d+)\]'}, ...
                    {'', 'would fit if they counted from 0', '($1)'});
position = '(?<=\w\()\d+(?=\)(, which)? is)|(?<=entry )\d+(?= of (its output|the parameters))|(?<=, in entry )\d+';
[positions, between] = regexp(message, position, 'match', 'split');
message = between{1};
for k = 1:numel(positions)
    message = sprintf('%s%d%s', message, str2double(positions{k}) + 1, between{k + 1});
end
end
