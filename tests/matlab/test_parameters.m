function test_parameters()
% Further parameters. f is |X + t' - A|^2 / 2 + |X|^2 / 2, with an intercept t for each column. The columns of centred
% add up to 0 and its last is 0. So at rank 1, X is half of it and t is the means, but for a bound on the last.
every_form_finds_the_closed_form('general', 1);
every_form_finds_the_closed_form('complex', 1i);
a_fit_resumes_with_its_parameters();
the_gradient_check_warns_of_the_wrong_parameter();
mistakes_are_named();
disp('the MATLAB binding passed with parameters');
end

function A = centred()
A = [3; -3; 1; -1] * [2 1 0];
end

function [value, G, dt] = intercepts(X, t, phase)
E = reshape(X, 4, 3) + t' - [1 -2 0.5] - phase * centred();
value = (norm(E(:))^2 + norm(X(:))^2) / 2;
G = reshape(E, size(X)) + X;
dt = real(sum(E, 1));
end

function [G, dt] = slopes(X, t, phase)
[~, G, dt] = intercepts(X, t, phase);
end

function [value, dL, dR, dt] = lifted(L, R, t, phase)
[value, G, dt] = intercepts(L * R', t, phase);
dL = G * R;
dR = G' * L;
end

function out = product(L, R, t, B, transposed, phase)
G = slopes(L * R', t, phase);
if transposed
    G = G';
end
out = G * B;
end

function dt = factored_dt(L, R, t, phase)
[~, dt] = slopes(L * R', t, phase);
end

function problem = dense(f)
problem = struct('size', [4 3], 'f', f, 'gradient', true);
end

function every_form_finds_the_closed_form(structure, phase)
f = @(X, t) intercepts(X, t, phase);
gradient = @(X, t) slopes(X, t, phase);
[rows, cols] = find(ones(4, 3));
forms = {{'f', f, 'gradient', true}, {'f', f, 'gradient', gradient}, {'lifted', @(L, R, t) lifted(L, R, t, phase)}, ...
         {'rows', rows, 'cols', cols, 'f', f, 'gradient', true}, {'rows', rows, 'cols', cols, 'f', f, 'gradient', gradient}, ...
         {'f', @(L, R, t) f(L * R', t), 'product', @(varargin) product(varargin{:}, phase), ...
          'parameter_gradient', @(L, R, t) factored_dt(L, R, t, phase)}};
for form = forms
    given = {struct('size', [4 3], form{1}{:}), 1, 'structure', structure, 'parameters', [0 0 0], 'bounds', {-5, [Inf Inf 0.25]}};
    lastwarn('');
    assert(crfdr_check_gradient(given{:}) < 1e-6 && isempty(lastwarn()));
    [U, S, V, info] = crfdr(given{:});
    assert(strcmp(info.status, 'converged') && norm(U * S * V' - phase * centred() / 2) < 1e-4);
    assert(norm(info.parameters - [1; -2; 0.25]) < 1e-4);
end
end

function a_fit_resumes_with_its_parameters()
problem = dense(@(X, t) intercepts(X, t, 1));
[U, S, V, info] = crfdr(problem, 1, 'parameters', zeros(3, 1), 'bounds', {[], 5});
assert(norm(info.parameters - [1; -2; 0.5]) < 1e-4);
assert(crfdr_measure_stationarity(problem, 1, 'start', {U, S, V}, 'parameters', info.parameters) < 1e-3);
assert(crfdr_measure_stationarity(problem, 1, 'start', {U, S, V}, 'parameters', zeros(3, 1)) > 1);
[~, ~, ~, info] = crfdr(centred(), 1);
assert(isequal(size(info.parameters), [0 1]));
end

function [value, G, dt] = second_doubled(X, t)
[value, G, dt] = intercepts(X, t, 1);
dt(2) = 2 * dt(2);
end

function the_gradient_check_warns_of_the_wrong_parameter()
problem = dense(@second_doubled);
evalc('found = crfdr_check_gradient(problem, 1, ''parameters'', [0 0 0]);');
[message, identifier] = lastwarn();
assert(found > 0.01 && strcmp(identifier, 'crfdr:gradient') && ~isempty(strfind(message, 'in entry 2:')), message);
end

function mistakes_are_named()
with = @(varargin) @() crfdr(dense(@(X, t) intercepts(X, t, 1)), 1, varargin{:});
raises('crfdr:invalid_argument', 'together with parameters', with('bounds', {0, 1}));
raises('crfdr:invalid_argument', 'parameters must be a vector', with('parameters', eye(2)));
raises('crfdr:invalid_argument', 'parameters must be a real', with('parameters', 1i));
raises('crfdr:invalid_argument', 'bounds must be {lower, upper}', with('parameters', 0, 'bounds', [0 1]));
raises('crfdr:size', 'the lower of bounds is 2-by-1, but must be 3-by-1', with('parameters', [0 0 0], 'bounds', {[0 0], []}));
raises('crfdr:invalid_argument', 'parameters(2) is 2', with('parameters', [0 2 0], 'bounds', {0, 1}));

giving = @(dt) @() crfdr(dense(@(X, t) deal(0, X, dt)), 1, 'structure', 'complex', 'parameters', [0 0]);
raises('crfdr:size', 'output 3 of f is 3-by-1, but must be 2-by-1', giving([0 0 0]));
raises('crfdr:invalid_argument', 'output 3 of f must be a real', giving([0 1i]));
raises('crfdr:bad_gradient', 'entry 2', giving([0 NaN]));

factored = struct('size', [4 3], 'f', @plus, 'product', @plus);
raises('crfdr:invalid_argument', 'needs the field parameter_gradient', @() crfdr(factored, 1, 'parameters', 0));
factored.parameter_gradient = @plus;
raises('crfdr:invalid_argument', 'needs the option parameters', @() crfdr(factored, 1));
raises('crfdr:invalid_setup', 'need a callback objective', @() crfdr(centred(), 1, 'parameters', 0));
end
