"""Kinds of input that the default method once got wrong or slowly, and a sweep of ordinary problems.

Work is counted in iterations, never timed.
"""

import warnings

import numpy as np
from scipy.special import expit, log_ndtr

import crfdr
from ordinary import ordinary
from problems import Case, truncated


def table(seed, shape, rank, noise, seen):
    rng = np.random.default_rng([3, seed])
    whole = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    whole += noise * rng.standard_normal(shape)
    return whole, np.where(rng.random(shape) < seen, whole, np.nan)


def logged(A, max_rank, weights=None, **options):
    """The fit, and the kind of each step."""
    lines = []
    fit = crfdr.complete(A, max_rank, weights, verbose=2, log=lines.append, threads=1, **options)
    return fit, [line.split(None, 6)[6] for line in lines if line.split()[0].isdigit()]


class Quiet(Case):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore"))


class Kinds(Quiet):
    def test_spare_rank_on_noisy_data_neither_spoils_the_fit_nor_tries_every_rank(self):
        for seed, shape in enumerate([(120, 14), (16, 250), (400, 24)]):
            whole, A = table(seed, shape, 3, 0.1, 0.8)
            fit, kinds = logged(A, min(shape))
            self.assertLess(np.std((fit.toarray() - whole)[np.isnan(A)]), 0.35)
            self.assertLess(sum("lower rank" in kind for kind in kinds), 120)

    def test_wild_predictions_are_counted_at_any_ending(self):
        wild = 0
        for seed in range(12):
            A = table(seed, (32, 28), 3, 1, 0.33)[1]
            for limit in (150, 10000):
                fit = crfdr.complete(A, 3, max_iterations=limit)
                if np.abs(fit).max() > 10 * np.nanmax(np.abs(A)):
                    wild += "far larger" in fit.message
                    self.assertGreater(fit.info["undetermined"], 0)
                    self.assertIn("nuclear", fit.message)
                self.assertLess(fit.info["iterations"], 3000)
        self.assertGreater(wild, 4)

    def test_a_large_entry_that_the_data_determines_gets_no_warning(self):
        for noise in (0, 0.01):
            whole, A = table(1, (40, 30), 2, 0, 0.8)
            units = np.outer(np.r_[300, np.ones(39)], np.r_[300, np.ones(29)])
            A = A * units + noise * table(2, A.shape, 1, 1, 1)[0]
            A[0, 0] = np.nan
            fit = crfdr.complete(A, 2)
            self.assertGreater(abs(whole[0, 0] * units[0, 0]), 10 * np.nanmax(np.abs(A)))
            self.assertAlmostEqual(fit.predict(0, 0) / units[0, 0], whole[0, 0], delta=0.02)
            self.assertEqual(fit.info["undetermined"], 0)

    def test_one_huge_or_heavy_line_hides_nothing(self):
        for seed in range(8):
            shape = ((70, 40), (45, 60))[seed % 2]
            whole, A = table(seed, shape, 3, 0, 0.6)
            large = np.ones((shape[0], 1) if seed % 4 < 2 else shape[1])
            large[5] = 1e7
            with self.subTest(seed=seed):
                self.assert_close(crfdr.complete(A * large, 3).toarray() / large, whole, 2e-3)
                self.assert_close(crfdr.complete(A, 3, large ** (9 / 7)).toarray(), whole, 2e-3)

    def test_a_callback_without_a_minimiser_ends_early(self):
        def probit(z):
            return -log_ndtr(z), -np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)

        for seed in range(6):
            signs = np.sign(table(seed, (25, 7), 2, 0.7, 1)[0])
            loss = (lambda z: (np.logaddexp(0, -z), -expit(-z)), lambda z: (np.exp(-z), -np.exp(-z)), probit)[seed % 3]
            f, gradient = (
                (lambda X, s=signs, loss=loss: loss(s * X)[0].sum()),
                (lambda X, s=signs, loss=loss: s * loss(s * X)[1]),
            )
            fit = crfdr.minimize(f, gradient, signs.shape, 2)
            self.assertIn("no minimiser", fit.message)
            self.assertLess(fit.info["iterations"], 600)

    def test_a_squared_hinge_has_a_minimiser(self):
        signs = np.sign(table(0, (25, 7), 2, 0, 1)[0])

        def short(X):
            return np.maximum(1 - signs * X, 0)

        fit = crfdr.minimize(lambda X: np.sum(short(X) ** 2) / 2, lambda X: -signs * short(X), signs.shape, 3)
        self.assertEqual(fit.status, "converged")

    def test_variable_projection_moves_the_offsets(self):
        for seed, offsets in enumerate(("both", "rows", "columns") * 2):
            whole, A = table(seed, ((160, 12), (12, 160))[seed // 3], 2, 0.1, 1)
            rows, cols = np.indices(A.shape) / np.reshape(A.shape, (2, 1, 1))
            A += (offsets != "columns") * np.sin(40 * rows) + (offsets != "rows") * np.cos(30 * cols)
            A[np.abs(rows - cols) > 0.4] = np.nan
            fit, kinds = logged(A, 2, offsets=offsets, offset_ridge=0.01)
            self.assertEqual(fit.status, "converged")
            self.assertTrue(0 < kinds.count("variable projection") < 60, kinds.count("variable projection"))

    def test_a_long_band_is_solved_in_as_few_steps_as_a_short_one(self):
        rng = np.random.default_rng(0)
        for size, rank in ((200, 2), (2500, 2), (2500, 4)):
            rows = np.repeat(np.arange(size), 31)
            cols = (rows + np.tile(np.arange(-15, 16), size)).clip(0, size - 1)
            (left, right), order = rng.standard_normal((2, size, rank)), rng.permutation(size)
            values = np.sum(left[rows] * right[cols], 1)
            fit = crfdr.complete(crfdr.Samples(order[rows], cols, values, (size, size)), rank)
            self.assertLess(fit.info["iterations"], 300)
            self.assertAlmostEqual(fit.predict(order[0], size - 1), left[0] @ right[-1], delta=1e-3)

    def test_complete_data_at_a_high_rank_gets_its_closed_form(self):
        A = np.random.default_rng(0).standard_normal((90, 70))
        for offsets, nuclear, ridge in (("none", 0, 0), ("none", 4, 0.5), ("both", 0, 0), ("columns", 4, 0)):
            fit = crfdr.complete(A, 40, offsets=offsets, offset_ridge=0, nuclear=nuclear, ridge=ridge)
            centred = A - (offsets != "none") * A.mean(0)
            centred -= (offsets == "both") * centred.mean(1, keepdims=True)
            u, s, vt = np.linalg.svd(truncated(centred, 40), full_matrices=False)
            self.assert_close(fit.U * fit.s @ fit.Vt, u * np.maximum(s - nuclear, 0) / (1 + ridge) @ vt, 1e-10)
            self.assertLess(fit.info["iterations"], 20)


class Sweep(Quiet):
    def test_ordinary_problems_end_at_a_stationary_point_with_the_reported_value(self):
        for seed in range(100, 220):
            problem = ordinary(seed)
            problem.options |= {"scale": "none", "offsets": "none"}
            fit = problem.solver().solve()
            X, ridge, nuclear = fit.toarray(), problem.options.get("ridge", 0), fit.info["nuclear"]
            value, G = problem.f_and_gradient(X)
            with self.subTest(seed=seed):
                self.assertTrue(fit.status == "converged" or "no minimiser" in fit.message, fit.message)
                value += ridge / 2 * np.sum(X**2) + nuclear * fit.s.sum()
                self.assertAlmostEqual(fit.info["value"], value, delta=1e-7 * (1 + abs(value)))
                if fit.status == "converged":
                    G = G + ridge * X + nuclear * fit.U @ fit.Vt
                    tangent = np.hypot(np.linalg.norm(G @ fit.Vt.T), np.linalg.norm(fit.U.T @ G))
                    self.assertLess(tangent, 2e-6 * fit.info["gradient_scale"])
