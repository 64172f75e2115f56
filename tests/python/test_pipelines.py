"""The limit on evaluations, in solves that are made of several tasks."""

import itertools
import unittest
import warnings

import numpy as np

import crfdr
from convex import convex


class EvaluationLimit(unittest.TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore"))

    def test_every_limit_holds_under_constraints_and_leaves_the_value_of_the_point(self):
        for normalisation, restarts in itertools.product([None, {"unit_diagonal": 1}], [0, 3]):
            problem = convex(0, "psd", "mixed", normalisation)
            f, whole = problem.f, problem.solve(restarts=restarts)
            for limit in range(1, int(whole.info["value_calls"]), 3):
                calls = []
                problem.f = lambda X, f=f, calls=calls: calls.append(0) or f(X)
                fit = problem.solve(restarts=restarts, max_evaluations=limit)
                self.assertEqual(fit.status, "iteration_limit")
                self.assertLessEqual(len(calls), limit)
                self.assertAlmostEqual(fit.info["value"], f(fit.toarray())[0], 8)

    def test_a_search_for_the_penalty_that_is_cut_short_still_has_a_value(self):
        rng = np.random.default_rng(0)
        A = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 30)) + rng.standard_normal((40, 30))
        fit = crfdr.complete(A, 5, nuclear="auto", max_evaluations=30)
        self.assertEqual(fit.status, "iteration_limit")
        expected = np.sum((fit.toarray() - A) ** 2) / 2 + fit.info["nuclear"] * fit.s.sum()
        self.assertAlmostEqual(fit.info["value"] / expected, 1, 10)
