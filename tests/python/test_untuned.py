"""Kinds of input that are hard for the default method, and a sweep of ordinary problems.

Work is counted in iterations, never timed. Rounding differs between processors, and can change a count widely.
So a bound on work lies between the figures with and without a feature, which its comment gives in that order.
"""

import warnings
from itertools import groupby, pairwise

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
    return fit, ["".join(line.split(None, 6)[6:]) for line in lines if line.split()[0].isdigit()]


class Quiet(Case):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore"))


class Kinds(Quiet):
    def test_spare_rank_on_noisy_data_neither_spoils_the_fit_nor_tries_every_rank(self):
        def error_and_search(seed, shape):
            whole, A = table(seed, shape, 3, 0.1, 0.8)
            fit, kinds = logged(A, min(shape))
            return np.std((fit.toarray() - whole)[np.isnan(A)]), sum("lower rank" in kind for kind in kinds)

        shapes = [(120, 14), (16, 250), (400, 24)] * 2
        errors, searches = np.transpose([error_and_search(seed, shape) for seed, shape in enumerate(shapes)])
        self.assertLess(errors.max(), 0.35)
        self.assertLess(searches.mean(), 120)  # 52, and 244 without a budget for the search
        errors = [error_and_search(seed, (200, 24))[0] for seed in range(8)]
        self.assertLess(np.median(errors), 0.14)  # 0.11, and 0.17 if directions are held back at any rank

    def test_wild_predictions_are_counted_at_any_ending(self):
        wild = 0
        for seed in range(32):
            A = table(seed, (32, 28), 3, 1, 0.33)[1]
            for limit in (150, 10000):
                fit = crfdr.complete(A, 3, max_iterations=limit)
                if np.abs(fit).max() > 10 * np.nanmax(np.abs(A)):
                    wild += "far larger" in fit.message
                    self.assertGreater(fit.info["undetermined"], 0)
                    self.assertIn("nuclear", fit.message)
                self.assertLess(fit.info["iterations"], 3000)  # at most 430, and 10,000 if creeping goes unnoticed
        self.assertGreater(wild, 12)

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
            self.assertLess(fit.info["iterations"], 600)  # at most 240, and 730 or more if only the end is tested

    def test_a_squared_hinge_has_a_minimiser(self):
        signs = np.sign(table(0, (25, 7), 2, 0, 1)[0])

        def short(X):
            return np.maximum(1 - signs * X, 0)

        fit = crfdr.minimize(lambda X: np.sum(short(X) ** 2) / 2, lambda X: -signs * short(X), signs.shape, 3)
        self.assertEqual(fit.status, "converged")

    def test_variable_projection_moves_the_offsets(self):
        counts = []
        for seed, offsets in enumerate(("both", "rows", "columns") * 4):
            A = table(seed, ((160, 12), (12, 160))[seed // 3 % 2], 2, 0.1, 1)[1]
            rows, cols = np.indices(A.shape) / np.reshape(A.shape, (2, 1, 1))
            A += (offsets != "columns") * np.sin(40 * rows) + (offsets != "rows") * np.cos(30 * cols)
            A[np.abs(rows - cols) > 0.4] = np.nan
            fit, kinds = logged(A, 2, offsets=offsets, offset_ridge=0.01)
            self.assertEqual(fit.status, "converged")
            counts.append(kinds.count("variable projection"))
        for counts_of_one_choice in np.reshape(counts, (4, 3)).T:
            self.assertTrue(0 < counts_of_one_choice.mean() < 60, counts)  # at most 15, and at least 100

    def test_propagation_solves_a_band_of_any_length_at_once(self):
        rng = np.random.default_rng(0)
        for size, rank in ((200, 2), (2500, 2), (2500, 4)):
            rows = np.repeat(np.arange(size), 31)
            cols = (rows + np.tile(np.arange(-15, 16), size)).clip(0, size - 1)
            (left, right), order = rng.standard_normal((2, size, rank)), rng.permutation(size)
            values = np.sum(left[rows] * right[cols], 1)
            fit, kinds = logged(crfdr.Samples(order[rows], cols, values, (size, size)), rank)
            self.assertIn("propagation", kinds[-5:])
            # The steps before it take 85 to 120 iterations at rank 2, at either length, and 170 to 550 at rank 4.
            self.assertLess(len(kinds), 300 if rank == 2 else 1000)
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


class Parts(Quiet):
    """Each test fails without one part of the method."""

    def test_a_tiny_penalty_is_reached_along_a_path_that_prunes_the_rank(self):
        iterations, ranks_at_its_end = [], []
        for seed in range(12):
            steps = []
            kinds = logged(table(seed, (80, 60), 3, 0, 0.4)[1], 10, nuclear=1e-4, progress=steps.append)[1]
            path = [step for step, kind in zip(steps, kinds, strict=True) if "larger penalty" in kind]
            self.assertTrue(path)
            ranks_at_its_end.append(path[-1].rank)
            iterations.append(len(kinds))
        self.assertEqual(np.median(ranks_at_its_end), 3)
        self.assertLess(np.median(iterations), 320)  # 109 and 541

    def test_directions_that_few_samples_carry_are_not_added(self):
        iterations, highest_ranks = [], []
        for seed in range(8):
            rng = np.random.default_rng([4, seed])
            left, right = rng.standard_normal((2, 400, 5))
            score = rng.random((400, 400))
            for axis in (0, 1):
                score[score <= np.sort(score, axis).take([6], axis)] *= 1e-9
            seen = score < np.sort(score, None)[3 * 5 * 795]
            steps = []
            logged(np.where(seen, left * np.geomspace(1, 1e-3, 5) @ right.T, np.nan), 10, progress=steps.append)
            iterations.append(len(steps))
            highest_ranks.append(max(step.rank for step in steps))
        self.assertLess(np.mean(highest_ranks), 6)  # 5 and 6.9
        self.assertLess(np.mean(iterations), 110)  # 63 and 285

    def test_the_spikes_of_a_sparse_sketch_are_clipped(self):
        iterations, peaks = [], []
        for rng in map(np.random.default_rng, range(8)):
            (left, right), (rows, cols) = rng.standard_normal((2, 2000, 8)), rng.integers(2000, size=(2, 128000))
            samples = crfdr.Samples(rows, cols, np.sum(left[rows] * right[cols], 1), (2000, 2000))
            solver = crfdr.Solver(samples.shape, 8, threads=1, max_iterations=1).set_data(samples)
            first = solver.solve()
            # The largest entry of a singular vector, over their root mean square.
            peaks.append(max(np.abs(first.U).max(), np.abs(first.Vt).max()) * np.sqrt(2000))
            iterations.append(1 + solver.set(max_iterations=1000).solve().info["iterations"])
        self.assertLess(np.mean(peaks), 6.5)  # 4.3 and 8.6
        self.assertLess(np.mean(iterations), 33)  # 28 and 38

    def test_variable_projection_learns_from_secants_and_hands_back_when_it_does_not_pay(self):
        counts, hand_backs = [], 0
        for seed in range(32):
            kinds = logged(table(seed, (40, 36), 3, 0.5, 0.5)[1], 8)[1]
            counts.append(kinds.count("variable projection"))
            # A hand-back shows as a whole cycle of 100 steps that L-BFGS follows.
            runs = [(kind, len(list(steps))) for kind, steps in groupby(kinds)]
            hand_backs += sum(
                run == ("variable projection", 100) and after == "L-BFGS" for run, (after, _) in pairwise(runs)
            )
        self.assertLess(np.mean(counts), 86)  # 69 and 102
        self.assertGreater(hand_backs, 0)  # 4 and 0

    def test_under_a_nuclear_penalty_it_hands_back_at_once(self):
        counts = []
        for seed in range(24):
            A = table(seed, (200, 18), 3, 0.3, 1)[1]
            rows, cols = np.indices(A.shape) / np.reshape(A.shape, (2, 1, 1))
            kinds = logged(np.where(abs(rows - cols) < 0.4, A, np.nan), 9, nuclear=0.3)[1]
            counts.append(kinds.count("variable projection"))
        self.assertTrue(0 < np.mean(counts) < 27, counts)  # 15 and 40

    def test_a_cycle_that_its_prior_holds_back_is_retried_before_the_safeguard_steps_in(self):
        counts = []
        for seed in range(12):
            A = table(seed, (40, 8), 2, 0.4, 1)[1]
            rows, cols = np.indices(A.shape) / np.reshape(A.shape, (2, 1, 1))
            counts.append(logged(np.where(abs(rows - cols) < 0.45, A, np.nan), 6, ridge=0.05)[1].count("safeguard"))
        self.assertLess(np.mean(counts), 2)  # 0.4 and 3.7

    def test_a_cycle_that_its_rank_holds_back_is_retried_before_the_safeguard_steps_in(self):
        # The start is exactly the best point of rank 1. So the first cycle, which keeps that rank, cannot gain.
        A = np.eye(12, 9) * [16, 9, 4, 1, 0, 0, 0, 0, 0]
        lines, steps = [], []
        options = {"start": (A[:, :1], np.eye(9, 1)), "verbose": 2, "log": lines.append, "progress": steps.append}
        fit = crfdr.minimize(lambda X: np.sum((X - A) ** 2) / 2, lambda X: X - A, A.shape, 3, **options)
        self.assertEqual((steps[0].rank, steps[0].step), (1, 0))
        self.assertGreater(steps[1].rank, 1)
        self.assertNotIn("safeguard", "".join(lines))
        self.assert_close(fit, truncated(A, 3), 1e-5)

    def test_a_first_step_into_an_exponential_wall_is_not_taken_for_the_end(self):
        # The constant sets the first step, and so where its parabola lands. f is rounded as a long sum is.
        for constant in np.linspace(12, 22, 41):

            def f(X, constant=constant):
                return round(constant + np.sum(np.exp(X) - 2 * X), 12)

            fit = crfdr.minimize(f, lambda X: np.exp(X) - 2, (1, 1), 1, nuclear=0.01, tolerance=1e-5)
            self.assert_close(fit, [[np.log(1.99)]], 1e-4)

    def test_a_count_of_zero_has_no_minimiser_at_full_rank_either(self):
        counts = np.random.default_rng(0).poisson(4.0, (9, 5)) + 1.0
        self.assertEqual(crfdr.complete(counts, 5, loss="poisson").status, "converged")
        counts[2, 3] = 0
        self.assertIn("no minimiser", crfdr.complete(counts, 5, loss="poisson").message)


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
