using Crfdr, LinearAlgebra, SparseArrays, Test

trap(x) = ((x[1] - 1)^2 + x[4]^2 + (x[2]^2 + x[5]^2) / 4) / 2 + x[9]^4 / 4 - (x[9] + 1)^2 / 2
slope(x) = [x[1]-1 x[4] 0; x[2]/4 x[5]/4 0; 0 0 x[9]^3-x[9]-1]
const START = ([2 0; 0 1; 0 0], [1 0; 0 1; 0 0])

# `hook` runs first in every callback.
function trap_forms(hook)
    f(x) = (hook(); trap(x))
    gradient!(G, x) = (hook(); copyto!(G, slope(x)))
    product!(out, L, R, B, transpose) = (hook(); mul!(out, transpose ? slope(L * R')' : slope(L * R'), B))
    (DenseObjective(f, gradient!, (3, 3)), SampledObjective(f, gradient!, repeat(1:3, 3), repeat(1:3, inner = 3), (3, 3)),
     FactoredObjective((L, R) -> f(L * R'), product!, (3, 3)),
     DenseObjective(X -> (f(X), reshape(slope(X), 3, 3)), (3, 3)),
     SampledObjective(x -> (f(x), vec(slope(x))), repeat(1:3, 3), repeat(1:3, inner = 3), (3, 3)),
     LiftedObjective((L, R) -> (f(L * R'), slope(L * R') * R, slope(L * R')' * L), (3, 3)))
end

@testset "each data form gives what C gives on the fertility table" begin
    lines = split.(readlines(joinpath(@__DIR__, "..", "..", "..", "data", "fertility.mtx"))[5:end])
    rows, cols, values = ([parse(T, line[k]) for line in lines] for (k, T) in enumerate((Int, Int, Float64)))
    A = sparse(rows, cols, values, 219, 54)
    for problem in (A, copy(A')', Triplets(rows, cols, values, size(A)), replace(Matrix(A), 0 => NaN), replace(Matrix(A), 0 => missing))
        result = crfdr(problem, 8; nuclear = 0.3)
        @test result.status == :converged && result.info.value <= 188.39
        @test norm(getindex.(Ref(result), rows, cols) - values)^2 / 2 + 0.3 * sum(result.svd.S) ≈ result.info.value
        haskey(ENV, "OBJECTIVE_FROM_C") && @test result.info.value ≈ parse(Float64, ENV["OBJECTIVE_FROM_C"]) atol = 1e-5
    end
end

@testset "each function form escapes the trap while garbage is collected" begin
    for problem in trap_forms(() -> GC.gc(false))
        result = crfdr(problem, 2; start = START)
        @test result.info.value ≈ -1.9322578845 atol = 1e-9
        @test Matrix(result) ≈ Diagonal([1, 0, 1.3247179572]) atol = 1e-5
    end
end

@testset "an exception in a callback comes back, and the best point is kept" begin
    calls, mine = Ref(0), DomainError(1, "mine")
    for fatal in 1:12, problem in trap_forms(() -> (calls[] += 1) == fatal && throw(mine))
        calls[] = 0
        @test_throws mine crfdr(problem, 2; start = START)
        @test calls[] == fatal
        @test crfdr(problem, 2; start = Crfdr.last_failed()).info.value ≈ -1.9322578845 atol = 1e-9
    end
    @test_throws InterruptException crfdr([1 2; 3 4], 1; progress = _ -> throw(InterruptException()))
    @test_throws MethodError crfdr(DenseObjective(x -> "text", copyto!, (2, 2)), 1)
end

@testset "weights, starts, history and printing" begin
    A, W = [1 2 3; 2 4 6; 3 6 9; 4 8 100], [ones(3, 3); 1 1 0]
    for problem in (A, sparse(A))
        result = crfdr(problem, 1; weights = W, tolerance = 1e-10, method = :auto)
        @test Matrix(result.svd) ≈ (1:4) * (1:3)' atol = 1e-7
        @test [p.iteration for p in result.history] == 1:result.info.iterations
        @test crfdr(problem, 1; weights = W, start = result.svd).info.iterations == 0
        @test occursin("4×3 of rank 1, converged", repr("text/plain", result))
    end
    @test crfdr(A, 1; weights = W, progress = p -> p.iteration == 2).status == :stopped
    @test Matrix(crfdr(spzeros(4, 3), 2)) == zeros(4, 3)
    @test crfdr(sparse([1, 1, 2, 2], [1, 2, 1, 2], [2.0, 0, 0, 1]), 1).info.value ≈ 0.5
    @test :huber_threshold in first.(Crfdr.options())
    mktemp() do path, io
        redirect_stdout(() -> crfdr(A, 1; verbose = true), io)
        close(io)
        @test occursin("converged", read(path, String))
    end
end

@testset "an answer that the data cannot give comes with a warning" begin
    @test (@test_logs (:warn, r"No sample lies in 1 row") crfdr([1 2; 2 4; NaN NaN], 1)).info.undetermined == 1
    @test_logs crfdr([1 2; 2 4; 3 NaN], 1)
end

@testset "a raw table, and new rows" begin
    A = [1 110; 2 120; 3 130; 4 missing]
    result = crfdr(A, 1; offsets = :columns, scale = :columns, tolerance = 1e-10)
    @test result[4, 2] ≈ 140 && Matrix(result) ≈ [1:4 110:10:140]
    for rows in ([7 missing; NaN 100], sparse([7 0; 0 100]), Triplets([1, 2], [1, 2], [7, 100], (2, 2)))
        @test Matrix(fold_in(result, rows)) ≈ [7 170; 0 100]
    end
    counts, W = [(i * j) % 5 + i for i in 1:12, j in 1:9], [1 + (i + j) % 2 for i in 1:12, j in 1:9]
    for nuclear in (:auto, 1e6)
        fit = crfdr(counts, 3; weights = W, loss = :poisson, offsets = :both, nuclear = nuclear, tolerance = 1e-9)
        @test Matrix(fold_in(fit, counts; weights = W)) ≈ Matrix(fit) atol = 1e-5
    end
    uneven = [j - i < 4 ? counts[i, j] : NaN for i in 1:12, j in 1:9]
    balanced = crfdr(uneven, 3; nuclear = 1, nuclear_knee = 30, nuclear_balance = 1, tolerance = 1e-9)
    @test Matrix(fold_in(balanced, uneven)) ≈ Matrix(balanced) atol = 1e-5
    @test_throws DimensionMismatch fold_in(result, ones(1, 3))
    @test_throws ArgumentError fold_in(crfdr(trap_forms(() -> 0)[1], 2), ones(1, 3))
end

@testset "a function that gives both is called once for each point" begin
    A, points = [cos(i * j) for i in 1:6, j in 1:5], []
    result = crfdr(DenseObjective(X -> (push!(points, X); (norm(X - A)^2 / 2, X - A)), (6, 5)), 2)
    @test result.svd.S ≈ svdvals(A)[1:2] rtol = 1e-5
    @test all(points[2:end] .!= points[1:end-1]) && length(points) < result.info.value_calls
    @test_throws ArgumentError crfdr(DenseObjective(norm, (6, 5)), 2)
    @test_throws DimensionMismatch crfdr(DenseObjective(X -> (1.0, X'), (6, 5)), 2)
    @test_throws DimensionMismatch crfdr(LiftedObjective((L, R) -> (1.0, R, L), (6, 5)), 2)
    @test_throws ArgumentError crfdr(ones(6, 5), 2; factor_layout = :row_major)
end

include("habits.jl")
include("constraints.jl")
include("parameters.jl")
include("stored.jl")
include("pipelines.jl")

@testset "mistakes" begin
    code(work) = try work() catch failure; failure.code end
    @test code(() -> crfdr(ones(3, 3), 4)) == :invalid_argument
    @test code(() -> crfdr(ones(3, 3), 1; tolerence = 1)) == :unknown_name
    @test code(() -> crfdr(Triplets([4], [1], [1], (3, 3)), 1)) == :invalid_argument
    @test code(() -> crfdr(DenseObjective(trap, (G, x) -> slope(x), (3, 3)), 1)) == :bad_gradient
    @test_throws DimensionMismatch crfdr(Triplets([1, 2], [1], [1, 2], (3, 3)), 1)
    @test_throws DimensionMismatch crfdr(ones(3, 3), 1; weights = ones(2, 2))
    @test_throws DimensionMismatch crfdr(ones(3, 3), 1; start = (ones(3), ones(2)))
    @test_throws DimensionMismatch crfdr(SampledObjective(sum, (G, x) -> push!(G, 1), [1], [1], (3, 3)), 1)
    @test_throws ArgumentError crfdr(ones(3, 3), 1; ridge = [1])
end

@testset "structures" begin
    # The eigenvalues are 3, -1 and -2, so the nearest matrix of rank 2 differs from the nearest that is semidefinite.
    A = [1 2im 0; -2im 1 0; 0 0 -2]
    f, G = X -> norm(X - A)^2 / 2, (L, R) -> L * R' - A
    forms = (A, Triplets(repeat(1:3, 3), repeat(1:3, inner = 3), vec(A), (3, 3)), DenseObjective(X -> (f(X), X - A), (3, 3)),
             DenseObjective(f, (out, X) -> out .= X - A, (3, 3)),
             FactoredObjective((L, R) -> f(L * R'), (out, L, R, B, flip) -> out .= (flip ? G(L, R)' : G(L, R)) * B, (3, 3)),
             LiftedObjective((L, R) -> (f(L * R'), G(L, R) * R, G(L, R)' * L), (3, 3)))
    for form in forms, (structure, corner) in ((:complex, -2), (:hermitian_psd, 0))
        result, best = crfdr(form, 2; structure = structure), [1.5 1.5im 0; -1.5im 1.5 0; 0 0 corner]
        @test isapprox(collect(result), best, atol = 1e-5) && result.structure == structure
        @test all(turn -> isapprox(turn(result) * [1, im, 2], turn(best) * [1, im, 2], atol = 1e-5), (identity, adjoint, transpose))
        @test Crfdr.measure_stationarity(form, 2; structure = structure, start = result) < 1e-5
    end
    @test crfdr(A, 2).structure == :complex && crfdr(A, 2; structure = :psd).structure == :hermitian_psd
    @test crfdr([2 0; 0 -3], 1; structure = :psd) ≈ [2 0; 0 0]
    @test_throws ArgumentError crfdr(A, 2; structure = :general)
    @test_throws ArgumentError crfdr(A, 2; structure = :symmetric)
    @test_throws ArgumentError fold_in(crfdr(A, 2), ones(1, 3))
end
