"""A caller's own f: few evaluations in every form, and honest endings."""

import itertools

import numpy as np

import crfdr
from problems import TARGET, Case, distance, regression_optimum, slope, truncated

FORMS = ("dense", "sampled", "lifted", "factored")


def solver_for(both, shape, rank, form="dense", **options):
    """`both(X)` gives the value and the gradient. Each point at which f is taken goes to the solver's `seen`."""
    solver = crfdr.Solver(shape, rank, threads=1, **options)
    solver.seen, solver.widths = [], set()

    def counted(X):
        solver.seen.append(X)
        return both(X)

    def sampled(x):
        value, G = counted(x.reshape(shape))
        return value, G.ravel()

    def lifted(L, R):
        solver.widths.add(L.shape[1])
        value, G = counted(L @ R.T)
        return value, G @ R, G.T @ L

    def product(L, R, block, transpose):
        solver.widths.add(L.shape[1])
        G = both(L @ R.T)[1]
        return (G.T if transpose else G) @ block

    if form == "dense":
        return solver.set_dense_objective(counted, True)
    if form == "sampled":
        return solver.set_sampled_objective(sampled, True, *np.indices(shape).reshape(2, -1))
    if form == "lifted":
        return solver.set_lifted_objective(lifted)
    return solver.set_factored_objective(lambda L, R: counted(L @ R.T)[0], product)


def squares(forward, adjoint, seen):
    def both(X):
        residual = forward(X) - seen
        return np.sum(residual**2) / 2, adjoint(residual)

    return both


def planted(rng, shape, sigma):
    left, right = (np.linalg.qr(rng.standard_normal((size, len(sigma))))[0] for size in shape)
    return left * sigma @ right.T


def regression(seed, shape, units=1e4, rows=200):
    """Features that are a random walk, in units that span this factor, and noisy responses of rank 3."""
    rng = np.random.default_rng([5, seed])
    walk = np.cumsum(rng.standard_normal((rows, shape[0])), 1)
    B = walk @ planted(rng, shape, [9, 6, 4]) + 0.3 * rng.standard_normal((rows, shape[1]))
    return walk * units ** rng.random(shape[0]), B


def residual_of(A, B):
    return squares(lambda X: A @ X, lambda E: A.T @ E, B)


def sensing(seed, size, sigma, oversampling):
    rng = np.random.default_rng([6, seed])
    truth = planted(rng, (size, size), sigma)
    A = rng.standard_normal((int(oversampling * len(sigma) * (2 * size - len(sigma))), size * size))
    return truth, squares(lambda X: A @ X.ravel(), lambda y: (y @ A).reshape(size, size), A @ truth.ravel())


