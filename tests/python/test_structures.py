"""Positive semidefinite, complex and Hermitian matrices, in every form."""

import itertools
import pickle
import threading

import numpy as np

import crfdr
from problems import Case

STRUCTURES = ("psd", "complex", "hermitian_psd")
CALLBACKS = ("dense", "sampled", "factored", "lifted")
FORMS = (*CALLBACKS, "dense data", "sampled data")


def H(A):
    return A.conj().T


def normal(rng, structure, *shape):
    return rng.standard_normal(shape) + (0 if structure in ("general", "psd") else 1j * rng.standard_normal(shape))


def planted(rng, structure, size, sigma):
    """Square if it is positive semidefinite, and otherwise a little narrower."""
    U = np.linalg.qr(normal(rng, structure, size, len(sigma)))[0]
    V = U if "psd" in structure else np.linalg.qr(normal(rng, structure, size - 3, len(sigma)))[0]
    return U * sigma @ H(V)


def nearest(A, structure, rank, ridge=0, nuclear=0):
    if "psd" in structure:
        s, U = (part[..., ::-1] for part in np.linalg.eigh((A + H(A)) / 2))
        Vt = H(U)
    else:
        U, s, Vt = np.linalg.svd(A)
    return U[:, :rank] * (np.maximum(s[:rank] - nuclear, 0) / (1 + ridge)) @ Vt[:rank]


def of_function(both, shape, structure, rank, form="dense", **options):
    """`both(X)` gives the value and the gradient. The solver's `seen` counts the points."""
    solver = crfdr.Solver(shape, rank, structure=structure, **{"threads": 1} | options)
    solver.seen, solver.products = 0, 0

    def counted(X):
        solver.seen += 1
        return both(X)

    def sampled(x):
        value, G = counted(x.reshape(shape))
        return value, G.ravel()

    def value(L, R):
        assert "psd" not in structure or np.array_equal(L, R)
        return counted(L @ H(R))[0]

    def product(L, R, block, transpose):
        solver.products += 1
        G = both(L @ H(R))[1]
        return (H(G) if transpose else G) @ block

    def lifted(L, R):
        assert "psd" not in structure or np.array_equal(L, R)
        value, G = counted(L @ H(R))
        return value, G @ R, H(G) @ L

    if form == "dense":
        return solver.set_dense_objective(counted, True)
    if form == "sampled":
        return solver.set_sampled_objective(sampled, True, *np.indices(shape).reshape(2, -1))
    return solver.set_lifted_objective(lifted) if form == "lifted" else solver.set_factored_objective(value, product)


def of_data(A, structure, rank, form="dense data", W=None, **options):
    """Weighted least squares."""
    weights = np.ones(A.shape) if W is None else W
    if form in CALLBACKS:
        both = lambda X: (np.sum(weights * abs(X - A) ** 2) / 2, weights * (X - A))  # noqa: E731
        return of_function(both, A.shape, structure, rank, form, **options)
    solver, (i, j) = crfdr.Solver(A.shape, rank, structure=structure, **options), np.nonzero(weights)
    if form == "dense data":
        return solver.set_data(np.where(weights > 0, A, np.nan), W)
    return solver.set_data(crfdr.Samples(i, j, A[i, j], A.shape), None if W is None else W[i, j])


def noisy(seed, structure, size=20):
    """Neither Hermitian nor of low rank."""
    rng = np.random.default_rng([8, seed])
    A = planted(rng, structure, size, [9, 7, 5])
    return A + 0.1 * normal(rng, structure, *A.shape)


def phases(seed, structure, size=40, oversampling=3.0):
    rng = np.random.default_rng([9, seed])
    A, truth = normal(rng, structure, int(oversampling * size), size), planted(rng, structure, size, [1])

    def both(X):
        residual = np.sum(A @ (X - truth) * A.conj(), 1)
        return np.sum(abs(residual) ** 2) / 2, H(A) * residual @ A

    return truth, both


def each(forms=FORMS, structures=STRUCTURES):
    return ((seed, *case) for seed, case in enumerate(itertools.product(structures, forms)))


