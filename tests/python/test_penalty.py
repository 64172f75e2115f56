"""The knee and the balance of the nuclear penalty, against NumPy."""

import itertools
import pickle
import warnings

import numpy as np
from scipy.special import expit

import crfdr
from problems import TARGET, Case, nearest, raw_table

AUTO = {"nuclear": "auto", "nuclear_knee": "auto", "nuclear_balance": "auto"}
# Each loss's value and slope.
LOSSES = {
    "squared": lambda x, a: ((x - a) ** 2 / 2, x - a),
    "huber": lambda x, a: (np.where(abs(x - a) < 1, (x - a) ** 2 / 2, abs(x - a) - 0.5), np.clip(x - a, -1, 1)),
    "logistic": lambda x, a: (np.logaddexp(0, x) - a * x, expit(x) - a),
    "poisson": lambda x, a: (np.exp(x) - a * x, np.exp(x) - a),
}


def uneven(loss="squared", shape=(60, 30), seed=0, noise=0.3):
    """A matrix of rank 3, and noisy entries of it in very uneven rows and columns."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((shape[0], 3)) * [1, 0.5, 0.3] @ rng.standard_normal((3, shape[1]))
    noisy = {"logistic": rng.random(shape) < expit(2 * truth), "poisson": rng.poisson(np.exp(truth / 2))}
    values = noisy.get(loss, truth + noise * rng.standard_normal(shape))
    is_seen = rng.random(shape) < np.outer(*(rng.permutation(np.geomspace(0.3, 1, size)) for size in shape))
    return truth, np.where(is_seen, values, np.nan)


def line_weights(counts, power):
    return ((counts + 1) / np.average(counts + 1, weights=counts)) ** (power / 2)


def shrunk(seen, weight, knee):
    """The minimiser of (sigma - seen)^2 / 2 plus the penalty, by brute force."""
    grid = np.linspace(0, max(seen, 0), 400_001)
    return grid[np.argmin((grid - seen) ** 2 / 2 + weight * knee * np.log1p(grid / knee))]


class Penalty(Case):
    def check_stationary(self, fit, data, loss, ridge, weight, knee, power):
        is_seen = ~np.isnan(data)
        rows, columns = (line_weights(is_seen.sum(axis), power) for axis in (1, 0))
        x, scales = fit.U * fit.s @ fit.Vt, fit.column_scales
        u, s, vt = np.linalg.svd(rows[:, None] * x * columns, full_matrices=False)
        u, s, vt = u[:, : fit.rank], s[: fit.rank], vt[: fit.rank]
        terms, slopes = (np.where(is_seen, part, 0) for part in LOSSES[loss](fit.toarray() / scales, data / scales))
        gradient = (slopes + ridge * x) / rows[:, None] / columns + u * (weight / (1 + s / knee)) @ vt
        self.assertLess(max(np.linalg.norm(u.T @ gradient), np.linalg.norm(gradient @ vt.T)), 1e-5 * weight)
        self.assertLess(np.linalg.norm(gradient, 2), weight * (1 + 1e-5))
        return terms.sum() + ridge * np.sum(x * x) / 2 + weight * knee * np.log1p(s / knee).sum()

    def test_the_answer_is_stationary_and_seen_rows_fold_in_to_it(self):
        for (way, loss), (knee, power) in itertools.product(enumerate([*LOSSES] * 2), ((20, 0), (1e9, 1), (9, 0.5))):
            data, ridge = uneven(loss, seed=way)[1], 0.05 * (way % 3 == 1)
            table = {"offsets": "both", "offset_ridge": 2} if way > 3 else {}
            table |= {"scale": "columns"} if way in (4, 5) else {}
            with self.subTest(loss=loss, knee=knee, power=power, ridge=ridge, **table):
                shape = {"nuclear": 3, "nuclear_knee": knee, "nuclear_balance": power}
                fit = crfdr.complete(data, 25, loss=loss, ridge=ridge, tolerance=1e-8, **shape, **table)
                self.assertTrue(0 < fit.rank < 25)
                value = self.check_stationary(fit, data, loss, ridge, 3, knee, power)
                if not table:
                    self.assert_close(fit.info["value"], value, 1e-10)
                self.assert_close(pickle.loads(pickle.dumps(fit)).fold_in(data), fit.toarray(), 1e-5)

    def test_curvature_steps_reach_the_same_conditions(self):
        data = uneven(noise=0)[1] * np.geomspace(1, 1e-2, 30)
        lines = []
        options = {"nuclear": 1e-2, "nuclear_knee": 1, "nuclear_balance": 0.5, "tolerance": 1e-10, "verbose": 2}
        fit = crfdr.complete(data, 8, log=lines.append, **options)
        self.assertIn("variable projection", "".join(lines))
        self.check_stationary(fit, data, "squared", 0, 1e-2, 1, 0.5)

    def test_a_whole_matrix_has_each_singular_value_shrunk(self):
        u, s, vt = np.linalg.svd(TARGET, full_matrices=False)
        options = {"nuclear": 0.4, "nuclear_knee": 0.8, "tolerance": 1e-9}
        expected = u * [shrunk(each, 0.4, 0.8) for each in s] @ vt
        self.assert_close(crfdr.complete(TARGET, 7, **options), expected, 1e-5)
        self.assert_close(nearest(7, **options).solve(), expected, 1e-5)
        square = TARGET[:7] + TARGET[:7].T
        values, vectors = np.linalg.eigh(square)
        expected = vectors * [shrunk(each, 0.4, 0.8) for each in values] @ vectors.T
        self.assert_close(crfdr.complete(square, 7, structure="psd", **options), expected, 1e-5)

    def test_a_direction_just_above_the_penalty_enters_at_zero(self):
        u, _, vt = np.linalg.svd(np.random.default_rng(0).standard_normal((60, 50)), full_matrices=False)
        data = u * np.linspace(1.001, 0.9, 50) @ vt
        fit = crfdr.minimize(lambda x: (np.sum((x - data) ** 2) / 2, x - data), True, data.shape, 1, nuclear=1)
        self.assert_close(fit.s, [0.001], 1e-2)

    def test_a_last_step_that_f_cannot_see_still_reaches_a_tight_tolerance(self):
        warnings.simplefilter("ignore")
        short = 0
        for seed, loss in itertools.product(range(150), LOSSES):
            fit = crfdr.complete(uneven(loss, (30, 20), seed)[1], 3, loss=loss, nuclear=2, tolerance=1e-9)
            short += fit.status != "converged"
        self.assertLess(short, 6)

    def test_the_chosen_shape_beats_the_plain_penalty(self):
        warnings.simplefilter("ignore", crfdr.UndeterminedWarning)
        # The second is large enough to be searched on a share of its rows.
        for shape in ((400, 100), (40_000, 100)):
            truth, data = uneven(shape=shape, noise=0.7)
            plain, shaped = (crfdr.complete(data, 10, **options) for options in ({"nuclear": "auto"}, AUTO))
            errors = [np.linalg.norm(fit.toarray() - truth) for fit in (plain, shaped)]
            self.assertLess(errors[1], 0.97 * errors[0])

    def test_what_cannot_work_is_refused(self):
        with self.assertRaisesRegex(ValueError, "nuclear_balance needs the samples of built-in data"):
            nearest(nuclear=1, nuclear_balance=0.5).solve()
        with self.assertRaisesRegex(ValueError, "nuclear_knee"):
            nearest(nuclear=1, nuclear_knee="auto").solve()
        for name, value in (("nuclear_knee", 0), ("nuclear_balance", 1.5)):
            with self.assertRaisesRegex(ValueError, name):
                nearest(**{name: value})


class ThinColumns(Case):
    def test_the_imputer_finds_a_part_from_the_total(self):
        parts = np.random.default_rng(0).standard_normal((200, 5))
        table = np.c_[parts, parts.sum(1)]
        gaps = table.copy()
        gaps[np.arange(60), np.arange(60) % 6] = np.nan
        self.assert_close(crfdr.LowRankImputer().fit_transform(gaps), table, 0.02)

    def test_a_few_values_do_not_make_new_ones_extreme(self):
        for known, seed in itertools.product((2, 3, 4, 6), range(6)):
            table, gaps = raw_table(noise=0.2, seed=seed)
            gaps[:100, 9], gaps[:known, 9] = np.nan, table[:known, 9]
            filled = crfdr.LowRankImputer().fit(gaps[:100]).transform(gaps[100:])
            errors = ((filled - table[100:]) / table.std(axis=0))[:, :9][np.isnan(gaps[100:, :9])]
            self.assertLess(np.sqrt(np.mean(errors**2)), 0.6)

    def test_an_empty_column_is_filled_with_zero_in_any_units(self):
        gaps = raw_table()[1]
        gaps[:, 2] = np.nan
        with self.assertWarns(crfdr.UndeterminedWarning):
            self.assert_close(crfdr.LowRankImputer().fit_transform(gaps)[:, 2] + 1, np.ones(150), 1e-12)
