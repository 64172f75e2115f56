struct Unheard <: AbstractMatrix{Float64}
    parent::SparseMatrixCSC
end
Base.parent(A::Unheard) = A.parent
Base.size(A::Unheard) = size(A.parent)
Base.getindex(A::Unheard, i::Int, j::Int) = A.parent[i, j]

@testset "a wrapped sparse matrix keeps its unknown entries and its stored zeros" begin
    truth = [1, 2, 3, 4] * [1 0 2 3]
    known = [(i, j) for i in 1:4, j in 1:4 if (i, j) != (4, 4)]
    A = sparse(first.(known), last.(known), [Float64(truth[at...]) for at in known])
    for wrap in (B -> view(B, :, :), B -> view(B, 2:4, [4, 2, 1]), B -> view(B', 1:4, 2:4), B -> view(B, :, 2:4)',
                 B -> PermutedDimsArray(B, (2, 1)), B -> reshape(reshape(B, 2, 8), 4, 4))
        result = @test_logs crfdr(wrap(A), 1; tolerance = 1e-10)
        @test result ≈ wrap(truth) atol = 1e-6
    end
    model = crfdr(A, 1; tolerance = 1e-10)
    @test fold_in(model, view(A, 4:4, :)) ≈ truth[4:4, :] atol = 1e-6
    @test crfdr(Symmetric(sparse([1.0 2; 0 0])), 1; tolerance = 1e-10)[2, 2] ≈ 4 atol = 1e-6
    @test crfdr((im * A)', 1; tolerance = 1e-10) ≈ -im * truth' atol = 1e-6
    @test_throws ArgumentError crfdr(Unheard(A), 1)
end

@testset "a result is the matrix of its predictions" begin
    A = [i + 10j + i^2 * sin(j) for i in 1:6, j in 1:5]
    r = crfdr(A, 2; offsets = :both, scale = :columns, tolerance = 1e-12)
    U, S, V = r
    X = r.column_offsets' .+ r.column_scales' .* (r.row_offsets .+ U * Diagonal(S) * V')
    @test X ≈ A atol = 1e-5
    @test r[2, :] ≈ X[2, :] && r[end, end] ≈ X[6, 5] && Matrix(r) ≈ X && sum(r) ≈ sum(X) && norm(r - X) < 1e-10
    @test r[CartesianIndex.([1, 6, 1], [2, 5, 2])] ≈ [X[1, 2], X[6, 5], X[1, 2]]
    x, y = cos.(1:5), cos.(1:6)
    @test r * x ≈ X * x && r' * y ≈ X' * y && y' * r ≈ y' * X && r * (1:5) ≈ X * (1:5)
    @test r * [x x] ≈ X * [x x] && copy([y y]') * r ≈ [y y]' * X && r * Diagonal(x) ≈ X * Diagonal(x)
    @test mul!(ones(5), transpose(r), y, 2, 3) ≈ 2X' * y .+ 3
    @test_throws BoundsError r[7, 1]
    @test_throws DimensionMismatch r * y
    @test r.info.iterations isa Int && r.info.undetermined isa Int && r.info.nuclear isa Float64
    # Entry by entry, this product would take 4e10 terms.
    n = 200_000
    vast = crfdr(FactoredObjective((L, R) -> 0.0, (out, _...) -> fill!(out, 0), (n, n)), 1; start = (ones(n), ones(n)))
    @test vast * ones(n) ≈ fill(n, n) && vast' * ones(n) ≈ fill(n, n)
end

@testset "a start of too high a rank is truncated" begin
    A = [cos(i * j) for i in 1:6, j in 1:5]
    U, S, V = svd(A)
    for start in (svd(A), (A, Matrix(1.0I, 5, 5)), ([A A], [I(5) I(5)] / 2), crfdr(A, 4; tolerance = 1e-12))
        @test crfdr(ones(6, 5), 2; start = start, max_iterations = 0) ≈ U[:, 1:2] * Diagonal(S[1:2]) * V[:, 1:2]' atol = 1e-6
    end
    @test_throws ArgumentError crfdr(A, 1; start = (fill(NaN, 6, 2), ones(5, 2)))
end

@noinline a_function_of_mine(_) = error("mine")

@testset "an exception shows the backtrace of its callback" begin
    shown = try
        crfdr(DenseObjective(a_function_of_mine, copyto!, (2, 2)), 1)
    catch
        stack = @static VERSION >= v"1.7" ? current_exceptions() : Base.catch_stack()
        join(sprint(showerror, first(entry)) for entry in stack)
    end
    @test occursin("a_function_of_mine", shown)
end

@testset "gradients and points can be checked" begin
    @test all(problem -> Crfdr.check_gradient(problem, 2) < 1e-6, trap_forms(() -> 0))
    @test Crfdr.check_gradient(DenseObjective(sum, (G, X) -> fill!(G, 2), (2, 2)), 1) > 0.1
    @test_throws ErrorException Crfdr.check_gradient(DenseObjective(a_function_of_mine, copyto!, (2, 2)), 1)
    # At diag(3, 0, 0) the gradient is -diag(0, 2, 1), of which each spare rank reaches one entry.
    measure(bound) = Crfdr.measure_stationarity(diagm([3, 2, 1]), bound; start = ([3, 0, 0], [1, 0, 0]))
    @test measure.(1:3) ≈ [0, 2, sqrt(5)]
end

@testset "a preconditioner saves iterations" begin
    w, A = 10 .^ range(0, 4, length = 12), [sin(i) * j + cos(2i) / j for i in 1:12, j in 1:7]
    problem = DenseObjective(X -> sum(w .* (X - A) .^ 2) / 2, (G, X) -> G .= w .* (X - A), size(A))
    solve!(Z, basis, block, transpose) = Z .= transpose ? block / (basis' * (w .* basis)) : block ./ w
    result = crfdr(problem, 2; tolerance = 1e-10, preconditioner = solve!)
    @test result ≈ A atol = 1e-5
    @test result.info.iterations < crfdr(problem, 2; tolerance = 1e-10).info.iterations / 2
    @test_throws DomainError crfdr(problem, 2; preconditioner = (_...) -> sqrt(-1))
end

@testset "messages speak Julia" begin
    said(problem) = try crfdr(problem, 1) catch failure; failure.message end
    @test said(Triplets([1, 4], [1, 1], [1, 1], (3, 3))) == "rows[2] is 4, but must be from 1 to 3"
    @test occursin(r"entry 4 of .* Crfdr\.check_gradient", said(DenseObjective(sum, (G, X) -> G .= [1 1; 1 NaN], (2, 2))))
end

@testset "results make lists and starts, and a limit warns" begin
    A = [3.0 0 0; 0 2 0; 0 0 1]
    result = crfdr(A, 2)
    for list in ([], Crfdr.Result[], [result])
        @test [list; result][end] === result && [result; list][1] === result && length([list; result]) == length(list) + 1
    end
    @test size([A; result]) == (6, 3)
    U, S, V = result
    for start in ((U, S, V), (U, Diagonal(S), V))
        @test crfdr(A, 2; start = start).info.iterations == 0
    end
    @test_throws ArgumentError crfdr(A, 2; start = A)
    @test_logs (:warn, r"did not converge.*max_iterations") crfdr(A, 2; method = :rfd, max_iterations = 1)
end

const HERMITIAN = [2 im 0; -im 2 0; 0 0 0]

# |X - A|^2 / 2, multiplied out in type T. So its real part cancels at A, and its imaginary part is rounding.
function complex_valued_forms(size, T, extra = X -> 0)
    A = size * HERMITIAN
    f(X) = T((dot(T.(X), T.(X)) + dot(T.(A), T.(A))) / 2 - tr(T.(A) * T.(X)) + 3im * eps(real(T)) * size^2 + extra(X))
    (DenseObjective(f, (G, X) -> G .= X - A, (3, 3)), DenseObjective(X -> (f(X), X - A), (3, 3)),
     SampledObjective(x -> (f(reshape(x, 3, 3)), x - vec(A)), repeat(1:3, 3), repeat(1:3, inner = 3), (3, 3)),
     FactoredObjective((L, R) -> f(L * R'), (out, L, R, B, flip) -> mul!(out, flip ? (L * R' - A)' : L * R' - A, B), (3, 3)),
     LiftedObjective((L, R) -> (f(L * R'), (L * R' - A) * R, (L * R' - A)' * L), (3, 3)))
end

@testset "a value of f is real if its imaginary part is rounding" begin
    solved(form; keywords...) = crfdr(form, 2; structure = :hermitian_psd, tolerance = 1e-3, keywords...)
    for size in (1e-6, 1.0, 1e6)
        Y = sqrt(size / 2) * [sqrt(3) 1; -sqrt(3)*im im; 0 0]
        for T in (ComplexF64, ComplexF32), form in complex_valued_forms(size, T)
            @test isapprox(solved(form), size * HERMITIAN, rtol = 1e-2)
            @test solved(form; start = (Y, Y)) ≈ size * HERMITIAN
        end
        for form in complex_valued_forms(size, ComplexF64, X -> 0.01im * size * tr(X))
            # Without a tolerance, the solve takes enough values to know the size of f.
            failure = try solved(form; tolerance = 0) catch thrown; thrown end
            @test failure isa ArgumentError && occursin("must be real", failure.msg)
        end
    end
    for form in complex_valued_forms(1.0, ComplexF64, X -> im)
        @test_throws ArgumentError Crfdr.measure_stationarity(form, 2; structure = :hermitian_psd)
    end
    for outside in (complex(Inf, NaN), complex(0, Inf)), form in complex_valued_forms(1.0, ComplexF64, X -> outside)
        @test occursin("start", try solved(form) catch failure; failure.message end)
    end
end