class ClosedForms(Case):
    def test_the_nearest_matrix_has_its_structure_and_is_found_to_ten_digits(self):
        for (seed, structure, form), size in itertools.product(each(), (20, 70)):
            A = noisy(seed, structure, size)
            with self.subTest(structure, form=form, size=size):
                fit = of_data(A, structure, 3, form, **({"tolerance": 1e-12} if form in CALLBACKS else {})).solve()
                self.assert_close(fit, nearest(A, structure, 3), 1e-10)
                self.assert_close(H(fit.U) @ fit.U, np.eye(3), 1e-14)
                self.assertEqual(np.array_equal(fit.Vt, H(fit.U)), "psd" in structure)
                self.assertNotIn("global", fit.message)

    def test_with_few_positive_eigenvalues_the_rank_stays_low_and_the_minimum_is_global(self):
        for (seed, structure, form), size, rank in itertools.product(each(FORMS, STRUCTURES[::2]), (20, 70), (2, 5)):
            A = planted(np.random.default_rng(seed), structure, size, [4, 1, *np.linspace(-0.1, -9, size - 2)])
            with self.subTest(structure, form=form, size=size, rank=rank):
                fit = of_data(A, structure, rank, form, tolerance=1e-12).solve()
                self.assert_close(fit, nearest(A, structure, 2), 1e-10)
                self.assertEqual((fit.rank, fit.status), (2, "converged"))
                self.assertIn("global minimum at any rank", fit.message)

    def test_zero_is_the_answer_to_a_negative_matrix(self):
        for form, size in itertools.product(FORMS, (1, 6, 60)):
            fit = of_data(-np.diag(np.arange(1.0, size + 1)), "psd", 1, form).solve()
            self.assertEqual((fit.rank, fit.status), (0, "converged"))

    def test_penalties_shrink_the_spectrum(self):
        for seed, structure, form in each():
            A, penalties = noisy(seed, structure), dict(ridge=0.5 * (seed % 2), nuclear=2.0)
            with self.subTest(structure, form=form):
                fit, X = of_data(A, structure, 6, form, **penalties).solve(), nearest(A, structure, 6, **penalties)
                self.assert_close(fit, X, 1e-5)
                squares = np.sum(abs(X - A) ** 2) + penalties["ridge"] * np.sum(abs(X) ** 2)
                self.assertAlmostEqual(fit.info["value"], squares / 2 + 2 * np.linalg.norm(X, "nuc"), 7)

    def test_crfdr_serves_complex_matrices_with_each_cone(self):
        for (seed, _, form), cone in itertools.product(each(FORMS, ["complex"]), ("row", "column", "entry")):
            A = noisy(seed, "complex", 10)
            fit = of_data(A, "complex", 3, form, method="crfdr", cone=cone).solve()
            self.assert_close(fit, nearest(A, "complex", 3), 1e-5)
            self.assertEqual(fit.info["large_svd_count"], 0)

    def test_the_first_step_of_crfdr_is_the_projection_onto_its_cone(self):
        A = noisy(0, "complex", 10)
        row, entry = np.linalg.norm(A, axis=1)[:, None], abs(A)
        for form, (cone, size) in itertools.product(FORMS, [("row", row), ("entry", entry)]):
            solver = of_data(A, "complex", 3, form, method="crfdr", cone=cone, initial_step=1, max_iterations=1)
            with self.assertWarns(crfdr.LimitWarning):
                self.assert_close(solver.solve(), A * (size == size.max()), 1e-14)

    def test_a_complex_solve_of_real_data_agrees_with_the_real_one(self):
        rng = np.random.default_rng(0)
        for real, structure in (("general", "complex"), ("psd", "hermitian_psd")):
            A = noisy(1, real)
            W, start = rng.uniform(0.3, 3, A.shape), tuple(rng.standard_normal((size, 3)) for size in A.shape)
            for form in FORMS:
                expected = of_data(A, real, 3, form, W, start=start, tolerance=1e-10).solve()
                self.assert_close(
                    of_data(A, structure, 3, form, W, start=start, tolerance=1e-10).solve(), expected, 1e-8
                )


