# The forms that Optim and Zygote give a function, checkpoints, and messages that name the remedy.

const WAVES = [cos(i * j) for i in 1:8, j in 1:6]
const EMPHASIS = [1.0 + (i + 3j) % 7 for i in 1:8, j in 1:6]

misfit(X, A = WAVES) = sum(vec(EMPHASIS) .* abs2.(vec(X) - vec(A))) / 2
misfit_slope(X, A = WAVES) = reshape(vec(EMPHASIS) .* (vec(X) - vec(A)), size(X))
plain_problem(A = WAVES) = DenseObjective(X -> (misfit(X, A), misfit_slope(X, A)), size(A))

function with_intercepts(X, t)
    G = misfit_slope(X .+ t')
    misfit(X .+ t') + norm(X)^2 / 2, G + X, vec(sum(G, dims = 1))
end

optim_form(A = WAVES) = function (F, G, X)
    G === nothing || (G .= misfit_slope(X, A))
    F === nothing ? nothing : misfit(X, A)
end

# As `only_fg!` of Optim makes it.
struct InplaceObjective
    fdf::Any
end

@testset "fg! gives what the other forms give" begin
    expected = crfdr(plain_problem(), 2)
    @test crfdr(DenseObjective(optim_form(), (8, 6)), 2) == expected
    @test crfdr(DenseObjective(InplaceObjective(optim_form()), (8, 6)), 2) == expected
    sampled = SampledObjective(optim_form(), repeat(1:8, 6), repeat(1:6, inner = 8), (8, 6))
    @test Crfdr.check_gradient(sampled, 2) < 1e-6
    A = WAVES + im * reverse(WAVES, dims = 1)
    @test crfdr(DenseObjective(optim_form(A), (8, 6)), 2; structure = :complex) == crfdr(plain_problem(A), 2; structure = :complex)
    function fg!(F, G, dt, X::Matrix{Float64}, t)
        value, to_X, to_t = with_intercepts(X, t)
        G === nothing || (G .= to_X; dt .= to_t)
        value
    end
    fits = [crfdr(DenseObjective(f, (8, 6)), 2; parameters = ones(6)) for f in (fg!, with_intercepts)]
    @test fits[1] == fits[2] && fits[1].parameters == fits[2].parameters
end

@testset "fg! copies no matrix" begin
    n = 500
    function fg!(F, G, X)
        G === nothing || (G .= X .- 1)
        sum(x -> (x - 1)^2, X) / 2
    end
    solve() = crfdr(DenseObjective(fg!, (n, n)), 1)
    @test solve()[n, n] ≈ 1
    @test @allocated(solve()) < 8n^2 / 2
end

@testset "the mistakes of an fg! are named, and its exceptions own their arrays" begin
    @test occursin("must return the value", said(() -> crfdr(DenseObjective((F, G, X) -> nothing, (2, 2)), 1)))
    @test occursin("gradient", said(() -> crfdr(DenseObjective((F, G, X) -> 1.0, (2, 2)), 1)))
    address = Ref{Ptr{Float64}}()
    fg!(F, G, X) = (address[] = pointer(X); throw(DomainError(X)))
    failure = try crfdr(DenseObjective(fg!, (2, 2)), 1) catch thrown; thrown end
    @test failure.val == zeros(2, 2) && pointer(failure.val) != address[]
end

@testset "Zygote's (val, grad) is taken, with nothing for zero" begin
    lifted(L, R) = (G = misfit_slope(L * R'); (misfit(L * R'), G * R, G' * L))
    for wrap in (all -> (val = all[1], grad = all[2:end]), all -> (all[1], all[2:end]), all -> (val = (all[1], "more"), grad = all[2:end]))
        @test crfdr(DenseObjective(wrap ∘ plain_problem().f, (8, 6)), 2) == crfdr(plain_problem(), 2)
        @test crfdr(LiftedObjective(wrap ∘ lifted, (8, 6)), 2) == crfdr(LiftedObjective(lifted, (8, 6)), 2)
        fits = [crfdr(DenseObjective(f, (8, 6)), 2; parameters = ones(6)) for f in (wrap ∘ with_intercepts, with_intercepts)]
        @test fits[1].parameters == fits[2].parameters
    end
    A = [2.0 1; 1 2]
    of_left(L, R, t) = (val = norm(L * L' - A)^2 / 2, grad = (2 * (L * L' - A) * L, nothing, nothing))
    fit = crfdr(LiftedObjective(of_left, (2, 2)), 1; structure = :psd, parameters = [7])
    @test isapprox(fit, fill(1.5, 2, 2), atol = 1e-4) && fit.parameters == [7]
    @test rank(crfdr(DenseObjective(X -> (val = 1.0, grad = nothing), (2, 2)), 1)) == 0
    @test occursin("(value, dL, dR)", said(() -> crfdr(LiftedObjective((L, R) -> (val = 1.0, grad = (L,)), (2, 2)), 1)))
end

@testset "a progress function can copy the best point" begin
    function checkpoints(problem; keywords...)
        seen = []
        crfdr(problem, 2; progress = (p::Crfdr.Progress) -> push!(seen, Crfdr.best_point(p)), keywords...)
        @test length(seen) > 2
        round_trip(seen)
    end
    for (A, structure) in ((WAVES, :general), (WAVES + im * reverse(WAVES, dims = 1) .^ 2, :complex))
        @test all(best -> misfit(Matrix(best), A) ≈ best.info.value, checkpoints(plain_problem(A); structure = structure))
    end
    joint = checkpoints(DenseObjective(with_intercepts, (8, 6)); parameters = ones(6))
    @test all(best -> with_intercepts(Matrix(best), best.parameters)[1] ≈ best.info.value, joint)
    @test occursin("running", sprint(show, MIME("text/plain"), joint[1]))
    shifted = checkpoints(WAVES; weights = EMPHASIS, offsets = :columns)[end]
    @test occursin("X alone", said(() -> shifted[1, 1])) && occursin("X alone", said(() -> Matrix(shifted)))
    @test crfdr(WAVES, 2; weights = EMPHASIS, offsets = :columns, start = shifted).status == :converged
end

@testset "the best point is refused after its callback, and survives a solve inside it" begin
    kept = Crfdr.Progress[]
    function watch(p)
        @test all(earlier -> occursin("only during", said(() -> Crfdr.best_point(earlier))), kept)
        push!(kept, p)
        crfdr(EMPHASIS, 1; progress = _ -> @test misfit(Matrix(Crfdr.best_point(p))) ≈ p.value)
        length(kept) == 3 && throw(KeyError(:mine))
    end
    @test_throws KeyError crfdr(plain_problem(), 2; progress = watch)
    @test_throws ArgumentError Crfdr.best_point(kept[end])
end

@testset "max_evaluations holds and warns" begin
    calls = 0
    counted = DenseObjective(X -> (calls += 1; plain_problem().f(X)), (8, 6))
    result = @test_logs (:warn, r"max_evaluations") crfdr(counted, 2; max_evaluations = 5)
    @test result.status == :iteration_limit && calls <= 5
end

@testset "a complex gradient or start names the option structure" begin
    for problem in (plain_problem(im * WAVES), DenseObjective(optim_form(im * WAVES), (8, 6)), DenseObjective(sum, (G, X) -> G .= im, (2, 2)),
                    LiftedObjective((L, R) -> (1.0, L .+ im, R), (2, 2)), FactoredObjective((L, R) -> 1.0, (out, _...) -> out .= im, (2, 2)))
        @test occursin("structure = :complex", said(() -> crfdr(problem, 1)))
    end
    @test occursin("structure = :complex", said(() -> crfdr(ones(2, 2), 1; start = ([im, 1], [1, 1]))))
    @test_throws InexactError crfdr(DenseObjective(sum, (G, X) -> Int(0.5), (2, 2)), 1)
end

@testset "an unknown name is refused as that, whatever its value" for value in (1, :word, sum)
    @test occursin("max_evaluations", said(() -> crfdr(WAVES, 1; maxeval = value)))
    @test occursin("structure", said(() -> crfdr(WAVES, 1; structur = value)))
    @test occursin(r"^(?!.*did you mean).*unknown_name.*cost", said(() -> crfdr(WAVES, 1; cost = value)))
end

@testset "the cost of a function of the factors is guessed, unless it is given" begin
    w, A = 10 .^ range(0, 3, length = 200), [cos(i * j) + i * sin(j) / 50 for i in 1:200, j in 1:100]
    problem = LiftedObjective((L, R) -> (E = L * R' - A; (sum(w .* E .^ 2) / 2, (w .* E) * R, (w .* E)' * L)), size(A))
    values(; keywords...) = [p.value for p in crfdr(problem, 5; keywords...).history]
    @test values() == values(evaluation_seconds = Crfdr.guessed_seconds(problem, 5)) != values(evaluation_seconds = 0)
end
