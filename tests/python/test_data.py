"""Every way to hand over a matrix."""

import numpy as np
import pandas as pd
from scipy import sparse

import crfdr
from problems import Case, planted, truncated


def labelled(values):
    index = pd.date_range("2020-01-01", periods=len(values), name="day")
    return pd.DataFrame(values, index, [f"c{j}" for j in range(values.shape[1])])


class Forms(Case):
    def test_any_dtype_gives_the_truncated_svd(self):
        counts = np.random.default_rng(0).integers(0, 9, (9, 6))
        for dtype in (bool, np.uint8, np.int64, np.float16, np.float32, ">f8", np.longdouble, object):
            with self.subTest(dtype):
                given = counts.astype(dtype)
                self.assert_close(crfdr.complete(given, 2, tolerance=1e-10), truncated(given.astype(float), 2))

    def test_any_layout_and_any_mark_of_a_gap_recovers_the_matrix(self):
        truth, gaps = planted()
        hidden = np.isnan(gaps)
        rows, cols = np.nonzero(~hidden)
        stored = sparse.coo_array((truth[rows, cols], (rows, cols)), truth.shape)
        forms = {
            "C order": gaps,
            "Fortran order": np.asfortranarray(gaps),
            "strided": np.repeat(gaps, 2, axis=1)[:, ::2],
            "reversed": gaps[::-1].copy()[::-1],
            "lists with None": np.where(hidden, None, truth).tolist(),
            "masked": np.ma.masked_array(np.where(hidden, 1e9, truth), hidden),
            "nullable frame": pd.DataFrame(gaps).astype("Float64"),
            "samples": crfdr.Samples(rows.astype(np.uint8), list(cols), truth[rows, cols], truth.shape),
            "sparse with NaN": sparse.csr_array(gaps),
            "old sparse": sparse.csc_matrix(stored),
            **{name: stored.asformat(name) for name in ("coo", "csr", "csc", "lil", "dok")},
        }
        for name, given in forms.items():
            with self.subTest(name):
                self.assert_close(crfdr.complete(given, 2, tolerance=1e-10), truth)

    def test_a_stored_zero_is_known_and_repeats_add_up_as_in_scipy(self):
        values, cols, starts = [1.0, 2.0, 0.0, 5.0, 4.0], [0, 0, 1, 0, 1], [0, 3, 5]
        given = sparse.csr_array((values, cols, starts), (2, 2))
        self.assert_close(crfdr.complete(given, 1, tolerance=1e-10), truncated(np.array([[3.0, 0], [5, 4]]), 1))
        self.assertEqual(given.nnz, 5)

    def test_weights_of_rank_one_give_the_scaled_svd(self):
        rng = np.random.default_rng(1)
        values, by_row, by_column = rng.standard_normal((9, 6)), rng.uniform(1, 3, (9, 1)), rng.uniform(1, 3, 6)
        weights, frame = by_row * by_column, labelled(values)
        rows, cols = np.indices(values.shape).reshape(2, -1)
        forms = {
            "dense": (values, weights, weights),
            "broadcast": (values, by_column, by_column),
            "sparse weights": (values, sparse.coo_array(weights), weights),
            "sparse data": (sparse.csc_array(values), weights, weights),
            "both sparse": (sparse.csc_matrix(values), sparse.coo_matrix(weights), weights),
            "shuffled frame": (frame, labelled(weights).iloc[::-1, ::-1], weights),
            "samples": (crfdr.Samples(rows, cols, values.ravel(), values.shape), weights.ravel(), weights),
        }
        for name, (data, given, meant) in forms.items():
            with self.subTest(name):
                expected = truncated(values * np.sqrt(meant), 1) / np.sqrt(meant)
                self.assert_close(crfdr.complete(data, 1, given, tolerance=1e-10), expected)

    def test_a_frame_keeps_its_labels_and_new_rows_are_matched_by_theirs(self):
        truth, gaps = map(labelled, planted())
        fit = crfdr.complete(gaps[:30], 2, tolerance=1e-10)
        pd.testing.assert_frame_equal(fit.toarray(), truth[:30], atol=1e-6)
        pd.testing.assert_frame_equal(fit.fold_in(gaps.iloc[30:, ::-1]).toarray(), truth[30:], atol=1e-6)
        with self.assertRaisesRegex(ValueError, r"\['c3'\] lacking, \['other'\] extra"):
            fit.fold_in(gaps.rename(columns={"c3": "other"}))


class Mistakes(Case):
    def test_each_is_named(self):
        A = planted()[1]
        mistakes = [
            (TypeError, "A must hold real numbers.*complex", (A + 1j, 2), {"structure": "general"}),
            (TypeError, "A must hold real numbers", ([[1, 2], [3]], 1), {}),
            (TypeError, "column 'name' of A", (pd.DataFrame({"x": [1, 2], "name": ["a", "b"]}), 1), {}),
            (TypeError, "column 'day' of A.*datetime", (labelled(A).reset_index(), 1), {}),
            (ValueError, r"shape \(25,\), but must be a matrix", (A[0], 1), {}),
            (ValueError, "inf", (np.where(np.isnan(A), np.inf, A), 1), {}),
            (ValueError, "m is 0", (A[:0], 1), {}),
            (TypeError, "max_rank must be an integer", (A, 2.5), {}),
            (ValueError, "max_rank is 26", (A, 26), {}),
            (ValueError, "does not fit in 64 bits", (A, 2**64 + 2), {}),
            (ValueError, r"weights has the shape \(25, 40\)", (A, 2, np.ones((25, 40))), {}),
            (ValueError, "weights", (A, 2, -1), {}),
            (TypeError, "rows must hold integers", (crfdr.Samples([0.5], [0], [1], (2, 2)), 1), {}),
            (ValueError, "vectors of one length", (crfdr.Samples([0, 1], [0], [1], (2, 2)), 1), {}),
            (ValueError, r"values has the shape \(1,\)", (crfdr.Samples([0, 1], [0, 1], [1], (2, 2)), 1), {}),
            (ValueError, r"rows\[0\]", (crfdr.Samples([2], [0], [1], (2, 2)), 1), {}),
            (ValueError, "shape must be a pair", (crfdr.Samples([0], [0], [1], 2), 1), {}),
            (ValueError, "tolerance", (A, 2), {"tolerence": 1e-3}),
            (TypeError, "option ridge must be a number or a string", (A, 2), {"ridge": None}),
            (TypeError, "start must be a pair", (A, 2), {"start": A}),
            (ValueError, "R of start has the shape", (A, 2), {"start": (np.ones((40, 2)), np.ones((2, 25)))}),
            (TypeError, "progress must be a function", (A, 2), {"progress": "yes"}),
        ]
        for kind, text, arguments, options in mistakes:
            with self.subTest(text), self.assertRaisesRegex(kind, text):
                crfdr.complete(*arguments, **options)
        with self.assertRaisesRegex(ValueError, r"the solver has \(25, 40\)"):
            crfdr.Solver((25, 40), 2).set_data(A)