class Metric(Case):
    def assert_fits(self, solver, A, B, most_calls, turn=np.asarray):
        fit = solver.solve()
        self.assertEqual(fit.status, "converged")
        self.assert_close(A @ turn(fit.toarray()), A @ regression_optimum(A, B, 3), 1e-4)
        self.assertLess(len(solver.seen), most_calls)

    def test_a_regression_in_raw_units_takes_few_calls_in_every_form(self):
        for seed, (form, shape) in enumerate(itertools.product(FORMS, [(24, 9), (14, 30)])):
            A, B = regression(seed, shape)
            solver = solver_for(residual_of(A, B), shape, 3, form)
            with self.subTest(form, shape=shape):
                self.assert_fits(solver, A, B, 160 if form == "factored" else 90)
                self.assertLessEqual(max(solver.widths, default=0), 3 if form == "factored" else 3 + min(shape))

    def test_the_features_may_be_the_columns(self):
        A, B = regression(0, (24, 9))
        both = squares(lambda X: X @ A.T, lambda E: E @ A, B.T)
        self.assert_fits(solver_for(both, (9, 24), 3), A, B, 90, np.transpose)

    def test_both_sides_may_be_badly_conditioned(self):
        rng = np.random.default_rng(0)
        P, Q = (planted(rng, (size, size), np.geomspace(1, 0.01, size)) for size in (30, 20))
        seen = planted(rng, (30, 20), [3, 2, 1]) + 0.01 * rng.standard_normal((30, 20))
        solver = solver_for(squares(lambda X: P @ X @ Q, lambda E: P.T @ E @ Q.T, seen), (30, 20), 3)
        self.assert_close(P @ solver.solve().toarray() @ Q, truncated(seen, 3), 1e-4)
        self.assertLess(len(solver.seen), 200)

    def test_unused_and_repeated_features_get_no_wild_coefficients(self):
        A, B = regression(1, (20, 12), units=10)
        A[:, 3], A[:, 7] = 0, A[:, 8] + A[:, 9]
        solver = solver_for(residual_of(A, B), (20, 12), 3)
        self.assert_fits(solver, A, B, 90)
        self.assertLess(np.linalg.norm(solver.seen[-1]), 3 * np.linalg.norm(regression_optimum(A, B, 3)))

    def test_a_long_side_gets_a_scale_for_each_row(self):
        rng = np.random.default_rng(0)
        units, seen = (
            1e3 ** rng.random((1500, 1)),
            planted(rng, (1500, 12), [3, 2, 1]) + rng.normal(0, 1e-3, (1500, 12)),
        )
        solver = solver_for(squares(lambda X: units * X, lambda E: units * E, seen), seen.shape, 3)
        self.assert_close(units * solver.solve().toarray(), truncated(seen, 3), 1e-4)
        self.assertLess(len(solver.seen), 90)

    def test_a_sampled_function_that_couples_its_entries_gets_a_metric(self):
        rng = np.random.default_rng(0)
        truth, (rows, cols) = planted(rng, (14, 12), [2, 1]), np.nonzero(rng.random((14, 12)) < 0.85)
        mixing = planted(rng, (14, 14), np.geomspace(1, 1e-4, 14))

        def forward(x):
            return mixing @ np.bincount(rows * 12 + cols, x, 14 * 12).reshape(14, 12)

        both = squares(forward, lambda E: (mixing.T @ E)[rows, cols], forward(truth[rows, cols]))
        lines = []
        fit = (
            crfdr.Solver((14, 12), 2, verbose=2, log=lines.append).set_sampled_objective(both, True, rows, cols).solve()
        )
        self.assertIn("learned metric", "".join(lines))
        self.assert_close(fit, truth, 1e-3)

    def test_a_nuclear_penalty_meets_its_conditions_of_optimality(self):
        A, B = regression(2, (24, 9), units=30)
        solver = solver_for(residual_of(A, B), (24, 9), 6, nuclear=300)
        fit = solver.solve()
        G = A.T @ (A @ fit.toarray() - B)
        self.assert_close(G @ fit.Vt.T, -300 * fit.U, 2e-3)
        self.assertLess(np.linalg.norm(G, 2), 300 * 1.002)
        self.assertLess(len(solver.seen), 250)

    def test_no_probe_is_below_the_minimum(self):
        # Rounding decides whether a solve lasts long enough to probe.
        probed = 0
        for seed in range(8):
            A, B = regression(seed, (20, 12), units=1)
            both, best = residual_of(A, B), regression_optimum(A, B, 3)
            start = best @ np.linalg.svd(best)[2][:3].T, np.linalg.svd(best)[2][:3].T
            start[0][:] += 1e-4 * np.random.default_rng(seed).standard_normal((20, 3))
            solver = solver_for(both, (20, 12), 3, start=start, tolerance=1e-11)
            solver.solve()
            probed += max(map(np.linalg.matrix_rank, solver.seen)) > 3
            self.assertGreater(min(both(X)[0] for X in solver.seen), both(best)[0] * (1 - 1e-12))
        self.assertGreaterEqual(probed, 4)

    def test_each_probe_is_an_iteration_and_a_solve_resumes_among_them(self):
        both = residual_of(*regression(3, (24, 9)))
        for form in FORMS:
            whole, pieces = (
                solver_for(both, (24, 9), 3, form).solve(),
                solver_for(both, (24, 9), 3, form, max_iterations=1),
            )
            with self.assertWarns(crfdr.LimitWarning):
                fits = [pieces.solve() for _ in range(whole.info["iterations"])]
            np.testing.assert_array_equal(fits[-1], whole)
            self.assertLess(max(fit.info["gradient_calls"] for fit in fits), 14)


class Rank(Case):
    def test_matrices_are_recovered_from_few_measurements(self):
        recovered = 0
        for seed in range(16):
            truth, both = sensing(seed, 30, [1, 1, 1] if seed % 4 else [1, 0.1, 0.01], 1.2)
            fit = solver_for(both, truth.shape, 3).solve()
            recovered += np.linalg.norm(fit - truth) < 1e-3
        self.assertGreaterEqual(recovered, 15)

    def test_spare_rank_is_not_taken(self):
        for seed, form in enumerate(FORMS):
            truth, both = sensing(seed, 30, [1, 0.8, 0.6], 3)
            solver = solver_for(both, truth.shape, 8, form)
            fit = solver.solve()
            self.assert_close(fit, truth, 1e-6)
            self.assertEqual(fit.rank, 3)
            self.assertLess(len(solver.seen), 90)

    def test_spare_rank_that_was_taken_is_dropped_as_it_fades(self):
        rng = np.random.default_rng(0)
        truth, weights = planted(rng, (70, 50), [3, 2, 1]), rng.lognormal(0, 0.5, (70, 50))
        start = tuple(rng.normal(0, 0.2, (size, 7)) for size in truth.shape)
        solver = solver_for(
            squares(lambda X: weights * X, lambda E: weights * E, weights * truth), (70, 50), 8, start=start
        )
        self.assert_close(solver.solve(), truth, 1e-6)
        self.assertLess(len(solver.seen), 130)

    def test_a_direction_that_fades_over_many_cycles_is_dropped_too(self):
        for seed in range(3):
            truth, both = sensing(seed, 40, [1, 1, 1], 1.5)
            solver = solver_for(both, truth.shape, 4)
            self.assert_close(solver.solve(), truth, 1e-6)
            self.assertLess(len(solver.seen), 300)

    def test_directions_that_the_noise_hides_are_added_together_if_they_fill_the_rank(self):
        for seed in range(6):
            truth, both = sensing(seed, 40, [1, 1, 1], 1.5)
            ranks = []
            solver_for(both, truth.shape, 3, progress=lambda at, ranks=ranks: ranks.append(at.rank)).solve()
            self.assertEqual(set(ranks), {3})


