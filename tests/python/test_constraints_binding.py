"""How linear objectives and constraints reach the library."""

import contextlib
import io
import pickle
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import crfdr
from problems import Case

COSTS = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
TARGET = np.array([[1.0, 0, 2], [3, 1, 1]])
# Its inner product with TARGET is 3, and with itself 15.
PLANE = np.array([[1.0, 2, 0], [0, -1, 3]])
ROW = PLANE.reshape(1, 6)
FORMATS = (np.array, sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_array, sparse.dia_array)


def distance(X):
    return np.sum((X - TARGET) ** 2) / 2, X - TARGET


def lifted(L, R):
    value, G = distance(L @ R.T)
    return value, G @ R, G.T @ L


def projection(constraints):
    return crfdr.minimize(distance, True, TARGET.shape, 2, constraints=constraints)


class LinearObjectives(Case):
    def test_a_trace_gives_the_least_eigenvalue(self):
        rows, cols = np.tile(np.nonzero(COSTS), 2)
        halves = COSTS[rows, cols] / 2
        repeated = sparse.coo_array((halves, (rows, cols))), crfdr.Samples(rows, cols, halves, (3, 3))
        for C in (*(form(COSTS) for form in FORMATS), COSTS.astype(int).tolist(), *repeated):
            fit = crfdr.minimize_linear(C, 2, structure="psd", trace=1)
            self.assertAlmostEqual(fit.info["value"], 2 - 2**0.5, 6)
            self.assertAlmostEqual(fit.info["lower_bound"], 2 - 2**0.5, 4)
            self.assertEqual((fit.info["certified"], fit.multipliers.shape, fit.options), (1, (0,), None))

    def test_complex_costs_make_the_matrix_hermitian(self):
        # The eigenvector of -1 is (1, i).
        for form in FORMATS:
            fit = crfdr.minimize_linear(form(np.array([[1, 2j], [-2j, 1]])), 1, structure="psd", trace=2)
            self.assertEqual(fit.structure, "hermitian_psd")
            self.assert_close(fit, [[1, -1j], [1j, 1]], 1e-4)

    def test_a_unit_diagonal_sets_three_vectors_at_equal_angles(self):
        solver = crfdr.Solver((3, 3), 3, structure="psd", unit_diagonal=1).set_data(COSTS)
        self.assert_close(solver.set_linear_objective(np.ones((3, 3))).solve(), 1.5 * np.eye(3) - 0.5, 1e-3)

    def test_no_minimum_is_called_unbounded(self):
        with self.assertRaises(crfdr.Error) as raised:
            crfdr.minimize_linear(-COSTS, 2, structure="psd")
        self.assertEqual(raised.exception.code, "unbounded")

    def test_mistakes_are_named(self):
        mistakes = (
            (np.ones((3, 2)), ValueError, r"C has the shape \(3, 2\), but the solver has \(2, 3\)"),
            (np.ones(6), ValueError, "must be a matrix"),
            (1j * PLANE, TypeError, "C must hold real numbers"),
            (np.where(PLANE == 3, np.nan, PLANE), ValueError, "row 1, column 2.*NaN"),
            (sparse.csr_array(np.where(PLANE == 2, np.inf, PLANE)), ValueError, "row 0, column 1.*inf"),
        )
        for C, kind, words in mistakes:
            with self.assertRaisesRegex(kind, words):
                crfdr.Solver((2, 3), 2).set_linear_objective(C)


