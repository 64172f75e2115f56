"""Frames are matched by their labels, and what cannot be read right is refused by name."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import sklearn
from scipy import sparse

import crfdr
from problems import Case, planted, raw_table, truncated

NAMES = [*"abcdefghij"]
LABELS = {
    "years": range(2016, 2026),
    "levels": pd.MultiIndex.from_product([["x", "y"], range(5)]),
    "mixed": [*range(5), *"abcde"],
    "names": NAMES,
}


def in_polars(values):
    return pl.DataFrame(values, NAMES, orient="row").fill_nan(None)


class Labels(Case):
    def test_columns_in_another_order_are_matched(self):
        gaps = raw_table()[1]
        expected = crfdr.LowRankImputer().fit_transform(gaps)
        options = {"offsets": "columns", "scale": "columns", "nuclear": 1}
        weights = np.random.default_rng(0).uniform(1, 9, gaps.shape)
        folded = np.asarray(crfdr.complete(gaps, 2, **options).fold_in(gaps, weights))
        frames = [pd.DataFrame(gaps, columns=labels) for labels in LABELS.values()]
        pairs = [(frame, frame.iloc[:, ::-1]) for frame in frames]
        pairs += itertools.product((frames[-1], in_polars(gaps)), (pairs[-1][1], in_polars(gaps)[NAMES[::-1]]))
        for frame, turned in pairs:
            self.assert_close(crfdr.LowRankImputer().fit(frame).transform(turned) / expected, np.ones(gaps.shape))
            found = crfdr.complete(frame, 2, **options).fold_in(turned, weights[:, ::-1]).toarray()
            self.assert_close(found / folded, np.ones(gaps.shape))
        with self.assertRaisesRegex(ValueError, r"\[2016\] lacking, \[1\] extra"):
            crfdr.LowRankImputer().fit(frames[0]).transform(frames[0].rename(columns={2016: 1}))

    def test_a_series_of_weights_is_for_the_columns_or_the_rows_that_it_names(self):
        rng = np.random.default_rng(0)
        frame = pd.DataFrame(rng.standard_normal((7, 10)), range(50, 57), NAMES)
        by_column, by_row = pd.Series(rng.uniform(1, 9, 10), NAMES), pd.Series(rng.uniform(1, 9, 7), frame.index)
        forms = (
            (by_column[::-1], by_column),
            (pd.Series(by_column.array), by_column),
            (by_row[::-1], by_row.to_frame()),
        )
        for given, meant in forms:
            roots = np.sqrt(meant.to_numpy())
            self.assert_close(
                crfdr.complete(frame, 2, given, tolerance=1e-10), truncated(frame.to_numpy() * roots, 2) / roots
            )
        with self.assertRaisesRegex(ValueError, r"index of weights.*\['a'\] lacking"):
            crfdr.complete(frame, 2, by_column.rename({"a": "z"}))

    def test_set_output_is_obeyed(self):
        frame = pd.DataFrame(raw_table()[1], range(9, 159), NAMES)
        expected = crfdr.LowRankImputer().fit_transform(frame)
        for kind, container in (("polars", pl.DataFrame), ("pandas", pd.DataFrame), ("default", np.ndarray)):
            found = crfdr.LowRankImputer().set_output(transform=kind).fit(frame).transform(frame.iloc[:, ::-1])
            self.assertIsInstance(found, container)
            np.testing.assert_array_equal(np.asarray(found), expected)
            self.assertEqual(list(getattr(found, "columns", NAMES)), NAMES)
        with sklearn.config_context(transform_output="polars"):
            self.assertIsInstance(crfdr.LowRankImputer().fit_transform(frame), pl.DataFrame)


class Types(Case):
    def test_na_and_nat_among_objects_are_gaps(self):
        gaps = raw_table()[1]
        expected = crfdr.LowRankImputer().fit_transform(gaps)
        for mark in (pd.NA, pd.NaT):
            objects = gaps.astype(object)
            objects[np.isnan(gaps)] = mark
            for given in (objects, pd.DataFrame(objects)):
                self.assert_close(crfdr.LowRankImputer().fit_transform(given), expected)

    def test_dates_durations_and_categories_are_refused_by_name(self):
        days = pd.Series([1, None, 3])
        odd = (
            pd.to_timedelta(days, unit="s"),
            pd.to_datetime(days),
            pd.to_datetime(days, utc=True),
            days.astype("category"),
        )
        frames = [pd.DataFrame({"x": [1, 2, 3], "odd": column}) for column in odd]
        for kind in (pl.Date, pl.Duration, pl.Time):
            frames.append(pl.DataFrame({"x": [1, 2, 3], "odd": pl.Series([1, None, 3]).cast(kind)}))
        frames.append(pl.DataFrame({"x": [1, 2, 3], "odd": pl.Series(["1", None, "3"], dtype=pl.Categorical)}))
        for frame, use in itertools.product(
            frames, (crfdr.LowRankImputer().fit, lambda frame: crfdr.complete(frame, 1))
        ):
            with self.assertRaisesRegex(TypeError, "column 'odd'"):
                use(frame)

    def test_padded_sparse_formats_are_refused(self):
        for form in (sparse.bsr_array, sparse.dia_matrix):
            with self.assertRaisesRegex(TypeError, "stored zero from padding.*tocsr"):
                crfdr.complete(form(np.eye(4)), 1)

    def test_a_refusal_names_the_row_and_the_column(self):
        good = np.arange(1.0, 31).reshape(3, 10)
        bad, fit = np.where(good == 24, -np.inf, good), crfdr.complete(good, 1)
        frame = pd.DataFrame(bad, [*"xyz"], NAMES)
        uses = {
            "row 2, column 3. is -inf": (
                lambda: crfdr.complete(bad, 1),
                lambda: crfdr.complete(bad + 1j, 1),
                lambda: crfdr.complete(sparse.csc_array(bad), 1),
                lambda: crfdr.complete(good, 1, bad),
                lambda: fit.fold_in(bad),
            ),
            "row 'z', column 'd'": (
                lambda: crfdr.complete(frame, 1),
                lambda: crfdr.Solver((3, 10), 1).set_data(frame.clip(-1)).set(loss="poisson").solve(),
                lambda: crfdr.LowRankImputer().fit(frame),
            ),
        }
        for text, calls in uses.items():
            for call in calls:
                self.assertRaisesRegex(ValueError, text, call)

    def test_clicks_get_a_warning(self):
        clicks = np.isfinite(planted()[1])
        for given in (sparse.csr_array(clicks), np.where(clicks, 1, np.nan)):
            with self.assertWarnsRegex(crfdr.UndeterminedWarning, "ranks nothing"):
                crfdr.complete(given, 1)
        crfdr.complete(clicks, 1)


class Predictions(Case):
    def test_fills_are_clipped_and_known_entries_are_not(self):
        gaps = raw_table()[1]
        free, (low, high) = crfdr.LowRankImputer().fit_transform(gaps), np.nanquantile(gaps, [0.3, 0.7], axis=0)
        for limits in ((low, high), (None, 40), (1, np.inf)):
            found = crfdr.LowRankImputer(min_value=limits[0], max_value=limits[1]).fit_transform(gaps)
            np.testing.assert_array_equal(found, np.where(np.isnan(gaps), np.clip(free, *limits), gaps))
        for limits, text in (({"min_value": [1, 2]}, "shape"), ({"min_value": 2, "max_value": 1}, "below")):
            self.assertRaisesRegex(ValueError, text, crfdr.LowRankImputer(**limits).fit, gaps)

    def test_any_grid_predicts_what_its_entries_do(self):
        fit = crfdr.complete(raw_table()[1], 2, offsets="both", scale="columns", nuclear=1)
        rows, cols = np.array([7, 3, 3, 100]), np.array([9, 0, 4])
        grids = (
            np.ix_(rows, cols),
            np.meshgrid(rows, cols),
            (rows.reshape(2, 1, 2), cols[:, None]),
            (5, cols),
            ([5, 5], [[1, 1], [2, 2]]),
            (rows[:0, None], cols),
            ([[1, 2], [3, 1]], [[1, 1], [2, 2]]),
            (4, 4),
        )
        for grid in grids:
            np.testing.assert_allclose(fit.predict(*grid), fit.toarray()[tuple(grid)], 1e-12, strict=True)