class Forms(Case):
    def test_a_function_that_gives_both_is_called_once_for_each_point(self):
        for form in ("dense", "sampled"):
            solver = solver_for(lambda X: (distance(X), slope(X)), TARGET.shape, 3, form)
            self.assert_close(solver.solve(), truncated(TARGET, 3))
            self.assertFalse(any(itertools.starmap(np.array_equal, itertools.pairwise(solver.seen))))

    def test_it_may_become_another_function_between_solves(self):
        target = TARGET.copy()
        solver = solver_for(squares(lambda X: X, lambda E: E, target), TARGET.shape, 3, max_iterations=0)
        with self.assertWarns(crfdr.LimitWarning):
            before = solver.solve().info["value"]
            target *= 2
            self.assertAlmostEqual(solver.solve().info["value"], 4 * before)

    def test_outside_the_domain_a_gradient_is_not_needed(self):
        def both(X):
            return (np.sum(X - 3 * np.log(X)), 1 - 3 / X) if X.min() > 0 else (np.inf, None)

        def lifted(L, R):
            value, G = both(L @ R.T)
            return (value, None, None) if G is None else (value, G @ R, G.T @ L)

        start = np.linspace(1, 9, 6)[:, None], np.linspace(9, 1, 5)[:, None]
        self.assert_close(crfdr.minimize(both, True, (6, 5), 1, start=start), np.full((6, 5), 3), 1e-4)
        self.assert_close(crfdr.minimize_factors(lifted, (6, 5), 1, start=start), np.full((6, 5), 3), 1e-4)

    def test_a_wrong_result_is_named(self):
        with self.assertRaisesRegex(TypeError, r"f must return \(value, gradient\), not float"):
            crfdr.minimize(lambda X: 1.0, True, (4, 3), 1)
        with self.assertRaisesRegex(ValueError, r"gradient of f has the shape \(3, 4\)"):
            crfdr.minimize(lambda X: (1.0, X.T), True, (4, 3), 1)
        with self.assertRaisesRegex(TypeError, r"fn must return \(value, dL, dR\), not 2 items"):
            crfdr.minimize_factors(lambda L, R: (1.0, (L, R)), (4, 3), 1)
        with self.assertRaisesRegex(ValueError, "dL of fn has the shape"):
            crfdr.minimize_factors(lambda L, R: (1.0, R, L), (4, 3), 1)

    def test_a_large_lifted_function_is_read_in_two_widths_and_few_calls(self):
        rng = np.random.default_rng(0)
        units, seen = (
            30 ** rng.random((2000, 1)),
            planted(rng, (2000, 150), [3, 1, 0.02]) + rng.normal(0, 1e-5, (2000, 150)),
        )
        both = squares(lambda X: units * X, lambda E: units * E, seen)
        dense, lifted = (solver_for(both, seen.shape, 3, form) for form in ("dense", "lifted"))
        for solver in (dense, lifted):
            solver.seen = type("Count", (list,), {"append": lambda self, _: list.append(self, None)})()
            self.assert_close(units * solver.solve().toarray(), truncated(seen, 3), 1e-4)
        self.assertEqual(lifted.widths, {3, 3 + 131072 // 2150})
        self.assertLess(len(lifted.seen), 1.5 * len(dense.seen))


class Endings(Case):
    def test_single_precision_is_named_and_double_precision_is_not(self):
        exact = residual_of(*regression(0, (12, 9), units=1))

        def single(X):
            return tuple(np.float32(part) for part in exact(np.float32(X).astype(float)))

        for form in ("dense", "lifted"):
            self.assertIn("single precision", solver_for(single, (12, 9), 3, form, tolerance=1e-4).solve().message)
            for both in (exact, single):
                with self.assertWarns(crfdr.LimitWarning):
                    fit = solver_for(both, (12, 9), 3, form, tolerance=0).solve()
                self.assertEqual("single precision" in fit.message, both is single, fit.message)

    def test_a_function_that_falls_along_a_curve_is_unbounded(self):
        for seed in range(4):
            C = np.random.default_rng(seed).standard_normal((20, 20))

            def both(X, C=C):
                excess = np.diag(X) - 1
                return 5 * excess @ excess - np.sum(C * X), 10 * np.diag(excess) - C

            with self.assertRaisesRegex(crfdr.Error, "unbounded below"):
                crfdr.minimize(both, True, C.shape, 3)