class Completion(Case):
    def test_missing_entries_are_recovered_with_rank_to_spare(self):
        for seed, structure, form in each(("sampled data", "dense data")):
            rng = np.random.default_rng(seed)
            truth = planted(rng, structure, 120, [3, 2, 1])
            W = 1.0 * (rng.random(truth.shape) < 0.18)
            fit = of_data(truth, structure, 6, form, W).solve()
            self.assert_close(fit, truth, 1e-5)
            self.assertEqual((fit.rank, fit.info["undetermined"]), (3, 0))

    def test_a_line_without_samples_is_named_and_one_triangle_is_enough(self):
        truth = planted(np.random.default_rng(0), "hermitian_psd", 12, [2, 1])
        A = np.where(np.triu(np.ones((12, 12))), truth, np.nan)
        self.assert_close(crfdr.complete(A, 2, structure="psd"), truth, 1e-5)
        A[4], A[:, 4] = np.nan, complex(1, np.nan)
        with self.assertWarnsRegex(crfdr.UndeterminedWarning, "1 row"):
            self.assertEqual(abs(crfdr.complete(A, 2, structure="psd").U[4]).max(), 0)

    def test_the_structure_follows_the_data_and_outlives_a_pickle(self):
        A = noisy(0, "hermitian_psd")
        for given, structure in ((None, "complex"), ("psd", "hermitian_psd")):
            fit = pickle.loads(pickle.dumps(crfdr.complete(A, 3, structure=given)))
            self.assertEqual(fit.structure, structure)
            self.assert_close(fit.predict(*np.indices(A.shape)), nearest(A, structure, 3), 1e-10)
            with self.assertWarns(crfdr.LimitWarning):
                again = crfdr.complete(2 * A, 3, structure=given, start=fit, max_iterations=0)
            self.assert_close(again, fit, 1e-14)


