const COSTS = [2.0 -1 0; -1 2 -1; 0 -1 2]
const PLANE = [1.0 2 0; 0 -1 3]
const TARGET = [1.0 0 2; 3 1 1]

stored_entries(A) = Triplets(findnz(sparse(A))..., size(A))
said(work) = try work() catch failure; sprint(showerror, failure) end

@testset "a linear objective under a trace finds the least eigenvalue" begin
    for C in (COSTS, sparse(COSTS), SymTridiagonal(COSTS), stored_entries(COSTS), Symmetric(sparse(triu(COSTS))))
        result = crfdr(LinearObjective(C), 2; structure = :psd, trace = 1)
        @test result.info.value ≈ 2 - sqrt(2) atol = 1e-6
        @test result.info.lower_bound ≈ 2 - sqrt(2) atol = 1e-4
        @test result.info.certified == 1 && isempty(result.multipliers)
    end
    # The eigenvector of -1 is (1, i), and that of the transpose is its conjugate.
    H = [1 2im; -2im 1]
    for C in (H, sparse(H), sparse(H)', transpose(sparse(conj(H))), view(sparse(H)', :, :))
        @test crfdr(LinearObjective(C), 1; structure = :psd, trace = 2) ≈ [1 -im; im 1] atol = 1e-4
    end
end

@testset "a unit diagonal sets three vectors at equal angles" begin
    result = crfdr(LinearObjective(ones(3, 3)), 3; structure = :psd, unit_diagonal = 1)
    @test result ≈ 1.5I - fill(0.5, 3, 3) atol = 1e-3
end

@testset "a projection on one constraint has its closed form" begin
    nearest = DenseObjective(X -> (norm(X - TARGET)^2 / 2, X - TARGET), (2, 3))
    row = reshape(PLANE, 1, 6)
    forms = (row, sparse(row), sparse(reshape(PLANE, 6, 1))', stored_entries(row), [PLANE], [sparse(PLANE)])
    # The level of the target is 3, and the plane's squared norm is 15.
    for (lower, upper, y) in ((0, 0, 0.2), (-Inf, [0], 0.2), ([6], Inf, -0.2), (0, 6, 0)), A in forms, problem in (nearest, TARGET)
        result = crfdr(problem, 2; constraints = (A, lower, upper))
        @test result.multipliers ≈ [y] atol = 1e-4
        @test result ≈ TARGET - y * PLANE atol = 1e-4
        @test result.status == :converged && result.info.violation < 1e-5
    end
    @test_throws ArgumentError fold_in(crfdr(TARGET, 2; constraints = (row, 0, 0)), ones(1, 3))
end

@testset "a complex constraint bounds the real inner product" begin
    target = [1+2im 0; 0 3]
    E = [im 0; 0 0]
    for A in (reshape(E, 1, 4), [E], sparse(reshape(conj(E), 4, 1))')
        result = crfdr(target, 2; constraints = (A, 0, 0))
        @test result ≈ [1 0; 0 3] atol = 1e-4
        @test result.multipliers ≈ [2] atol = 1e-4
    end
end

@testset "sparse input stays sparse" begin
    n = 100_000
    # The last two diagonal entries cost -1 and -2, and the last may take a quarter of the trace.
    costs = LinearObjective(sparse([n - 1, n], [n - 1, n], [-1.0, -2]))
    for corner in (Triplets([1], [n^2], [1], (1, n^2)), [sparse([n], [n], [1])], SparseMatrixCSC(n^2, 1, [1, 2], [n^2], [1.0])')
        result = crfdr(costs, 2; structure = :psd, trace = 1, constraints = (corner, -Inf, 0.25))
        @test result.info.value ≈ -1.25 atol = 1e-4
        @test result.multipliers ≈ [1] atol = 1e-3
    end
end

@testset "constraints that cannot be met warn, and no minimum is an error" begin
    result = @test_logs (:warn, r"cannot be met.*constraint [12]") crfdr(TARGET, 2; constraints = ([PLANE, PLANE], [0, 1], [0, 1]))
    @test result.status == :precision_limit
    @test occursin("(unbounded)", said(() -> crfdr(LinearObjective(-COSTS), 2; structure = :psd)))
end

@testset "mistakes in constraints are named" begin
    refusal(constraints) = said(() -> crfdr(TARGET, 2; constraints = constraints))
    @test occursin("has 5 columns, but must have 6", refusal((ones(1, 5), 0, 0)))
    @test occursin("constraint 2 has size (3, 2), not (2, 3)", refusal(([PLANE, PLANE'], 0, 0)))
    @test occursin("upper has size (2,), not (1,)", refusal(([PLANE], 0, [1, 2])))
    @test occursin("lower must be a real number", refusal(([PLANE], nothing, 0)))
    @test occursin("or a vector of matrices", refusal((ones(6), 0, 0)))
    @test occursin("a tuple (A, lower, upper)", refusal(ones(1, 6)))
    @test occursin("complex, but the structure is real", refusal(([im * PLANE], 0, 0)))
    @test occursin(r"lower\[2\] is 2.* upper\[2\]", refusal(([PLANE, PLANE], [0, 2], 1)))
    @test occursin("NaN", refusal(([NaN * PLANE], 0, 0)))
    @test_throws ArgumentError crfdr(LinearObjective(COSTS), 1; weights = COSTS)
end
