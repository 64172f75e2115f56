A = [0 0 1; 3 0 0; 0 0 0; 0 2 0];
f = @(X, t) deal((norm(X - t * A, 'fro')^2 + (t - 4)^2) / 2, X - t * A, t - 4 - A(:)' * (X(:) - t * A(:)));
problem = struct('size', size(A), 'f', f, 'gradient', true);
at_most = struct('A', A(:)', 'lower', -Inf, 'upper', 13);
[~, ~, ~, info] = crfdr(problem, 2, 'parameters', 0, 'constraints', at_most, 'tolerance', 1e-8);
fprintf('%.7f %.7f %.7f\n', info.value, info.parameters, info.multipliers);