class OwnFunction(Case):
    def test_phases_are_retrieved_where_descent_finds_local_minima(self):
        for structure, oversampling in (("psd", 3.5), ("hermitian_psd", 4.5)):
            problems = [phases(seed, structure, 40, oversampling) for seed in range(20)]
            fits = [of_function(both, truth.shape, structure, 1).solve() for truth, both in problems]
            found = sum(np.linalg.norm(fit - truth) < 1e-4 for fit, (truth, _) in zip(fits, problems, strict=True))
            self.assertGreaterEqual(found, 19)

    def test_a_rival_start_leaves_a_local_minimum(self):
        problems = [phases(seed, "psd", 30, 3) for seed in range(30)]
        errors = [np.linalg.norm(of_function(both, X.shape, "psd", 1).solve() - X) for X, both in problems]
        self.assertGreaterEqual(sum(error < 1e-4 for error in errors), 28)

    def test_a_trap_for_descent_on_y_is_left(self):
        # At diag(1, t, 0) the gradient with respect to Y vanishes with t, and never has a third row.
        def both(X):
            G = X - np.diag([1, 0, 2])
            return np.sum(abs(G) ** 2) / 2, G

        for (_, structure, form), weak in itertools.product(each(CALLBACKS), (1, 1e-9)):
            Y = np.diag([1.5, weak**0.5, 0])[:, :2]
            self.assert_close(
                of_function(both, (3, 3), structure, 2, form, start=(Y, Y)).solve(), np.diag([1, 0, 2]), 1e-5
            )

    def test_a_plain_function_gets_no_second_solve(self):
        A = planted(np.random.default_rng(0), "psd", 60, np.linspace(9, 1, 12))
        solver = of_data(A, "psd", 5, "dense")
        self.assert_close(solver.solve(), nearest(A, "psd", 5), 1e-5)
        self.assertLess(solver.seen, 40)

    def test_a_metric_is_learned(self):
        for seed, structure, form in each(CALLBACKS):
            rng = np.random.default_rng(seed)
            target = noisy(seed, structure, 18)
            P, Q = (np.linalg.qr(normal(rng, structure, n, n))[0] * np.geomspace(1, 0.01, n) for n in target.shape)
            P, Q = (H(P), P) if "psd" in structure else (H(P), Q)

            def both(X, P=P, Q=Q, target=target):
                residual = P @ X @ Q - target
                return np.sum(abs(residual) ** 2) / 2, H(P) @ residual @ H(Q)

            solver = of_function(both, target.shape, structure, 3, form)
            with self.subTest(structure, form=form):
                self.assert_close(P @ solver.solve().toarray() @ Q, nearest(target, structure, 3), 1e-4)
                self.assertLess(solver.seen, 300)

    def test_weak_columns_do_not_slow_a_solve_whose_gradient_stays_large(self):
        calls = 0
        for seed in range(3):
            C = np.random.default_rng(seed).standard_normal((100, 100)) / 10

            def both(X, C=C):
                excess = np.diag(X) - 1
                return 5 * excess @ excess - np.sum(C * X), 10 * np.diag(excess) - C

            solver = of_function(both, C.shape, "psd", 12)
            G = both(solver.solve().toarray())[1]
            self.assertGreater(np.linalg.eigvalsh(G + G.T)[0], -1e-4)
            self.assertLess(solver.seen, 400)
            calls += solver.seen
        self.assertLess(calls, 800)

    def test_one_product_serves_only_while_the_gradient_is_hermitian(self):
        rng = np.random.default_rng(0)
        C, a = planted(rng, "psd", 60, [3, 2, 1]), rng.uniform(1, 3, (60, 1))
        symmetric, skew = (
            of_function(
                lambda X, w=w: (np.sum(w * X * X) / 2 - np.sum(C * X), w * X - C), C.shape, "psd", 3, "factored"
            )
            for w in ((a + a.T) / 2, a)
        )
        self.assert_close(skew.solve(), symmetric.solve(), 1e-5)
        self.assertLess(abs(skew.seen - symmetric.seen), 3)
        self.assertLess(symmetric.products, 0.7 * skew.products)

    def test_a_preconditioner_is_used(self):
        for structure in STRUCTURES:
            rng = np.random.default_rng(0)
            truth = planted(rng, structure, 60, [3, 2, 1])
            a, b = (np.geomspace(1, 1e6, size) for size in truth.shape)

            def solve(basis, block, transpose, a=a, b=b):
                own, other = (b, a) if transpose else (a, b)
                shifts, Q = np.linalg.eigh(H(basis) * other @ basis)
                return block @ Q / (own[:, None] + shifts) @ H(Q)

            solver = of_data(truth, structure, 3, "factored", a[:, None] + b, preconditioner=solve)
            fit = solver.solve()
            self.assert_close(fit, truth, 1e-4)
            self.assertNotIn("set aside", fit.message)
            self.assertLess(solver.seen, 60)

    def test_the_check_and_the_solve_find_a_wrong_gradient(self):
        for seed, structure, form in each(CALLBACKS):
            A = noisy(seed, structure)
            self.assertLess(of_data(A, structure, 3, form).check_gradient(), 1e-7)
            spoil = np.negative if structure == "psd" else np.conj
            solver = of_function(
                lambda X, A=A, s=spoil: (np.sum(abs(X - A) ** 2) / 2, s(X - A)), A.shape, structure, 3, form
            )
            self.assertGreater(solver.check_gradient(), 0.1)
            with self.subTest(structure, form=form), self.assertRaisesRegex(crfdr.Error, "gradient is wrong"):
                solver.solve()

    def test_stationarity_is_the_norm_of_the_projection_onto_the_tangent_cone(self):
        for (seed, structure, form), size in itertools.product(each(), (20, 70)):
            rng, A = np.random.default_rng(seed), noisy(seed, structure, size)
            X = planted(rng, structure, size, [2, 1])
            U, s, Vt = np.linalg.svd(X)
            D = (A + H(A)) / 2 - X if "psd" in structure else A - X
            N = U[:, 2:] @ H(U[:, 2:]) @ D @ H(Vt[2:]) @ Vt[2:]
            solver = of_data(A, structure, 4, form, start=(U[:, :2] * s[:2], H(Vt[:2])))
            self.assertAlmostEqual(solver.measure_stationarity(), np.linalg.norm(D - N + nearest(N, structure, 2)), 9)

    def test_a_solve_resumes_with_the_same_bits_and_restarts_keep_the_structure(self):
        for seed, structure, form in each():
            A, options = noisy(seed, structure, 40), dict(restarts=seed % 2, threads=1)
            W = np.random.default_rng(seed).uniform(0.2, 2, A.shape)
            whole = of_data(A, structure, 3, form, W, **options).solve()
            pieces = of_data(A, structure, 3, form, W, max_iterations=1, **options)
            with self.assertWarns(crfdr.LimitWarning):
                fits = [pieces.solve() for _ in range(whole.info["iterations"])]
            np.testing.assert_array_equal(fits[-1], whole)
            self.assertEqual(whole.info["restarts"], seed % 2)

    def test_processes_share_a_solve(self):
        for seed, structure, form in each():
            A = noisy(seed, structure, 40)
            share, barrier, parts, fits = (
                np.random.default_rng(seed).random(A.shape) < 0.5,
                threading.Barrier(2),
                {},
                {},
            )

            def work(me, A=A, share=share, barrier=barrier, parts=parts, fits=fits, structure=structure, form=form):
                def total(buffer):
                    parts[me] = buffer
                    barrier.wait(20)
                    result = parts[0] + parts[1]
                    barrier.wait(20)
                    return result

                fits[me] = of_data(A, structure, 3, form, 1.0 * (share == me), sum=total).solve()

            other = threading.Thread(target=work, args=(1,))
            other.start(), work(0), other.join()
            np.testing.assert_array_equal(fits[0], fits[1])
            self.assert_close(fits[0], nearest(A, structure, 3), 1e-5)


