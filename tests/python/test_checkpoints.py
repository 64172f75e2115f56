"""What a pipeline uses: the best point during a solve, a limit on evaluations, and messages that name the remedy."""

import copy
import dataclasses
import pickle
import re
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import crfdr
from crfdr._library import load

TABLE = np.cos(np.outer(np.arange(1, 9), np.arange(1, 7)))
WEIGHTS = 1 + np.arange(48).reshape(8, 6) % 7


def distance(X: Any, target: Any = TABLE) -> tuple[float, Any]:
    return np.sum(WEIGHTS * np.abs(X - target) ** 2) / 2, WEIGHTS * (X - target)


class BestPoint(unittest.TestCase):
    def test_it_has_the_reported_value_and_outlives_the_solve(self) -> None:
        for structure, target in (("general", TABLE), ("complex", TABLE + 1j * TABLE[::-1] ** 2)):
            seen: list[tuple[float, crfdr.Fit]] = []
            options = {"structure": structure, "progress": lambda p, seen=seen: seen.append((p.value, p.best_fit()))}
            crfdr.minimize(lambda X, target=target: distance(X, target), True, TABLE.shape, 2, **options)
            self.assertGreater(len(seen), 2)
            for value, fit in pickle.loads(pickle.dumps(seen)):
                self.assertAlmostEqual(distance(fit.toarray(), target)[0], value, 9)
                self.assertEqual((fit.status, fit.structure, fit.info["value"]), ("running", structure, value))

    def test_it_has_the_parameters(self) -> None:
        def f(X: Any, t: Any) -> tuple[float, Any, Any]:
            value, G = distance(X + t)
            return value + np.sum(X**2) / 2, G + X, G.sum(axis=0)

        seen: list[crfdr.Fit] = []
        crfdr.minimize(f, True, TABLE.shape, 2, parameters=np.ones(6), progress=lambda p: seen.append(p.best_fit()))
        self.assertGreater(len(seen), 2)
        for fit in seen:
            self.assertAlmostEqual(f(fit.toarray(), fit.parameters)[0], fit.info["value"], 9)

    def test_a_checkpoint_has_the_labels_and_is_a_start(self) -> None:
        frame, seen = pd.DataFrame(TABLE, columns=list("abcdef")), []
        stopped = crfdr.complete(frame, 2, WEIGHTS, progress=lambda p: seen.append(p.best_fit()) or p.iteration == 2)
        pd.testing.assert_frame_equal(seen[-1].toarray(), stopped.toarray())
        self.assertLess(crfdr.complete(frame, 2, WEIGHTS, start=seen[-1]).info["value"], stopped.info["value"])

    def test_it_does_not_predict_without_the_offsets_or_scales(self) -> None:
        for options in ({"offsets": "columns"}, {"scale": "columns"}):
            seen: list[crfdr.Fit] = []
            crfdr.complete(TABLE, 2, WEIGHTS, progress=lambda p, seen=seen: seen.append(p.best_fit()), **options)
            self.assertRaisesRegex(ValueError, "X alone", seen[-1].toarray)
            self.assertRaisesRegex(ValueError, "X alone", seen[-1].predict, [0, 1], [0, 1])
            self.assertEqual(crfdr.complete(TABLE, 2, WEIGHTS, start=seen[-1], **options).status, "converged")

    def test_it_is_refused_after_the_callback_however_that_ended(self) -> None:
        kept: list[crfdr.Progress] = []

        def watch(progress: crfdr.Progress) -> None:
            for earlier in kept:
                self.assertRaisesRegex(ValueError, "only during", earlier.best_fit)
            kept.append(progress)
            with ThreadPoolExecutor() as pool:
                pool.submit(progress.best_fit).result()
            if len(kept) == 3:
                raise KeyError

        self.assertRaises(KeyError, crfdr.complete, TABLE, 2, WEIGHTS, progress=watch)
        for progress in (*kept, crfdr.Progress(1, 1, 0, 0, 0, 0, 1)):
            self.assertRaisesRegex(ValueError, "only during", progress.best_fit)

    def test_progress_stays_plain_data_and_fetches_nothing_unasked(self) -> None:
        def watch(progress: crfdr.Progress) -> None:
            self.assertEqual(vars(progress), dataclasses.asdict(progress))
            self.assertEqual(crfdr.Progress(*dataclasses.astuple(progress)), progress)
            self.assertEqual(pickle.loads(pickle.dumps(progress)), copy.deepcopy(progress))

        with mock.patch.object(load(), "crfdr_progress_point") as fetch:
            crfdr.complete(TABLE, 2, WEIGHTS, progress=watch)
        fetch.assert_not_called()

    def test_the_manual_stops_on_a_validation_score(self) -> None:
        page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
        names: dict[str, Any] = {"print": mock.Mock()}
        for language in ("python", "Python"):
            exec(re.findall(f"```{language}\n(.*?)```", page, re.DOTALL)[0], names)
        self.assertEqual(names["fit"].status, "stopped")
        self.assertLess(np.abs(names["fit"].toarray() - names["truth"])[names["hidden"]].max(), 0.01)


class Messages(unittest.TestCase):
    def test_max_evaluations_holds_and_warns(self) -> None:
        f = mock.Mock(side_effect=distance)
        with self.assertWarnsRegex(crfdr.LimitWarning, "max_evaluations"):
            fit = crfdr.minimize(f, True, TABLE.shape, 2, max_evaluations=5)
        self.assertEqual(fit.status, "iteration_limit")
        self.assertLessEqual(f.call_count, 5)

    def test_a_complex_gradient_or_start_names_the_option_structure(self) -> None:
        def solver() -> crfdr.Solver:
            return crfdr.Solver((2, 2), 1)

        for work in (
            solver().set_dense_objective(np.sum, lambda X: X + 1j).solve,
            solver().set_dense_objective(lambda X: (1.0, X + 1j), True).solve,
            solver().set_lifted_objective(lambda L, R: (1.0, L + 1j, R)).solve,
            solver().set_factored_objective(lambda L, R: 1.0, lambda L, R, B, _: 1j * B).solve,
            lambda: solver().set(start=([[1j], [1]], [[1], [1]])),
            lambda: solver().set(start=crfdr.complete(1j * np.ones((2, 2)), 1)),
        ):
            self.assertRaisesRegex(TypeError, 'structure="complex"', work)

    def test_an_unknown_name_is_refused_as_that_whatever_its_value(self) -> None:
        for value in (1, "word", len):
            self.assertRaisesRegex(ValueError, "max_evaluations", crfdr.complete, TABLE, 1, maxeval=value)
            self.assertRaisesRegex(ValueError, "structure", crfdr.complete, TABLE, 1, structur=value)
            self.assertRaisesRegex(ValueError, "^(?!.*did you mean).*cost", crfdr.complete, TABLE, 1, cost=value)
