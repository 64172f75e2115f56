function problem = from_manopt(given, max_rank, has_parameters)
%FROM_MANOPT  Manopt's cost and egrad of a struct with U, S and V, as f and product of the factors.
unused = {'grad', 'costgrad', 'hess', 'ehess', 'precon'};
refuse_unknown('field', fieldnames(given), [{'M', 'size', 'cost', 'egrad'}, unused], 'crfdr:invalid_argument');
require(isscalar(given) && all(isfield(given, {'cost', 'egrad'})), ...
        'a problem in the form of Manopt needs cost and egrad; a Riemannian gradient cannot tell how to raise the rank');
require(~has_parameters, 'cost and egrad take no parameters: use f and product, or lifted');
for name = {'cost', 'egrad'}
    callback = given.(name{1});
    require(isa(callback, 'function_handle'), '%s must be a function handle', name{1});
    require(input_count(callback) <= 2, '%s must take X, or X and a store, but no StoreDB', name{1});
end
shape = shape_of(given);
[f, product] = as_factored(given.cost, given.egrad, shape, max_rank);
problem = struct('size', shape, 'f', f, 'product', product);
end

function shape = shape_of(given)
if isfield(given, 'size')
    shape = double(whole_numbers(given.size, 'size', 2))';
    return
end
require(isfield(given, 'M'), 'a problem with cost and egrad needs size = [m n], or M = fixedrankembeddedfactory(m, n, k)');
try
    tangent = given.M.zerovec([]);
    shape = [size(tangent.Up, 1), size(tangent.Vp, 1)];
catch
    require(false, 'M must come from fixedrankembeddedfactory');
end
end

function count = input_count(callback)
% Octave cannot tell for a built-in function.
try
    count = nargin(callback);
catch
    count = 1;
end
end

function [f, product] = as_factored(cost, egrad, shape, max_rank)
% The library asks for products only at the point of the latest value, so one call of egrad serves them all.
X = [];
G = [];
store = struct('shared', struct());
f = @value_at;
product = @times_gradient;

    function value = value_at(L, R)
        X = as_triplet(L, R, max_rank);
        G = [];
        store = struct('shared', store.shared);
        [value, store] = with_store(cost, X, store);
        value = numbers(true, value, 'the result of cost', [1 1]);
    end

    function out = times_gradient(~, ~, B, is_transposed)
        if isempty(G)
            [G, store] = with_store(egrad, X, store);
            G = as_factors(G, shape);
        end
        out = times_factors(G, B, is_transposed);
    end
end

function [result, store] = with_store(callback, X, store)
if input_count(callback) == 2
    shared = store.shared;
    [result, store] = callback(X, store);
    if ~isfield(store, 'shared')
        store.shared = shared;
    end
else
    result = callback(X);
end
end

function X = as_triplet(L, R, k)
% Code for a fixed rank may count on k orthonormal columns, so a lower rank shows as zeros in S.
[left, of_left] = qr([L, zeros(size(L, 1), k - size(L, 2))], 0);
[right, of_right] = qr([R, zeros(size(R, 1), k - size(R, 2))], 0);
[U, S, V] = svd(of_left * of_right');
X = struct('U', left * U, 'S', S, 'V', right * V);
end

function factors = as_factors(G, shape)
% The matrices whose product is the gradient. A sparse one stays sparse.
if isstruct(G)
    require(isscalar(G) && all(isfield(G, {'U', 'S', 'V'})), 'egrad must return a matrix, or a struct with U, S and V');
    inner = [size(G.U, 2), size(G.V, 2)];
    factors = {numbers(true, G.U, 'the U of egrad', [shape(1) inner(1)]), numbers(true, G.S, 'the S of egrad', inner), ...
               numbers(true, G.V, 'the V of egrad', [shape(2) inner(2)])'};
elseif isnumeric(G) && ~isobject(G) && issparse(G) && isequal(size(G), shape)
    factors = {G};
else
    factors = {numbers(true, G, 'the result of egrad', shape)};
end
end

function B = times_factors(factors, B, is_transposed)
for k = 1:numel(factors)
    if is_transposed
        B = factors{k}' * B;
    else
        B = factors{end + 1 - k} * B;
    end
end
end
