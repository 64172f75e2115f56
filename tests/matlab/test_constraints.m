function test_constraints()
% Linear objectives and constraints.
a_trace_gives_the_least_eigenvalue();
a_unit_diagonal_sets_three_vectors_at_equal_angles();
a_projection_has_its_closed_form();
a_complex_constraint_bounds_the_real_inner_product();
sparse_input_stays_sparse();
constraints_that_cannot_be_met_warn();
mistakes_are_named();
disp('the MATLAB binding passed under constraints');
end

function constraints = between(lower, A, upper)
constraints = struct('A', A, 'lower', lower, 'upper', upper);
end

function a_trace_gives_the_least_eigenvalue()
costs = [2 -1 0; -1 2 -1; 0 -1 2];
for C = {costs, sparse(costs), int8(costs)}
    [~, ~, ~, info] = crfdr(struct('linear', C{1}), 2, 'structure', 'psd', 'trace', 1);
    assert(abs(info.value - 2 + sqrt(2)) < 1e-6 && abs(info.lower_bound - 2 + sqrt(2)) < 1e-4);
    assert(info.certified == 1 && isempty(info.multipliers));
end
% The eigenvector of -1 is (1, i).
[U, S, V] = crfdr(struct('linear', sparse([1 2i; -2i 1])), 1, 'structure', 'psd', 'trace', 2);
assert(norm(U * S * V' - [1 -1i; 1i 1]) < 1e-4);
end

function a_unit_diagonal_sets_three_vectors_at_equal_angles()
[U, S, V] = crfdr(struct('linear', ones(3)), 3, 'structure', 'psd', 'unit_diagonal', 1);
assert(norm(U * S * V' - 1.5 * eye(3) + 0.5) < 1e-3);
end

function a_projection_has_its_closed_form()
% The level of the target is 3, and the plane's squared norm is 15.
target = [1 0 2; 3 1 1];
plane = [1 2 0; 0 -1 3];
nearest = struct('size', [2 3], 'f', @(X) norm(X - target, 'fro')^2 / 2, 'gradient', @(X) X - target);
for known = [0 0 0.2; -Inf 0 0.2; 6 Inf -0.2; 0 6 0]'
    forms = {between(known(1), plane(:)', known(2)), between(known(1), sparse(plane(:)'), known(2)), ...
             struct('At', sparse(plane(:)), 'lower', known(1), 'upper', known(2))};
    for form = forms
        for problem = {target, nearest}
            [U, S, V, info] = crfdr(problem{1}, 2, 'constraints', form{1});
            assert(strcmp(info.status, 'converged') && info.violation < 1e-5);
            assert(abs(info.multipliers - known(3)) < 1e-4 && norm(U * S * V' - target + known(3) * plane) < 1e-4);
        end
    end
end
% A bound on each entry clips it, and its multiplier is what was cut off.
[U, S, V, info] = crfdr(target, 2, 'constraints', between(0.5, speye(6), [2 2 2 2 1 2]));
clipped = [1 0.5 1; 2 1 1];
assert(norm(U * S * V' - clipped) < 1e-4 && norm(info.multipliers - (target(:) - clipped(:))) < 1e-4);
raises('crfdr:invalid_argument', 'under constraints', @() crfdr_fold_in([1 2 3], S, V, info));
end

function a_complex_constraint_bounds_the_real_inner_product()
[U, S, V, info] = crfdr(diag([1+2i 3]), 2, 'constraints', between(0, [1i 0 0 0], 0));
assert(norm(U * S * V' - diag([1 3])) < 1e-4 && abs(info.multipliers - 2) < 1e-4);
end

function sparse_input_stays_sparse()
% The last two diagonal entries cost -1 and -2, and the last may take a quarter of the trace.
n = 100000;
corner = struct('At', sparse(n^2, 1, 1), 'lower', -Inf, 'upper', 0.25);
problem = struct('linear', sparse([n - 1, n], [n - 1, n], [-1 -2]));
[~, ~, ~, info] = crfdr(problem, 2, 'structure', 'psd', 'trace', 1, 'constraints', corner);
assert(abs(info.value + 1.25) < 1e-4 && abs(info.multipliers - 1) < 1e-3);
end

function constraints_that_cannot_be_met_warn()
clash = between([0 1], [1 0 0 0; 1 0 0 0], [0 1]);
evalc('[~, ~, ~, info] = crfdr(eye(2), 2, ''constraints'', clash);');
[message, identifier] = lastwarn();
assert(strcmp(info.status, 'precision_limit') && strcmp(identifier, 'crfdr:limit') && ~isempty(strfind(message, 'constraint')));
raises('crfdr:unbounded', 'unbounded', @() crfdr(struct('linear', -eye(2)), 1, 'structure', 'psd'));
end

function mistakes_are_named()
under = @(constraints) @() crfdr(eye(2), 2, 'constraints', constraints);
raises('crfdr:size', 'A has 3 columns, but must have 4', under(between(0, ones(1, 3), 0)));
raises('crfdr:size', 'At has 1 rows, but must have 4', under(struct('At', ones(1, 4), 'lower', 0, 'upper', 0)));
raises('crfdr:size', 'constraints.upper is 3-by-1, but must be 2-by-1', under(between(0, ones(2, 4), 1:3)));
raises('crfdr:invalid_argument', 'lower and upper', under(ones(1, 4)));
raises('crfdr:invalid_argument', 'lower and upper', under(struct('A', ones(1, 4), 'lower', 0)));
raises('crfdr:invalid_argument', 'did you mean "upper"', under(struct('A', ones(1, 4), 'lower', 0, 'uper', 0)));
raises('crfdr:invalid_argument', 'constraints.A must be a real', under(between(0, sparse([1i 0 0 0]), 0)));
raises('crfdr:invalid_argument', 'lower(2) is 2, but must be at most upper(2)', under(between([0 2], ones(2, 4), 1)));
raises('crfdr:invalid_argument', 'NaN', under(between(0, [1 NaN 0 0], 0)));
raises('crfdr:invalid_argument', 'linear must be a', @() crfdr(struct('linear', 'text'), 1));
raises('crfdr:invalid_argument', 'weights apply to data', @() crfdr(struct('linear', eye(2)), 1, 'weights', eye(2)));
end