class ComplexValues(Case):
    """f is |X - A|^2 / 2, multiplied out. So its real part cancels at A, and its imaginary part is rounding."""

    def solvers(self, size=1.0, dtype=complex, extra=lambda X: 0):
        A = size * planted(np.random.default_rng(0), "hermitian_psd", 6, [2, 1])
        rounding = 3j * np.finfo(dtype).eps * size**2

        def both(X):
            Y, B = X.astype(dtype), A.astype(dtype)
            return dtype((np.vdot(Y, Y) + np.vdot(B, B)) / 2 - np.trace(B @ Y) + rounding + extra(X)), X - A

        for form in CALLBACKS:
            yield A, of_function(both, A.shape, "hermitian_psd", 2, form)
        apart = crfdr.Solver(A.shape, 2, structure="hermitian_psd")
        yield A, apart.set_dense_objective(lambda X: both(X)[0], lambda X: X - A)

    def test_an_imaginary_part_at_rounding_level_is_dropped(self):
        for size, dtype in itertools.product((1e-6, 1, 1e6), (np.complex128, np.complex64)):
            for A, solver in self.solvers(size, dtype):
                self.assert_close(solver.set(tolerance=1e-3).solve(), A, 1e-2)
                self.assertLess(solver.measure_stationarity(), 1e-2 * size)

    def test_a_solve_may_start_where_the_real_part_cancels(self):
        for size, dtype in itertools.product((1e-6, 1, 1e6), (np.complex128, np.complex64)):
            for A, solver in self.solvers(size, dtype):
                s, U = np.linalg.eigh(A)
                Y = U[:, -2:] * np.sqrt(s[-2:])
                self.assert_close(solver.set(start=(Y, Y)).solve(), A)

    def test_a_clearly_complex_value_is_refused_at_any_size(self):
        for size in (1e-6, 1, 1e6):
            for _, solver in self.solvers(size, extra=lambda X, size=size: 0.01j * size * np.trace(X)):
                with self.assertRaisesRegex(TypeError, r"of fn? is .*j, but must be real"):
                    # Without a tolerance, the solve takes enough values to know the size of f.
                    solver.set(tolerance=0).solve()

    def test_it_is_refused_even_if_a_call_takes_one_value(self):
        for _, solver in self.solvers(extra=lambda X: 1j):
            with self.assertRaisesRegex(TypeError, "must be real"):
                solver.measure_stationarity()

    def test_a_complex_infinity_is_outside_the_domain(self):
        for outside in (complex(np.inf, np.nan), complex(0, np.inf)):
            for _, solver in self.solvers(extra=lambda X, outside=outside: outside):
                with self.assertRaisesRegex(crfdr.Error, "not finite, at the start"):
                    solver.solve()

    def test_a_new_objective_is_judged_by_its_own_size(self):
        _, solver = next(self.solvers(1e6))
        solver.solve()
        solver.set_dense_objective(lambda X: (1 + 1j, 0 * X), True)
        with self.assertRaisesRegex(TypeError, "must be real"):
            solver.solve()


class Mistakes(Case):
    def test_what_does_not_work_is_refused_with_what_does(self):
        refused = dict(method="rfdr", loss="huber", offsets="both", scale="columns", nuclear="auto", initial_rank=1)
        for structure, (name, value) in itertools.product(STRUCTURES, refused.items()):
            with self.assertRaisesRegex(ValueError, f"{name}.* does not work for .* They take method auto"):
                of_data(noisy(0, structure), structure, 3, **{name: value}).solve()

    def test_wrong_input_is_named(self):
        A = noisy(0, "complex")
        with self.assertRaisesRegex(ValueError, "is square"):
            crfdr.complete(A, 2, structure="psd")
        with self.assertRaisesRegex(ValueError, "must be one of general, psd"):
            crfdr.Solver((3, 3), 1, structure="symmetric")
        with self.assertRaisesRegex(TypeError, "complex structure"):
            crfdr.complete(A, 2, structure="general")
        with self.assertRaisesRegex(TypeError, "weights must hold real"):
            crfdr.complete(A, 2, A)
        with self.assertRaisesRegex(ValueError, r"weights\[row 1, column 0\] is -1"):
            crfdr.complete(A, 2, np.c_[[1, -1] * 10])
        with self.assertRaisesRegex(ValueError, "only a general fit"):
            crfdr.complete(A, 2).fold_in(A)
