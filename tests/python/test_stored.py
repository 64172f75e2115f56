"""Pickles. A kept file is never rewritten: a new format gets a new file beside it.

format_1.pickle holds a Fit and a LowRankImputer of the 8 x 4 table whose entry (i, j) is `entry(i, j)`,
less (0, 1) and (5, 2). format_2.pickle holds the same, and the Hermitian fit of [[1, 2j], [-2j, 1]].
format_3.pickle holds the first two under a small penalty with a knee and a balance. format_4.pickle holds the
first two, the nearest matrix to [[3, 0], [0, 1]] whose first entry is at most 1, and a fit with the parameters
[1, -2, 0.5].
"""

import pickle
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.exceptions import InconsistentVersionWarning

import crfdr
from problems import Case, raw_table


def entry(i, j):
    return 10.0**j + (i - 3) * (j + 1)


def kept(number):
    return pickle.loads(Path(__file__).with_name(f"format_{number}.pickle").read_bytes())


class Stored(Case):
    def test_the_kept_files_still_predict_and_fold_in(self):
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        for number in (1, 2, 3, 4):
            self.check_table(*kept(number)[:2])
        hermitian = kept(2)[2]
        self.assertEqual(hermitian.structure, "hermitian_psd")
        self.assert_close(hermitian, [[1.5, 1.5j], [-1.5j, 1.5]])

    def test_a_kept_fit_has_its_multipliers_and_earlier_ones_have_none(self):
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        self.assert_close(kept(4)[2].multipliers, [2], 1e-4)
        self.assertEqual([kept(number)[0].multipliers.shape for number in (1, 2, 3, 4)], [(0,)] * 4)

    def test_a_kept_fit_has_its_parameters_and_earlier_ones_have_none(self):
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        self.assert_close(kept(4)[3].parameters, [1, -2, 0.5], 1e-4)
        self.assertEqual([kept(number)[0].parameters.shape for number in (1, 2, 3, 4)], [(0,)] * 4)

    def check_table(self, fit, imputer):
        self.assertEqual(fit.structure, "general")
        self.assertEqual((fit.status, fit.rank, fit.options["offsets"]), ("converged", 1, "columns"))
        self.assert_close(fit.toarray(), np.fromfunction(entry, (8, 4)))
        row = entry(20, np.arange(4))
        gaps = [np.where([True, False, True, False], row, np.nan)]
        self.assert_close(fit.fold_in(gaps), [row])
        self.assert_close(imputer.transform(gaps), [row])

    def test_todays_pickles_have_the_kept_fields(self):
        imputer = crfdr.LowRankImputer().fit(raw_table()[1])
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        for number in (1, 3, 4):
            for old, new in zip(kept(number)[:2], (imputer.model_, imputer), strict=True):
                self.assertEqual(old.__getstate__().keys(), new.__getstate__().keys())

    def test_another_version_of_scikit_learn_warns(self):
        with mock.patch("sklearn.__version__", "1.0"):
            stored = pickle.dumps(crfdr.LowRankImputer())
        with self.assertWarnsRegex(InconsistentVersionWarning, "1.0"):
            pickle.loads(stored)

    def test_a_round_trip_changes_no_bit(self):
        frame = pd.DataFrame(raw_table()[1], columns=[*"abcdefghij"])
        fit = crfdr.complete(frame, 3, offsets="columns", scale="columns", nuclear="auto", progress=lambda _: None)
        before = (fit, crfdr.LowRankImputer().fit(frame))
        uses = (lambda fit: fit.fold_in(frame).toarray(), lambda imputer: imputer.transform(frame))
        for use, old, new in zip(uses, before, pickle.loads(pickle.dumps(before)), strict=True):
            pd.testing.assert_frame_equal(use(new), use(old), check_exact=True)

    def test_a_later_format_is_refused(self):
        for thing in (crfdr.complete([[1.0]], 1), crfdr.LowRankImputer()):
            with mock.patch("crfdr._stored.FORMAT", 5):
                stored = pickle.dumps(thing)
            with self.assertRaisesRegex(ValueError, "has format 5, but this crfdr reads formats up to 4"):
                pickle.loads(stored)
