"""What a solve of the caller's own f spends, in calls and columns, at any size."""

import warnings

import numpy as np

import crfdr
from problems import Case, regression_optimum
from test_own_function import solver_for


def nearest_to(A):
    return lambda X: (np.sum((X - A) ** 2) / 2, X - A)


def correlated_regression(rng, shape, strong=40):
    """Features whose covariance has `strong` leading directions. Also the design and the responses."""
    axes = np.linalg.qr(rng.standard_normal((shape[0], strong)))[0]
    design = np.eye(shape[0]) + axes * np.geomspace(300, 3, strong) @ axes.T
    responses = design @ rng.standard_normal((shape[0], 4)) @ rng.standard_normal((4, shape[1]))
    responses += rng.standard_normal(shape)

    def both(X):
        residual = design @ X - responses
        return np.sum(residual**2) / 2, design @ residual

    return both, design, responses


def kinds_of_step(solver):
    lines = []
    with warnings.catch_warnings(action="ignore", category=crfdr.LimitWarning):
        fit = solver.set(verbose=2, log=lines.append).solve()
    return fit, [line.split(maxsplit=6)[6] for line in lines[2:-1]]


class Layouts(Case):
    def test_both_give_the_same_bits(self):
        rng = np.random.default_rng(0)
        A, W = rng.standard_normal((2, 30, 20))
        W = np.exp(W)
        for form in ("lifted", "factored"):
            fits = []
            for options, flag in (({}, "C_CONTIGUOUS"), ({"factor_layout": "column_major"}, "F_CONTIGUOUS")):

                def precondition(basis, block, transpose, flag=flag):
                    self.assertTrue(basis.flags[flag] and block.flags[flag])
                    return block / W.mean(0 if transpose else 1)[:, None]

                def gradient(L, R, flag=flag):
                    self.assertTrue(L.flags[flag] and R.flags[flag])
                    return W * (np.ascontiguousarray(L) @ np.ascontiguousarray(R).T - A)

                def lifted(L, R):
                    G = gradient(L, R)
                    return np.sum(G**2 / W) / 2, G @ np.ascontiguousarray(R), G.T @ np.ascontiguousarray(L)

                def product(L, R, block, transpose):
                    G = gradient(L, R)
                    return (G.T if transpose else G) @ np.ascontiguousarray(block)

                solver = crfdr.Solver(A.shape, 3, preconditioner=precondition, **options)
                if form == "lifted":
                    solver.set_lifted_objective(lifted)
                else:
                    solver.set_factored_objective(lambda L, R: lifted(L, R)[0], product)
                fits.append(solver.solve())
            self.assertEqual(fits[0].status, "converged")
            np.testing.assert_array_equal(fits[0].toarray(), fits[1].toarray())


class Metric(Case):
    def test_it_is_learned_on_a_long_side(self):
        both, design, responses = correlated_regression(np.random.default_rng(0), (1200, 24))
        fit = solver_for(both, responses.shape, 4, max_iterations=150).solve()
        self.assertEqual(fit.status, "converged")
        self.assertLess(fit.info["value"], (1 + 1e-7) * both(regression_optimum(design, responses, 4))[0])

    def test_it_is_learned_sooner_for_a_dearer_function(self):
        both, _, responses = correlated_regression(np.random.default_rng(1), (200, 24))
        cheap, dear = (solver_for(both, responses.shape, 4, evaluation_seconds=each).solve() for each in (1e-6, 10))
        self.assertLess(2 * dear.info["value_calls"], cheap.info["value_calls"])

    def test_one_that_hurts_is_dropped(self):
        # A Lyapunov residual is stiff along a rotation's rows, except in the one direction that the answer needs.
        A = -np.diag(np.linspace(1, 60, 50))
        for first, frequency in ((0, 150), (2, 330)):
            A[first : first + 2, first : first + 2] = [[-1, frequency], [-frequency, -1]]
        source = np.ones((50, 50))
        source[:4] *= 10
        source[:, :4] *= 10

        def both(X):
            residual = A @ X + X @ A.T + source
            return np.sum(residual**2) / 2, A.T @ residual + residual @ A

        fit, kinds = kinds_of_step(solver_for(both, A.shape, 12, structure="psd", max_iterations=2500))
        self.assertIn("L-BFGS, learned metric", kinds)
        self.assertLess(fit.info["value"], 1e-4 * np.sum(source**2))


class Columns(Case):
    def test_spare_rank_costs_no_sweep(self):
        rng = np.random.default_rng(0)
        left, right = rng.standard_normal((2, 1500, 2))
        columns = []

        def value(L, R):
            return np.sum((np.linalg.qr(np.c_[L, left], "r") @ np.linalg.qr(np.c_[R, -right], "r").T) ** 2) / 2

        def product(L, R, block, transpose):
            columns.append(block.shape[1])
            own, other = (np.c_[R, -right], np.c_[L, left]) if transpose else (np.c_[L, left], np.c_[R, -right])
            return own @ (other.T @ block)

        # Only the safeguard can add a direction to a start whose weakest is next to nothing.
        start = np.c_[left, 1e-9 * right[:, :1]], np.c_[right, left[:, :1]]
        fit = crfdr.Solver((1500, 1500), 3, start=start).set_factored_objective(value, product).solve()
        self.assertEqual((fit.status, fit.rank), ("converged", 2))
        fit = crfdr.Solver((1500, 1500), 1).set_factored_objective(value, product).solve()
        self.assertGreater(fit.info["cone_projections"], 0)
        self.assertLess(sum(columns), 1500)

    def test_a_large_lifted_function_grows_in_its_idle_columns(self):
        rng = np.random.default_rng(0)
        A = rng.standard_normal((600, 5)) @ rng.standard_normal((5, 400)) + 0.01 * rng.standard_normal((600, 400))
        for share in (1, 0.2):
            seen, widths, values = rng.random(A.shape) < share, [], []

            def lifted(L, R, seen=seen, widths=widths, values=values):
                G = seen * (L @ R.T - A)
                widths.append(L.shape[1])
                values.append(np.sum(G**2) / 2)
                return values[-1], G @ R, G.T @ L

            fit = crfdr.minimize_factors(lifted, A.shape, 5)
            self.assertLess(fit.info["value"], 0.01**2 * seen.sum() / 2)
            self.assertEqual(fit.info["value_calls"], len(widths))
            solved = np.argmax(np.array(values) < 1.01 * fit.info["value"])
            self.assertLessEqual(sum(width > 5 for width in widths[:solved]), 1)


