A = (1:6)' + mod((1:6)' * (1:5), 7);
problem = struct('size', [6 5], 'f', @(X) sum(sum(hypot(1, X - A))), 'gradient', @(X) (X - A) ./ hypot(1, X - A));
[~, ~, ~, info] = crfdr(problem, 2);
fprintf('%.7f\n', info.value);
