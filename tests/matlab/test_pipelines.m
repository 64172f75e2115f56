function test_pipelines()
% The forms that dlgradient and Manopt give a function, checkpoints, and messages that name the remedy.
dlarrays_are_taken();
manopt_problems_are_taken();
manopt_mistakes_are_named();
a_progress_function_gets_the_best_point();
max_evaluations_holds_and_warns();
messages_name_the_remedy();
the_cost_of_a_function_of_the_factors_is_guessed();
disp('the MATLAB binding passed the tests of pipelines');
end

function A = waves()
A = cos((1:8)' * (1:6));
end

function [value, G] = misfit(X, A)
W = 1 + mod((1:8)' + 3 * (1:6), 7);
G = W .* (X - A);
value = real(G(:)' * (X(:) - A(:))) / 2;
end

function assert_nearest(U, S, V, A)
[P, D, Q] = svd(A);
assert(norm(U * S * V' - P(:, 1:2) * D(1:2, 1:2) * Q(:, 1:2)') < 1e-4);
end

function dlarrays_are_taken()
if ~exist('dlarray', 'file')
    addpath(fullfile(fileparts(mfilename('fullpath')), 'stand_ins'));
end
A = magic(5);
E = @(L, R) L * R' - A;
lifted = @(L, R) deal(dlarray(norm(E(L, R), 'fro')^2 / 2), dlarray(E(L, R) * R), dlarray(E(L, R)' * L));
for problem = {struct('size', [5 5], 'lifted', lifted), dlarray(A)}
    [U, S, V] = crfdr(problem{1}, 2, 'tolerance', 1e-8, 'start', {dlarray(ones(5, 1)), dlarray(ones(5, 1))});
    assert_nearest(U, S, V, A);
end
[~, ~, ~, info] = crfdr(magic(6), 2, 'progress', @(p) dlarray(true));
assert(strcmp(info.status, 'stopped'));
end

function [value, store] = storing_cost(X, store, A)
assert(~isfield(store, 'E') && isdiag(X.S) && norm(X.U' * X.U - eye(2)) + norm(X.V' * X.V - eye(2)) < 1e-12);
store.E = X.U * X.S * X.V' - A;
value = norm(store.E, 'fro')^2 / 2;
end

function [G, store] = storing_egrad(~, store)
G = store.E;
% A second call at this point would fail.
store = rmfield(store, 'E');
end

function manopt_problems_are_taken()
M = struct('zerovec', @(X) struct('M', zeros(2), 'Up', zeros(8, 2), 'Vp', zeros(6, 2)));
for each = {waves() .* (1:6), waves() .* (1:6) + 1i * flipud(waves()); 'general', 'complex'}
    A = each{1};
    E = @(X) X.U * X.S * X.V' - A;
    cost = @(X) norm(E(X), 'fro')^2 / 2;
    triplet = @(X) struct('U', [X.U, A], 'S', blkdiag(X.S, -eye(6)), 'V', [X.V, eye(6)]);
    for problem = {struct('size', [8 6], 'cost', cost, 'egrad', E), struct('M', M, 'cost', cost, 'egrad', @(X) sparse(E(X)), 'ehess', @sum), ...
                   struct('M', M, 'cost', cost, 'egrad', triplet), ...
                   struct('M', M, 'cost', @(X, store) storing_cost(X, store, A), 'egrad', @storing_egrad)}
        [X.U, X.S, X.V] = crfdr(problem{1}, 2, 'structure', each{2}, 'tolerance', 1e-7);
        assert_nearest(X.U, X.S, X.V, A);
        assert(crfdr_measure_stationarity(problem{1}, 2, 'structure', each{2}, 'start', X) < 1e-4);
    end
end
end

function manopt_mistakes_are_named()
solve = @(varargin) @() crfdr(struct('cost', @(X) 1, varargin{:}), 1);
raises('crfdr:invalid_argument', 'needs cost and egrad', solve('size', [2 2], 'grad', @(X) 1));
raises('crfdr:invalid_argument', 'needs size', solve('egrad', @(X) 1));
raises('crfdr:invalid_argument', 'fixedrankembeddedfactory', solve('egrad', @(X) 1, 'M', struct()));
raises('crfdr:invalid_argument', 'StoreDB', solve('size', [2 2], 'egrad', @(X, db, key) 1));
raises('crfdr:size', 'egrad is 3-by-3', solve('size', [2 2], 'egrad', @(X) speye(3)));
raises('crfdr:invalid_argument', 'a struct with U, S and V', @() crfdr(eye(2), 1, 'start', struct('U', 1)));
end

function stop = check_best(p, f)
[U, S, V, info] = crfdr('best');
[rows, cols] = ndgrid(1:8, 1:6);
assert(abs(f(crfdr_predict(U, S, V, info, rows, cols), info.parameters) - p.value) < 1e-9 && strcmp(info.status, 'running'));
stop = p.iteration == 3;
end

function stop = check_after_inner_solve(p, f)
raises('mine:inner', 'no', @() crfdr(magic(4), 2, 'progress', @(q) error('mine:inner', 'no')));
stop = check_best(p, f);
end

function [value, G, dt] = with_intercepts(X, t)
[value, G] = misfit(X + t', waves());
dt = sum(G, 1);
value = value + norm(X, 'fro')^2 / 2;
G = G + X;
end

function predict_from_best(~)
[best{1:4}] = crfdr('best');
crfdr_predict(best{:}, 1, 1);
end

function a_progress_function_gets_the_best_point()
dense = @(f) struct('size', [8 6], 'f', f, 'gradient', true);
for each = {waves(), waves() + 1i * flipud(waves()) .^ 2; 'general', 'complex'}
    f = @(X, varargin) misfit(X, each{1});
    [~, ~, ~, info] = crfdr(dense(f), 2, 'structure', each{2}, 'progress', @(p) check_after_inner_solve(p, f));
    assert(strcmp(info.status, 'stopped'));
end
[~, ~, ~, info] = crfdr(dense(@with_intercepts), 2, 'parameters', ones(6, 1), 'progress', @(p) check_best(p, @with_intercepts));
assert(strcmp(info.status, 'stopped'));
raises('crfdr:invalid_argument', 'only during', @() crfdr('best'));
raises('crfdr:invalid_argument', 'X alone', @() crfdr(waves(), 2, 'offsets', 'columns', 'progress', @predict_from_best));
raises('crfdr:invalid_argument', 'only during', @() crfdr('best'));
end

function max_evaluations_holds_and_warns()
problem = struct('size', [8 6], 'f', @(X) misfit(X, waves()), 'gradient', true); %#ok<NASGU>
evalc('[~, ~, ~, info] = crfdr(problem, 2, ''max_evaluations'', 5);');
[message, identifier] = lastwarn();
assert(strcmp(identifier, 'crfdr:limit') && ~isempty(strfind(message, 'max_evaluations')) && info.value_calls <= 5);
end

function messages_name_the_remedy()
for problem = {struct('size', [2 2], 'f', @(X) 1, 'gradient', @(X) X + 1i), struct('size', [2 2], 'cost', @(X) 1, 'egrad', @(X) 1i * eye(2)), ...
               struct('size', [2 2], 'lifted', @(L, R) deal(1, L + 1i, R))}
    raises('crfdr:invalid_argument', 'option ''structure''', @() crfdr(problem{1}, 1));
end
raises('crfdr:invalid_argument', 'option ''structure''', @() crfdr(eye(2), 1, 'start', {[1i; 1], [1; 1]}));
raises('crfdr:unknown_name', '"cost"; see help', @() crfdr(eye(2), 1, 'cost', 1));
raises('crfdr:unknown_name', 'did you mean "max_evaluations"', @() crfdr(eye(2), 1, 'maxeval', 1));
raises('crfdr:unknown_name', 'did you mean "structure"', @() crfdr(eye(2), 1, 'structur', 'psd'));
end

function [value, dL, dR] = ill_conditioned(L, R)
w = logspace(0, 3, 40)';
E = L * R' - cos((1:40)' * (1:30));
value = sum(sum(w .* E .^ 2)) / 2;
dL = (w .* E) * R;
dR = (w .* E)' * L;
end

function the_cost_of_a_function_of_the_factors_is_guessed()
solve = @(varargin) crfdr(struct('size', [40 30], 'lifted', @ill_conditioned), 3, varargin{:});
[~, ~, ~, guessed] = solve();
[~, ~, ~, as_compiled] = solve('evaluation_seconds', 0);
assert(guessed.value_calls < as_compiled.value_calls);
end
