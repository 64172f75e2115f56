# f is |X + t - A|^2 / 2 + |X|^2 / 2, with an intercept t for each column. The columns of CENTRED add up to 0 and its
# last is 0. So at rank 1, X is half of it and t is MEANS, also where a bound holds the last intercept a little off.
const CENTRED = [3.0, -3, 1, -1] * [2 1 0]
const MEANS = [1, -2, 0.5]

function intercepts(X, t, centred = CENTRED)
    E = reshape(X, 4, 3) .+ (t - MEANS)' .- centred
    (norm(E)^2 + norm(X)^2) / 2, reshape(E, size(X)) + X, real(vec(sum(E, dims = 1)))
end

function joint_forms(f)
    value(X, t) = f(X, t)[1]
    gradient!(G, dt, X, t) = foreach(copyto!, (G, dt), f(X, t)[2:3])
    product!(out, L, R, t, B, flip) = mul!(out, (flip ? adjoint : identity)(f(L * R', t)[2]), B)
    lifted(L, R, t) = let (v, G, dt) = f(L * R', t); (v, G * R, G' * L, dt) end
    rows, cols = repeat(1:4, 3), repeat(1:3, inner = 4)
    (DenseObjective(f, (4, 3)), DenseObjective(value, gradient!, (4, 3)), SampledObjective(f, rows, cols, (4, 3)),
     SampledObjective(value, gradient!, rows, cols, (4, 3)), LiftedObjective(lifted, (4, 3)),
     FactoredObjective((L, R, t) -> value(L * R', t), product!, (dt, L, R, t) -> dt .= f(L * R', t)[3], (4, 3)))
end

@testset "every form fits parameters within their bounds" begin
    for (structure, centred) in ((:general, CENTRED), (:complex, im * CENTRED))
        # It may overwrite its t.
        for form in joint_forms((X, t) -> (intercepts(X, t, centred), fill!(t, NaN))[1])
            keywords = (structure = structure, parameters = [0, 0, 0], bounds = (-5, [Inf, Inf, 0.25]))
            @test (@test_logs Crfdr.check_gradient(form, 1; keywords...)) < 1e-6
            result = crfdr(form, 1; keywords...)
            @test result.status == :converged
            @test result ≈ centred / 2 atol = 1e-4
            @test result.parameters ≈ [1, -2, 0.25] atol = 1e-4
        end
    end
end

@testset "a result resumes with its parameters, and the caller's start stays" begin
    problem, start = DenseObjective(intercepts, (4, 3)), zeros(3)
    result = crfdr(problem, 1; parameters = start, bounds = (nothing, 5))
    @test iszero(start) && isapprox(result.parameters, MEANS; atol = 1e-4)
    @test Crfdr.measure_stationarity(problem, 1; start = result, parameters = result.parameters) < 1e-3
    @test Crfdr.measure_stationarity(problem, 1; start = result, parameters = start) > 1
    @test isempty(crfdr(CENTRED, 1).parameters)
end

@testset "the gradient check warns of the wrong parameter" begin
    wrong = DenseObjective((X, t) -> (1, 1, Diagonal([1, 2, 1])) .* intercepts(X, t), (4, 3))
    @test (@test_logs (:warn, r"in entry 2:") Crfdr.check_gradient(wrong, 1; parameters = zeros(3))) > 0.01
end

@testset "mistakes with parameters are named" begin
    says(words, f = intercepts; keywords...) = occursin(words, said(() -> crfdr(DenseObjective(f, (4, 3)), 1; keywords...)))
    @test says("together with parameters"; bounds = (0, 1))
    @test says("parameters must be a vector of real numbers"; parameters = [im])
    @test says("bounds must be a tuple"; parameters = [0, 0], bounds = [(0, 1), (0, 1)])
    @test says("lower has size (2,), not (3,)"; parameters = zeros(3), bounds = ([0, 0], 1))
    @test says("parameters[2] is -2"; parameters = MEANS, bounds = (0, 1))
    @test says("(value, gradient, dt)", (X, t) -> intercepts(X, t)[1:2]; parameters = MEANS)
    @test says("dt has size (2,), not (3,)", (X, t) -> (0.0, X, [0, 0]); parameters = MEANS)
    unwritten = DenseObjective((X, t) -> 0.0, (G, dt, X, t) -> (G .= 0; dt[1:2] .= 0), (4, 3))
    @test occursin("entry 3", said(() -> crfdr(unwritten, 1; parameters = MEANS)))
    @test occursin("parameter_gradient!", said(() -> crfdr(FactoredObjective(+, +, (4, 3)), 1; parameters = MEANS)))
    @test occursin("need a callback objective", said(() -> crfdr(CENTRED, 1; parameters = MEANS)))
end
