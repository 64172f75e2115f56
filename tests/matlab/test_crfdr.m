function test_crfdr(fertility_objective)
% Runs from the project's root. The argument is what C finds on the fertility table.
undetermined_answers_come_with_a_warning();
a_limit_comes_with_a_warning();
warning('off', 'crfdr:undetermined');
warning('off', 'crfdr:limit');
each_data_form_gives_what_c_gives(fertility_objective);
each_function_form_escapes_the_trap();
a_function_that_gives_both_is_called_once_for_each_point();
weights_starts_history_and_the_log();
an_error_in_a_function_comes_back_as_it_was();
a_raw_table_and_new_rows();
progress_stops_a_solve_only_with_what_it_returns();
the_last_failure_outlasts_a_success();
a_start_is_truncated_and_an_array_is_gathered();
the_options_come_as_a_struct();
predictions_at_positions();
gradients_and_points_can_be_checked();
a_preconditioner_saves_iterations();
each_form_takes_a_structure();
a_value_is_real_if_its_imaginary_part_is_rounding();
mistakes_have_identifiers();
messages_speak_matlab();
disp('the MATLAB binding passed');
end

function each_data_form_gives_what_c_gives(expected)
t = dlmread('data/fertility.mtx', ' ', 4, 0);
A = sparse(t(:, 1), t(:, 2), t(:, 3), 219, 54);
holes = full(A);
holes(holes == 0) = NaN;
for problem = {A, holes, struct('size', [219 54], 'rows', int32(t(:, 1)), 'cols', t(:, 2)', 'values', t(:, 3))}
    [U, S, V, info] = crfdr(problem{1}, 8, struct('nuclear', 0.3));
    X = U * S * V';
    assert(strcmp(info.status, 'converged') && abs(info.value - expected) < 1e-5);
    assert(abs(norm(X(A ~= 0) - nonzeros(A))^2 / 2 + 0.3 * trace(S) - info.value) < 1e-9);
end
end

function undetermined_answers_come_with_a_warning()
assert(isempty(evalc('crfdr([1 2; 2 4; 3 NaN], 1);')));
evalc('crfdr([1 2; 2 4; NaN NaN], 1);');
[message, identifier] = lastwarn();
assert(strcmp(identifier, 'crfdr:undetermined') && ~isempty(strfind(message, 'No sample lies in 1 row')));
end

function a_limit_comes_with_a_warning()
for limit = {'max_iterations', 'max_seconds'}
    lastwarn('');
    evalc('crfdr(magic(6), 2, limit{1}, 0);');
    [message, identifier] = lastwarn();
    assert(strcmp(identifier, 'crfdr:limit') && ~isempty(strfind(message, limit{1})));
end
end

function say_nothing(~)
end

function progress_stops_a_solve_only_with_what_it_returns()
for progress = {@(p) fprintf('.'), @(p) fprintf('%d\n', p.iteration), @say_nothing, @(p) disp(p), @(p) 0, @(p) []}
    evalc('[~, ~, ~, info] = crfdr(magic(6), 2, ''progress'', progress{1});');
    assert(strcmp(info.status, 'converged'));
end
for answer = [1 2 -1]
    [~, ~, ~, info] = crfdr(magic(6), 2, 'progress', @(p) answer);
    assert(strcmp(info.status, 'stopped'));
end
end

function the_last_failure_outlasts_a_success()
fails('mine:stop', 'enough', magic(4), 2, 'progress', @(p) fail_with('mine:stop', 'enough'));
crfdr(eye(2), 1);
assert(size(crfdr('failed'), 1) == 4 && size(crfdr('last'), 1) == 2);
end

function a_start_is_truncated_and_an_array_is_gathered()
[U, S, V] = crfdr(magic(5), 2, 'start', {diag([1 5 2 4 3]), eye(5)}, 'max_iterations', 0);
assert(norm(U * S * V' - diag([0 5 0 4 0])) < 1e-12);
[~, S] = crfdr(remote_array(diag([3 2 1])), 1);
assert(abs(S - 3) < 1e-9);
end

function the_options_come_as_a_struct()
assert(isempty(evalc('o = crfdr(''options'');')));
assert(o.tolerance == 1e-6 && strcmp(o.method, 'auto') && o.max_seconds == Inf && o.target_value == -Inf);
o.nuclear = 0.5;
[~, S, ~, info] = crfdr(diag([3 2 1]), 2, o);
assert(norm(S - diag([2.5 1.5])) < 1e-5 && isequal(info.options, {'nuclear', 0.5}));
end

function predictions_at_positions()
[fit{1:4}] = crfdr([1 110; 2 120; 3 130; 4 NaN], 1, 'offsets', 'columns', 'scale', 'columns', 'tolerance', 1e-10);
assert(norm(crfdr_predict(fit{:}, [4 1; 2 3], [2 1; 2 1]) - [140 1; 120 3]) < 1e-6);
assert(isempty(crfdr_predict(fit{:}, [], [])));
raises('crfdr:invalid_argument', 'cols(2) is 3, but must be from 1 to 2', @() crfdr_predict(fit{:}, [1 1], [1 3]));
raises('crfdr:size', 'cols', @() crfdr_predict(fit{:}, [1 1], 1));
sums = (1:3)' + [10 20 40];
[fit{1:4}] = crfdr(sums, 1, 'offsets', 'both', 'offset_ridge', 0, 'nuclear', 100);
assert(norm(crfdr_predict(fit{:}, [1 3], [3 1]) - [41 13]) < 1e-4);
end

function gradients_and_points_can_be_checked()
for problem = trap_forms()
    assert(crfdr_check_gradient(problem{1}, 2) < 1e-6);
end
assert(crfdr_check_gradient(struct('size', [2 2], 'f', @(X) sum(X(:)), 'gradient', @(X) 2 * ones(2)), 1) > 0.1);
% At diag(3, 0, 0) the gradient is -diag(0, 2, 1), of which each spare rank reaches one entry.
at = {[3; 0; 0], [1; 0; 0]};
measures = arrayfun(@(bound) crfdr_measure_stationarity(diag([3 2 1]), bound, 'start', at), 1:3);
assert(norm(measures - [0 2 sqrt(5)]) < 1e-9);
end

function z = solve_weighted(w, basis, block, transpose)
if transpose
    z = block / (basis' * (w .* basis));
else
    z = block ./ w;
end
end

function a_preconditioner_saves_iterations()
w = logspace(0, 4, 12)';
A = [sin(1:12); cos(2 * (1:12))]' * [1:7; (1:7) .^ -1];
problem = struct('size', [12 7], 'f', @(X) sum(sum(w .* (X - A) .^ 2)) / 2, 'gradient', @(X) w .* (X - A));
[~, ~, ~, plain] = crfdr(problem, 2, 'tolerance', 1e-10);
[U, S, V, info] = crfdr(problem, 2, 'tolerance', 1e-10, 'preconditioner', @(varargin) solve_weighted(w, varargin{:}));
assert(norm(U * S * V' - A) < 1e-5 && info.iterations < plain.iterations / 2);
fails('crfdr:size', 'result of preconditioner', problem, 2, 'preconditioner', @(varargin) 1);
end

function messages_speak_matlab()
triplets = struct('size', [2 2], 'rows', [1 0], 'cols', [1 1], 'values', [1 2]);
fails('crfdr:invalid_argument', 'rows(2) is 0, but must be from 1 to 2; all indices would fit if they counted from 0', triplets, 1);
fails('crfdr:invalid_argument', 'values(3) is inf', [1 Inf; 2 3], 1);
fails('crfdr:invalid_argument', 'must be column_major', magic(4), 2, 'factor_layout', 'row_major');
fails('crfdr:bad_gradient', 'entry 4 of', struct('size', [2 2], 'f', @(X) sum(X(:)), 'gradient', @(X) [1 1; 1 NaN]), 1);
fails('crfdr:invalid_argument', 'takes a number, not', eye(2), 1, 'ridge', 'high');
fails('crfdr:size', 'weights must be 3-by-3', speye(3), 1, 'weights', ones(2));
fails('crfdr:unknown_name', 'did you mean "weights"', eye(2), 1, 'wieghts', ones(2));
fails('crfdr:unknown_name', 'did you mean "max_iterations"', eye(2), 1, struct('MaxIter', 3));
fails('crfdr:unknown_name', 'did you mean "tolerance"', eye(2), 1, 'tol', 1);
fails('crfdr:unknown_name', 'did you mean "options"', 'option');
fails('crfdr:invalid_argument', 'did you mean "gradient"', struct('size', [2 2], 'f', @sum, 'grad', @sum), 1);
end

function forms = trap_forms()
f = @(x) ((x(1) - 1)^2 + x(4)^2 + (x(2)^2 + x(5)^2) / 4) / 2 + x(9)^4 / 4 - (x(9) + 1)^2 / 2;
g = @(x) [x(1) - 1, x(4), 0; x(2) / 4, x(5) / 4, 0; 0, 0, x(9)^3 - x(9) - 1];
[rows, cols] = find(ones(3));
forms = {struct('size', [3 3], 'f', f, 'gradient', g), ...
         struct('size', [3 3], 'rows', rows, 'cols', cols, 'f', f, 'gradient', @(x) reshape(g(x), 9, 1)), ...
         struct('size', [3 3], 'f', @(L, R) f(L * R'), 'product', @(L, R, B, t) ((1 - t) * g(L * R') + t * g(L * R')') * B), ...
         struct('size', [3 3], 'f', @(X) deal(f(X), g(X)), 'gradient', true), ...
         struct('size', [3 3], 'rows', rows, 'cols', cols, 'f', @(x) deal(f(x), reshape(g(x), 9, 1)), 'gradient', true), ...
         struct('size', [3 3], 'lifted', @(L, R) deal(f(L * R'), g(L * R') * R, g(L * R')' * L))};
end

function [value, G] = recorded_distance(points, A, X)
points(points.Count + 1) = X;
G = X - A;
value = norm(G, 'fro')^2 / 2;
end

function a_function_that_gives_both_is_called_once_for_each_point()
A = cos((1:6)' * (1:5));
points = containers.Map('KeyType', 'double', 'ValueType', 'any');
[~, S, ~, info] = crfdr(struct('size', [6 5], 'f', @(X) recorded_distance(points, A, X), 'gradient', true), 2);
expected = svd(A);
seen = values(points);
assert(norm(diag(S) - expected(1:2)) < 1e-4 && numel(seen) < info.value_calls);
assert(~any(cellfun(@isequal, seen(2:end), seen(1:end - 1))));
fails('crfdr:size', 'output 2 of f is 5-by-6', struct('size', [6 5], 'f', @(X) deal(1, X'), 'gradient', true), 2);
fails('crfdr:size', 'output 2 of lifted', struct('size', [6 5], 'lifted', @(L, R) deal(1, R, L)), 2);
end

function each_function_form_escapes_the_trap()
for problem = trap_forms()
    [U, S, V, info] = crfdr(problem{1}, 2, 'start', {[2 0; 0 1; 0 0], eye(3, 2)});
    assert(abs(info.value + 1.9322578845) < 1e-9 && norm(U * S * V' - diag([1 0 1.3247179572])) < 1e-5);
end
end

function weights_starts_history_and_the_log()
A = [1 2 3; 2 4 6; 3 6 9; 4 8 100];
W = [ones(3); 1 1 0];
for problem = {A, sparse(A)}
    [U, S, V, info] = crfdr(problem{1}, 1, 'weights', W, 'tolerance', 1e-10);
    assert(norm(U * S * V' - (1:4)' * (1:3)) < 1e-7);
end
assert(isequal(info.history.iteration, (1:info.iterations)') && all(diff(info.history.value) <= 0));
[~, ~, ~, info] = crfdr(A, 1, 'weights', W, 'start', {U, S, V});
assert(info.iterations == 0 && isempty(info.history.rank));
[~, ~, ~, info] = crfdr(A, 1, 'weights', W, 'progress', @(p) p.iteration == 2);
assert(strcmp(info.status, 'stopped') && info.iterations == 2);
[U, S, V] = crfdr(sparse(4, 3), 2);
assert(isequal(U * S * V', zeros(4, 3)));
assert(isempty(evalc('crfdr(A, 1);')) && ~isempty(strfind(evalc('crfdr(A, 1, ''verbose'', true);'), 'converged')));
assert(~isempty(strfind(evalc('crfdr(''options'')'), 'huber_threshold')) && ~isempty(strfind(help('crfdr'), 'MAX_RANK')));
end

function a_raw_table_and_new_rows()
filled = @(U, S, V, info) info.column_offsets' + info.column_scales' .* (info.row_offsets + U * S * V');
[fit{1:4}] = crfdr([1 110; 2 120; 3 130; 4 NaN], 1, 'offsets', 'columns', 'scale', 'columns', 'tolerance', 1e-10);
assert(norm(filled(fit{:}) - [1:4; 110:10:140]') < 1e-6);
for rows = {[7 NaN; NaN 100], sparse([7 0; 0 100])}
    [fresh{1:4}] = crfdr_fold_in(rows{1}, fit{2:4});
    assert(norm(filled(fresh{:}) - [7 170; 0 100]) < 1e-6);
end
counts = mod((1:12)' * (1:9), 5) + (1:12)';
W = 1 + mod((1:12)' + (1:9), 2);
for nuclear = {'auto', 1e6}
    [fit{1:4}] = crfdr(counts, 3, 'weights', W, 'loss', 'poisson', 'offsets', 'both', 'nuclear', nuclear{1}, 'tolerance', 1e-9);
    [fresh{1:4}] = crfdr_fold_in(counts(2, :), fit{2:4}, W(2, :));
    assert(norm(filled(fresh{:}) - [0 1 zeros(1, 10)] * filled(fit{:})) < 1e-5);
end
counts(triu(true(12, 9), 4)) = NaN;
[fit{1:4}] = crfdr(counts, 3, 'nuclear', 1, 'nuclear_knee', 30, 'nuclear_balance', 1, 'tolerance', 1e-9);
[fresh{1:4}] = crfdr_fold_in(counts(2, :), fit{2:4});
assert(fit{4}.row_counts(2) == 5 && norm(filled(fresh{:}) - [0 1 zeros(1, 10)] * filled(fit{:})) < 1e-5);
end

function y = fail_at(count, fatal, y)
count('calls') = count('calls') + 1;
if count('calls') == fatal
    error('mine:boom', '100%% mine');
end
end

function an_error_in_a_function_comes_back_as_it_was()
forms = trap_forms();
for form = forms(1:3)
    for fatal = 3:8
        count = containers.Map({'calls'}, {0});
        problem = form{1};
        problem.f = @(varargin) fail_at(count, fatal, form{1}.f(varargin{:}));
        fails('mine:boom', '100% mine', problem, 2, 'start', {[2 0; 0 1; 0 0], eye(3, 2)});
        [U, S, V, info] = crfdr('last');
        assert(count('calls') == fatal && strcmp(info.status, 'failed'));
        [~, ~, ~, info] = crfdr(problem, 2, 'start', {U, S, V});
        assert(abs(info.value + 1.9322578845) < 1e-9);
    end
end
fails('mine:stop', 'enough', setfield(forms{4}, 'f', @(X) fail_with('mine:stop', 'enough')), 2);
fails('mine:stop', 'enough', setfield(forms{6}, 'lifted', @(L, R) fail_with('mine:stop', 'enough')), 2);
fails('mine:stop', 'enough', magic(4), 2, 'progress', @(p) fail_with('mine:stop', 'enough'));
end

function varargout = fail_with(varargin)
varargout = {};
error(varargin{:});
end

function mistakes_have_identifiers()
forms = trap_forms();
triplets = struct('size', [2 2], 'rows', [1 2], 'cols', [1 2], 'values', [1 2]);
fails('crfdr:invalid_argument', 'max_rank is 5', eye(3), 5);
fails('crfdr:invalid_argument', 'whole', eye(3), 1.5);
fails('crfdr:invalid_argument', 'real', eye(3) * 1i, 1, 'structure', 'general');
fails('crfdr:invalid_argument', 'real', speye(3) * 1i, 1, 'structure', 'general');
fails('crfdr:invalid_argument', 'cell', {1}, 1);
fails('crfdr:invalid_argument', 'pairs', eye(3), 1, 'ridge');
fails('crfdr:invalid_argument', 'fields', rmfield(triplets, 'cols'), 1);
fails('crfdr:invalid_argument', 'is 3', setfield(triplets, 'rows', [1 3]), 1);
fails('crfdr:invalid_argument', 'function handle', setfield(forms{1}, 'f', 3), 1);
fails('crfdr:invalid_argument', 'result of f', setfield(forms{1}, 'f', @(x) 'text'), 1);
fails('crfdr:unknown_name', '"tolerance"', eye(3), 1, 'tolerence', 1);
fails('crfdr:invalid_setup', 'nuclear', eye(3), 1, 'nuclear', 1, 'method', 'pgd');
fails('crfdr:size', 'values', setfield(triplets, 'values', 1:3), 1);
fails('crfdr:size', 'weights', eye(3), 1, 'weights', ones(2));
fails('crfdr:size', 'start', eye(3), 1, 'start', {ones(3, 1), ones(2, 1)});
fails('crfdr:size', 'result of gradient is 2-by-2', setfield(forms{1}, 'gradient', @(x) eye(2)), 1);
fails('crfdr:bad_gradient', 'NaN', setfield(forms{1}, 'gradient', @(x) NaN(3)), 1);
end

function each_form_takes_a_structure()
% The eigenvalues of A are 3, -1 and -2, so the nearest matrix of rank 2 differs from the nearest that is semidefinite.
A = [1 2i 0; -2i 1 0; 0 0 -2];
best = {[1.5 1.5i 0; -1.5i 1.5 0; 0 0 -2], [1.5 1.5i 0; -1.5i 1.5 0; 0 0 0]};
f = @(X) norm(X - A, 'fro')^2 / 2;
slope = @(L, R, B, flip) ((L * R' - A) * ~flip + (L * R' - A)' * flip) * B;
[i, j] = ndgrid(1:3);
forms = {A, struct('size', [3 3], 'rows', i(:), 'cols', j(:), 'values', A(:)), ...
         struct('size', [3 3], 'f', f, 'gradient', @(X) X - A), ...
         struct('size', [3 3], 'f', @(X) deal(f(X), X - A), 'gradient', true), ...
         struct('size', [3 3], 'f', @(L, R) f(L * R'), 'product', slope), ...
         struct('size', [3 3], 'lifted', @(L, R) deal(f(L * R'), slope(L, R, R, 0), slope(L, R, L, 1)))};
names = {'complex', 'hermitian_psd'};
for form = forms
    for k = 1:2
        [U, S, V, info] = crfdr(form{1}, 2, 'structure', names{k});
        assert(norm(U * S * V' - best{k}) < 1e-5 && abs(crfdr_predict(U, S, V, info, 1, 2) - 1.5i) < 1e-5);
        assert(crfdr_measure_stationarity(form{1}, 2, 'structure', names{k}, 'start', {U, S, V}) < 1e-5);
    end
end
[~, S, V, info] = crfdr(A, 2, 'structure', 'psd');
assert(strcmp(info.structure, 'hermitian_psd'));
raises('crfdr:invalid_argument', 'only a general', @() crfdr_fold_in([1 2 3], S, V, info));
[U, S, V, info] = crfdr(diag([2 -3]), 1, 'structure', 'psd');
assert(abs(S - 2) < 1e-9 && isreal(U) && isequal(U, V));
[~, ~, ~, info] = crfdr(A, 2);
assert(strcmp(info.structure, 'complex'));
fails('crfdr:invalid_argument', 'real', A, 2, 'structure', 'general');
fails('crfdr:invalid_argument', 'result of gradient must be a real', forms{3}, 2);
fails('crfdr:unknown_name', '"psd"', A, 2, 'structure', 'spd');
end

function forms = complex_valued_forms(A, precision, extra)
% |X - A|^2 / 2, multiplied out in that precision. So its real part cancels at A, and its imaginary part is rounding.
B = cast(A, precision);
value = @(Y) (Y(:)' * Y(:) + B(:)' * B(:)) / 2 - trace(B * Y) + 1i * eps(precision) * norm(A)^2;
f = @(X) value(cast(X, precision)) + extra(X);
slope = @(L, R, block, flip) ((L * R' - A) * ~flip + (L * R' - A)' * flip) * block;
[i, j] = ndgrid(1:3);
forms = {struct('size', [3 3], 'f', f, 'gradient', @(X) X - A), ...
         struct('size', [3 3], 'f', @(X) deal(f(X), X - A), 'gradient', true), ...
         struct('size', [3 3], 'rows', i(:), 'cols', j(:), 'f', @(x) f(reshape(x, 3, 3)), 'gradient', @(x) x - A(:)), ...
         struct('size', [3 3], 'f', @(L, R) f(L * R'), 'product', slope), ...
         struct('size', [3 3], 'lifted', @(L, R) deal(f(L * R'), slope(L, R, R, 0), slope(L, R, L, 1)))};
end

function a_value_is_real_if_its_imaginary_part_is_rounding()
options = struct('structure', 'hermitian_psd', 'tolerance', 1e-3);
for scale = [1e-6 1 1e6]
    Y = sqrt(scale / 2) * [sqrt(3) 1; -sqrt(3) * 1i 1i; 0 0];
    A = scale * [2 1i 0; -1i 2 0; 0 0 0];
    for form = [complex_valued_forms(A, 'double', @(X) 0), complex_valued_forms(A, 'single', @(X) 0)]
        for start = {[], {Y, Y}}
            [U, S, V] = crfdr(form{1}, 2, options, 'start', start{1});
            assert(norm(U * S * V' - A) < 1e-2 * norm(A));
        end
    end
    for form = complex_valued_forms(A, 'double', @(X) 0.01i * scale * trace(X))
        % Without a tolerance, the solve takes enough values to know the size of f.
        fails('crfdr:invalid_argument', 'must be real', form{1}, 2, options, 'tolerance', 0);
    end
end
A = diag([2 1 0]);
for form = complex_valued_forms(A, 'double', @(X) 0)
    [U, S, V] = crfdr(form{1}, 2);
    assert(isreal(U) && norm(U * S * V' - A) < 1e-5);
end
for form = complex_valued_forms(A, 'double', @(X) 1i)
    raises('crfdr:invalid_argument', 'must be real', @() crfdr_measure_stationarity(form{1}, 2));
end
for outside = [complex(Inf, NaN), complex(0, Inf)]
    for form = complex_valued_forms(A, 'double', @(X) outside)
        fails('crfdr:outside_domain', 'start', form{1}, 2);
    end
end
end

function fails(identifier, words, varargin)
raises(identifier, words, @() crfdr(varargin{:}));
end
