"""The examples of the docs."""

import contextlib
import importlib.util
import io
import os
import re
from pathlib import Path

import numpy as np

from problems import Case, regression_optimum


def examples(page):
    return re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs" / page).read_text(), re.S)


class Examples(Case):
    def test_each_runs_and_recovers_its_matrix(self):
        first, tables, functions = examples("python.md")
        self.assertLessEqual(len(first.splitlines()), 10)
        names = {}
        with contextlib.redirect_stdout(io.StringIO()):
            exec(first, names)
        self.assert_close(names["fit"], names["truth"], 1e-4)
        exec(tables, names)
        for name in ("predicted", "filled"):
            self.assert_close(names[name] / np.geomspace(1, 1000, 40) - 50, names["truth"][50:], 0.02)
        exec(functions, names)
        self.assert_close(names["fit"], names["truth"])

    def test_each_way_to_state_a_function_finds_the_closed_form(self):
        first, check, autodiff, preconditioned, _, _, restarted = examples("own-function.md")
        names = {}
        with contextlib.redirect_stdout(io.StringIO()):
            exec(first + check, names)
        best = regression_optimum(names["A"], names["B"], 3)
        for code, most_calls in (("", 100), (preconditioned, 30), (restarted, 400), (autodiff, 100)):
            if "jax" in code and not importlib.util.find_spec("jax") and not os.environ.get("CRFDR_NO_SKIP"):
                self.skipTest("JAX is not installed")
            exec(code, names)
            self.assert_close(names["A"] @ names["fit"].toarray(), names["A"] @ best, 1e-4)
            self.assertLess(names["fit"].info["value_calls"], most_calls)
        self.assertEqual(names["compiled"]._cache_size(), 2)

    def test_the_phases_are_retrieved(self):
        names = {}
        with contextlib.redirect_stdout(io.StringIO()):
            exec(*examples("structures.md"), names)
        self.assert_close(names["fit"], np.outer(names["x"], names["x"].conj()), 1e-4)
        self.assertIn("global minimum", names["fit"].message)

    def test_the_constrained_examples_have_their_known_answers(self):
        correlation, bounded, cut = examples("constraints.md")
        names = {}
        with contextlib.redirect_stdout(io.StringIO()):
            exec(correlation, names)
            # Higham (2002) gives these entries.
            np.testing.assert_allclose(names["fit"].toarray()[0], [1, 0.7607, 0.1573], atol=1e-4)
            exec(bounded + cut, names)
        self.assertAlmostEqual(names["fit"].toarray()[0, 1], 0.5, 5)
        self.assertGreater(names["fit"].multipliers[0], 0)
        self.assertAlmostEqual(names["cut"].info["value"], -2.5 * (1 + np.cos(np.pi / 5)), 8)

    def test_both_ways_to_add_intercepts_find_the_closed_form(self):
        first, _, autodiff, _, plain, differentiated, _ = examples("own-function.md")
        for code in (plain, autodiff + differentiated):
            if "jax" in code and not importlib.util.find_spec("jax") and not os.environ.get("CRFDR_NO_SKIP"):
                self.skipTest("JAX is not installed")
            names = {}
            with contextlib.redirect_stdout(io.StringIO()):
                exec(first + code, names)
            A, B = names["A"], names["B"] + 5
            best = regression_optimum(A - A.mean(0), B - B.mean(0), 3)
            self.assert_close(names["fit"].parameters, (B - A @ best).mean(0), 1e-4)
