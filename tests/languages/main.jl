using Crfdr

A = [0 0 1; 3 0 0; 0 0 0; 0 2 0]
function f(X, t)
    G = X - t[1] * A
    (sum(abs2, G) + (t[1] - 4)^2) / 2, G, [t[1] - 4 - sum(G .* A)]
end
fit = crfdr(DenseObjective(f, size(A)), 2; parameters = [0.0], constraints = ([A], -Inf, 13), tolerance = 1e-8)
println(join(round.([fit.info.value; fit.parameters; fit.multipliers]; digits = 7), " "))