class Constraints(Case):
    def assert_projected(self, fit, multiplier):
        self.assertEqual(fit.status, "converged")
        self.assertLess(fit.info["violation"], 1e-5)
        np.testing.assert_allclose(fit.multipliers, [multiplier], atol=1e-4)
        self.assert_close(fit, TARGET - multiplier * PLANE, 1e-4)

    def test_a_projection_has_its_closed_form(self):
        for lower, upper, multiplier in ((0, 0, 0.2), (-np.inf, [0], 0.2), ([6], np.inf, -0.2), (0, 6, 0)):
            for form in FORMATS:
                self.assert_projected(projection(LinearConstraint(form(ROW), lower, upper)), multiplier)

    def test_each_shortcut_takes_them(self):
        constraint = LinearConstraint(PLANE.ravel(), 0, 0)
        self.assert_projected(crfdr.complete(TARGET, 2, constraints=constraint), 0.2)
        self.assert_projected(crfdr.minimize_factors(lifted, (2, 3), 2, constraints=constraint), 0.2)
        fit = crfdr.minimize_linear(PLANE, 2, constraints=LinearConstraint(np.eye(6), -1, 1))
        self.assertAlmostEqual(fit.info["value"], -np.abs(PLANE).sum(), 3)
        self.assert_close(fit.multipliers, -PLANE.ravel(), 1e-4)

    def test_the_multipliers_of_a_list_come_in_its_order(self):
        # A bound on each entry clips it, and its multiplier is what was cut off.
        unit = sparse.eye_array(6).tocsr()
        fit = projection([LinearConstraint(unit[3:], ub=2), LinearConstraint(unit[:3].toarray(), 0.5, [2, 2, 1.25])])
        self.assert_close(fit, [[1, 0.5, 1.25], [2, 1, 1]], 1e-4)
        self.assert_close(fit.multipliers, [1, 0, 0, 0, -0.5, 0.75], 1e-4)

    def test_repeated_coefficients_add_up(self):
        halves = sparse.coo_array((np.tile(ROW[0] / 2, 2), (np.zeros(12, int), np.tile(range(6), 2))))
        self.assert_projected(projection(LinearConstraint(halves, 0, 0)), 0.2)

    def test_a_complex_constraint_bounds_the_real_inner_product(self):
        constraint = LinearConstraint(sparse.csr_array([[0, 1j, 0, 0]]), 0, 0)
        fit = crfdr.complete([[0, 1 + 2j], [3, 0]], 2, constraints=constraint)
        self.assert_close(fit, [[0, 1], [3, 0]], 1e-4)
        self.assert_close(fit.multipliers, [2], 1e-4)

    def test_they_outlast_a_refusal_and_a_new_objective_until_they_are_removed(self):
        for nothing in (None, [], LinearConstraint(np.empty((0, 6)))):
            solver = crfdr.Solver((2, 3), 2).set_data(-TARGET).set_constraints(LinearConstraint(ROW, 0, 0))
            with self.assertRaises(ValueError):
                solver.set_constraints(LinearConstraint(np.eye(6), 1, 0))
            self.assert_projected(solver.set_dense_objective(distance, True).solve(), 0.2)
            free = solver.set(constraints=nothing).solve()
            self.assert_close(free, TARGET, 1e-4)
            self.assertEqual(free.multipliers.shape, (0,))

    def test_sparse_input_stays_sparse(self):
        # The last two diagonal entries cost -1 and -2, and the last may take a quarter of the trace.
        n = 100_000
        C = sparse.coo_array(([-1, -2], ([n - 2, n - 1], [n - 2, n - 1])))
        corner = LinearConstraint(sparse.csr_array(([1], ([0], [n * n - 1]))), ub=0.25)
        tracemalloc.start()
        self.addCleanup(tracemalloc.stop)
        fit = crfdr.minimize_linear(C, 2, structure="psd", trace=1, constraints=corner)
        self.assertLess(tracemalloc.get_traced_memory()[1], 200 * n)
        self.assertAlmostEqual(fit.info["value"], -1.25, 4)
        self.assert_close(fit.multipliers, [1], 1e-3)

    def test_constraints_that_cannot_be_met_warn(self):
        with self.assertWarnsRegex(crfdr.LimitWarning, "constraint"):
            fit = projection([LinearConstraint(ROW, 0, 0), LinearConstraint(ROW, 1, 1)])
        self.assertEqual(fit.status, "precision_limit")

    def test_a_stored_fit_keeps_its_multipliers_and_folds_no_rows_in(self):
        fit = crfdr.complete(TARGET, 2, constraints=LinearConstraint(ROW, 0, 0))
        opened = pickle.loads(pickle.dumps(fit))
        np.testing.assert_array_equal(opened.multipliers, fit.multipliers, strict=True)
        with self.assertRaisesRegex(ValueError, "under constraints cannot fold rows in"):
            opened.fold_in(TARGET)

    def test_the_example_of_the_docs_finds_its_answer(self):
        (example,) = re.findall(r"```py\n(.*?)```", (Path(__file__).parents[2] / "docs/python.md").read_text(), re.S)
        names = {"crfdr": crfdr, "np": np, "scipy": scipy}
        with contextlib.redirect_stdout(io.StringIO()):
            exec(example, names)
        self.assert_close([names["fit"].info["value"], *names["fit"].multipliers], [2.5, 2], 1e-4)

    def test_scipy_is_not_needed(self):
        program = """
import sys, types
sys.modules["scipy"] = None
import crfdr
fit = crfdr.complete([[3.0]], 1, constraints=types.SimpleNamespace(A=[[1]], lb=0, ub=1))
print(round(fit.multipliers[0], 3))
"""
        self.assertEqual(subprocess.check_output([sys.executable, "-c", program], text=True).strip(), "2.0")

    def test_mistakes_are_named(self):
        good = LinearConstraint(ROW, 0, 0)
        mistakes = (
            (LinearConstraint(np.ones(5)), ValueError, "A of constraints has 5 columns, but must have 6"),
            (
                [good, Bounds(0, 1)],
                TypeError,
                r"constraints\[1\] must be a scipy.optimize.LinearConstraint, not Bounds",
            ),
            ({"type": "eq"}, TypeError, "not dict"),
            (LinearConstraint(ROW, 0, 1, keep_feasible=True), ValueError, "keep_feasible"),
            (LinearConstraint(sparse.csr_array(1j * ROW)), TypeError, "A of constraints must hold real numbers"),
            (SimpleNamespace(A=ROW, lb=[0, 0], ub=1), ValueError, r"lb of constraints has the shape \(2,\)"),
            (SimpleNamespace(A=crfdr.Samples([1], [0], [1], (1, 6)), lb=0, ub=1), ValueError, "outside its 1 rows"),
            ([good, LinearConstraint(ROW, 2, 1)], ValueError, r"lower\[1\]"),
            (LinearConstraint(ROW, np.nan), ValueError, "NaN"),
            ([good, LinearConstraint([0, 0, np.nan, 0, 0, 0])], ValueError, "constraint 1, column 2.*NaN"),
        )
        for constraints, kind, words in mistakes:
            with self.assertRaisesRegex(kind, words):
                crfdr.Solver((2, 3), 2, constraints=constraints)