class SolvingAgain(Case):
    def test_the_same_function_is_called_once(self):
        A = np.random.default_rng(0).standard_normal((60, 60))
        for structure in ("general", "psd"):
            solver = solver_for(nearest_to(A + A.T), A.shape, 4, "lifted", structure=structure)
            first = solver.solve()
            solver.seen.clear()
            again = solver.solve()
            self.assertEqual((len(solver.seen), again.info["value_calls"], again.message), (1, 1, first.message))
            np.testing.assert_array_equal(again.toarray(), first.toarray())
            self.assertLess(solver.set(tolerance=1e-11).solve().info["stationarity"], first.info["stationarity"])

    def test_a_change_that_no_norm_shows_is_noticed(self):
        A = np.diag([3.0, -1, 0])
        solver = solver_for(lambda X: nearest_to(A)(X), A.shape, 2, structure="psd")
        self.assertEqual(solver.solve().rank, 1)
        A[1, 1] = 1
        self.assert_close(solver.solve().toarray(), A, 1e-6)

    def test_a_nearby_function_needs_no_probes(self):
        rng = np.random.default_rng(2)
        both, design, responses = correlated_regression(rng, (100, 24))
        solver = solver_for(both, responses.shape, 4)
        self.assertIn("probe", kinds_of_step(solver)[1])
        responses += rng.standard_normal(responses.shape)
        fit, kinds = kinds_of_step(solver)
        self.assertEqual(set(kinds), {"L-BFGS, learned metric"})
        self.assertLess(fit.info["value"], (1 + 1e-7) * both(regression_optimum(design, responses, 4))[0])


class LocalMinima(Case):
    def test_spare_rank_untwists_a_ring_and_stays_unseen(self):
        # Unit vectors in the plane, each drawn to its neighbours. A start that winds once is a local minimum at rank 2.
        size = 24
        ring = np.roll(np.eye(size), 1, 0)
        weights = ring + ring.T + 10 * np.eye(size)
        target = np.where(np.eye(size), 1, 2)

        def both(X):
            return np.sum(weights * (X - target) ** 2) / 2, weights * (X - target)

        angles = 2 * np.pi * np.arange(size) / size
        wound = np.c_[np.cos(angles), np.sin(angles)]
        states = []
        solver = solver_for(both, ring.shape, 2, structure="psd", start=(wound, wound), progress=states.append)
        fit, kinds = kinds_of_step(solver)
        # All entries are equal at the minimum, to the weighted mean of the targets.
        self.assertAlmostEqual(fit.info["value"], both(np.full(ring.shape, 14 / 12))[0], 6)
        self.assertTrue(any(kind.endswith("spare rank") for kind in kinds))
        self.assertLessEqual(max(state.rank for state in states), 2)

        for stop in range(1, len(kinds), 3):
            limited = solver_for(both, ring.shape, 2, structure="psd", start=(wound, wound), max_iterations=stop)
            cut = kinds_of_step(limited)[0]
            self.assertLessEqual(cut.rank, 2)
            self.assertAlmostEqual(cut.info["value"], both(cut.toarray())[0])

        factored = solver_for(both, ring.shape, 2, "factored", structure="psd", start=(wound, wound))
        factored.solve()
        self.assertLessEqual(max(factored.widths), 2)

    def test_bad_conditioning_brings_no_fresh_start(self):
        for seed in range(8):
            rng = np.random.default_rng(seed)
            mixing = np.geomspace(1, 2e-3, 20)[:, None] * np.linalg.qr(rng.standard_normal((20, 20)))[0]
            truth = rng.standard_normal((5, 4))

            def both(X, mixing=mixing, truth=truth):
                residual = mixing @ (X - truth).ravel()
                return residual @ residual / 2, (mixing.T @ residual).reshape(X.shape)

            kinds = kinds_of_step(solver_for(both, truth.shape, 4))[1]
            self.assertEqual([kind for kind in kinds if kind == "L-BFGS" or "fresh" in kind], [])


class ClosedForm(Case):
    def test_complete_data_with_offsets_takes_one_iteration(self):
        rng = np.random.default_rng(0)
        A = rng.standard_normal((50, 30)) + rng.normal(3, 1, 30) + rng.standard_normal((50, 1))
        for offsets in ("columns", "rows", "both"):
            for ridge in (0, 2.5, 400):
                with self.subTest(offsets=offsets, ridge=ridge):
                    fit = crfdr.complete(A, 12, offsets=offsets, offset_ridge=ridge)
                    self.assertEqual((fit.status, fit.info["iterations"]), ("converged", 1))
                    # At a stationary point, X is the truncated SVD of the data less the offsets.
                    X = fit.U * fit.s @ fit.Vt
                    U, s, Vt = np.linalg.svd(A - (fit.toarray() - X))
                    self.assert_close(X, U[:, :12] * s[:12] @ Vt[:12], 1e-5)
