function [ok, result] = guarded(caught, is_complex, has_parameters, name, shapes, callback, varargin)
%GUARDED  Call a user's function, check each output against a column of SHAPES, and stack them.
%   An error is put in the map CAUGHT.
ok = true;
result = [];
try
    outputs = cell(size(shapes, 2), 1);
    [outputs{:}] = callback(varargin{:});
    has_value = any(strcmp(name, {'f', 'lifted'}));
    ends_in_dt = has_parameters && (numel(outputs) > 1 || strcmp(name, 'parameter_gradient'));
    for k = 1:numel(outputs)
        label = ['the result of ' name];
        if k > 1
            label = sprintf('output %d of %s', k, name);
        end
        if k > 1 && has_value && ~isfinite(outputs{1})
            % Outside the domain, a gradient may be anything.
            outputs{k} = zeros(shapes(:, k)');
        end
        % The MEX file judges the imaginary part of a value, since it sees them all.
        is_value = k == 1 && has_value;
        is_dt = k == numel(outputs) && ends_in_dt;
        outputs{k} = reshape(numbers((is_complex && ~is_dt) || is_value, outputs{k}, label, shapes(:, k)'), [], 1);
    end
    result = vertcat(outputs{:});
catch failure
    caught('error') = failure;
    ok = false;
end
end
