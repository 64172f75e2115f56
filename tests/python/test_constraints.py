"""Solves under a unit diagonal, a trace and linear constraints."""

import itertools
import re
import unittest
import warnings

import numpy as np
from numpy.linalg import eigvalsh, norm
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.spatial.transform import Rotation

import crfdr
from convex import KINDS, STRUCTURES, convex


def nearest(A, weights=1.0):
    return lambda X: (np.vdot(X - A, weights * (X - A)).real / 2, weights * (X - A))


def entries(shape, *positions):
    """The rows that pick these entries of X."""
    return sparse.eye_array(shape[0] * shape[1]).tocsr()[[i * shape[1] + j for i, j in positions]]


def symmetric(seed, n):
    A = np.random.default_rng(seed).standard_normal((n, n))
    return (A + A.T) / 2


def laplacian(n, i, j, weights):
    W = sparse.coo_array((weights, (i, j)), shape=(n, n))
    W = W + W.T
    return (sparse.diags_array(W.sum(1)) - W).tocsr()


def torus(seed, side):
    """A grid with weights of both signs, whose relaxation has eigenvalues very near zero."""
    at = np.arange(side * side).reshape(side, side)
    ends = np.r_[np.roll(at, 1, 0).ravel(), np.roll(at, 1, 1).ravel()]
    return laplacian(at.size, np.tile(at.ravel(), 2), ends, np.random.default_rng(seed).choice([-1.0, 1], ends.size))


def dual_bound(C, fit):
    """What weak duality gives under a unit diagonal, from a dense eigensolver."""
    y = np.diag(C @ fit.toarray()).real
    return y.sum() + len(y) * min(0, eigvalsh(C - np.diag(y))[0])


class Quiet(unittest.TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore"))

    def assert_near(self, found, expected, tolerance):
        self.assertLessEqual(
            np.max(abs(found - expected), initial=0), tolerance * (1 + np.max(abs(expected), initial=0))
        )


class InteriorPoint(Quiet):
    def agrees(self, problem):
        value, multipliers = problem.reference()
        fit, lengths = problem.solve(), norm(problem.rows, axis=1)
        self.assertEqual((fit.status, fit.info["certified"]), ("converged", 1))
        self.assertLessEqual(fit.info["violation"], 1e-6)
        self.assert_near(fit.info["value"], value, 5e-5)
        self.assert_near(fit.multipliers * lengths, multipliers * lengths, 2e-3)
        if "trace" in problem.options or "unit_diagonal" in problem.options:
            self.assertTrue(-1e-2 < (fit.info["lower_bound"] - value) / (1 + abs(value)) < 1e-7)
        else:
            self.assertTrue(np.isnan(fit.info["lower_bound"]))

    def test_each_structure_and_kind_of_constraint_has_its_value_and_multipliers(self):
        for seed, (structure, kind) in enumerate(itertools.product(STRUCTURES, KINDS)):
            with self.subTest(structure=structure, kind=kind):
                self.agrees(convex(seed, structure, kind))

    def test_a_normalisation_works_alone_and_beside_linear_constraints(self):
        normalisations = [{"unit_diagonal": 1}, {"unit_diagonal": 2}, {"trace": 3.0}]
        cases = itertools.product(["psd", "hermitian_psd"], normalisations, ["", "mixed"], [False, True])
        for seed, (structure, normalisation, kind, linear) in enumerate(cases):
            with self.subTest(structure=structure, normalisation=normalisation, kind=kind, linear=linear):
                self.agrees(convex(seed, structure, kind, normalisation, linear))

    def test_a_tolerance_that_f_alone_cannot_resolve_is_reached(self):
        for seed, structure in enumerate(STRUCTURES):
            problem = convex(seed, structure, "equal")
            fit = problem.solve(tolerance=1e-11)
            X = fit.toarray()
            slack = problem.f(X)[1] + (problem.rows.T @ fit.multipliers).reshape(X.shape)
            slack = (slack + slack.conj().T) / 2 if "psd" in structure else slack
            self.assertEqual(fit.status, "converged")
            self.assertLess(norm(slack @ fit.Vt.conj().T), 1e-11 * fit.info["gradient_scale"])
            self.assert_near((problem.rows.conj() @ X.ravel()).real, problem.lower, 1e-9)

    def test_the_penalties_work_under_each_constraint(self):
        cases = [("general", None), ("psd", None), ("psd", {"unit_diagonal": 1}), ("hermitian_psd", {"trace": 2.0})]
        for seed, ((structure, normalisation), penalty) in enumerate(itertools.product(cases, ["ridge", "nuclear"])):
            with self.subTest(structure=structure, normalisation=normalisation, penalty=penalty):
                problem = convex(seed, structure, "mixed", normalisation)
                problem.options[penalty] = 0.7
                self.agrees(problem)


class Normalised(Quiet):
    def test_f_is_only_taken_at_feasible_points(self):
        for structure, size in itertools.product(["psd", "hermitian_psd"], [0, 1, 3]):
            f, errors = convex(size, structure, "", size=9).f, []

            def watched(X, f=f, errors=errors, size=size):
                blocks = [X[i : i + size, i : i + size] - np.eye(size) for i in range(0, 9, size or 9)]
                errors.append(np.max(np.abs(blocks)) if size else abs(np.trace(X) / 7 - 1))
                return f(X)

            option = {"unit_diagonal": size} if size else {"trace": 7}
            solver = crfdr.Solver((9, 9), 5, structure=structure, **option)
            solver.set_dense_objective(watched, True)
            self.assertLess(solver.check_gradient(), 1e-6)
            self.assertEqual(solver.solve().status, "converged")
            self.assertLess(max(errors), 1e-12)

    def test_a_trace_and_a_linear_f_give_the_least_eigenvalue(self):
        for n, rank in [(5, 1), (80, 1), (80, 20)]:
            C = symmetric(n, n)
            fit = crfdr.minimize_linear(C, rank, structure="psd", trace=2)
            self.assertEqual((fit.rank, fit.info["certified"]), (1, 1))
            self.assert_near(fit.info["value"], 2 * eigvalsh(C)[0], 1e-9)

    def test_the_nearest_density_matrix_has_the_eigenvalues_projected_on_the_simplex(self):
        w, Q = np.array([0.9, 0.6, 0.1, -0.3, -2]), np.linalg.qr(symmetric(0, 5) + 1j * symmetric(1, 5))[0]
        fit = crfdr.minimize(nearest(Q * w @ Q.conj().T), True, (5, 5), 5, structure="hermitian_psd", trace=1)
        self.assert_near(fit.s, np.array([0.65, 0.35]), 1e-6)

    def test_an_f_that_is_constant_on_the_feasible_points_converges(self):
        weights = np.diag(np.linspace(1, 7, 12) / 3)
        for C, option in [
            (weights, {"unit_diagonal": 1}),
            (weights, {"unit_diagonal": 3}),
            (np.eye(12) / 3, {"trace": 5}),
        ]:
            fit = crfdr.minimize_linear(C, 4, structure="psd", **option)
            self.assertEqual((fit.status, fit.info["iterations"] < 5), ("converged", True))

    def test_a_start_is_normalised_and_its_empty_rows_are_filled(self):
        f, Y = nearest(symmetric(3, 8)), np.random.default_rng(0).standard_normal((8, 2)) * 50
        best = crfdr.minimize(f, True, (8, 8), 8, structure="psd", unit_diagonal=1).info["value"]
        Y[[2, 5]] = 0
        fit = crfdr.minimize(f, True, (8, 8), 8, structure="psd", unit_diagonal=1, start=(Y, Y), max_iterations=0)
        X, kept = fit.toarray(), [0, 1, 3, 4]
        self.assert_near(np.diag(X), np.ones(8), 1e-12)
        units = Y[kept] / norm(Y[kept], axis=1)[:, None]
        self.assert_near(X[np.ix_(kept, kept)], units @ units.T, 1e-12)
        fit = crfdr.minimize(f, True, (8, 8), 8, structure="psd", unit_diagonal=1, start=(Y, Y))
        self.assert_near(fit.info["value"], best, 1e-9)

    def test_an_f_that_needs_full_rank_needs_no_start(self):
        n = 20

        def f(X):
            w, Q = np.linalg.eigh(X)
            return (-np.log(w).sum(), -Q / w @ Q.T) if w[0] > 1e-12 else (np.inf, X)

        fit = crfdr.minimize(f, True, (n, n), n, structure="psd", unit_diagonal=1)
        self.assert_near(fit.toarray(), np.eye(n), 1e-3)

    def test_a_low_rank_is_not_certified_and_still_has_a_lower_bound(self):
        C = symmetric(5, 60)
        best = crfdr.minimize_linear(C, 60, structure="psd", unit_diagonal=1)
        self.assert_near(best.info["value"], dual_bound(C, best), 1e-4)
        for objective in [C, lambda X: (np.vdot(C, X), C)]:
            solve = (
                crfdr.minimize_linear if objective is C else lambda f, r, **o: crfdr.minimize(f, True, C.shape, r, **o)
            )
            low = solve(objective, 2, structure="psd", unit_diagonal=1)
            self.assertEqual((low.status, low.info["certified"]), ("converged", 0))
            exact = dual_bound(C, low)
            self.assertTrue(exact - 1.5 * (low.info["value"] - exact) <= low.info["lower_bound"] <= exact)

    def test_a_cholesky_factor_proves_a_degenerate_relaxation_in_few_steps(self):
        calls = []
        for seed in range(4):
            C = -torus(seed, 40) / 4
            fit = crfdr.minimize_linear(C, 40, structure="psd", unit_diagonal=1)
            self.assertEqual((fit.status, fit.info["certified"]), ("converged", 1))
            calls.append(fit.info["value_calls"])
            self.assertLessEqual(fit.info["lower_bound"], dual_bound(C.toarray(), fit))
            self.assert_near(fit.info["lower_bound"], fit.info["value"], 1e-4)
        self.assertLess(np.mean(calls), 270)

    def test_rotations_on_a_long_loop_share_its_error_evenly(self):
        n, angle = 400, 0.5
        truth = Rotation.random(n, rng=0).as_matrix()
        W = sparse.lil_array((3 * n, 3 * n))
        for i in range(n):
            j = (i + 1) % n
            error = Rotation.from_rotvec([0, 0, angle * (j == 0)]).as_matrix()
            W[3 * i : 3 * i + 3, 3 * j : 3 * j + 3] = truth[i].T @ error @ truth[j]
        fit = crfdr.minimize_linear(2 * sparse.eye_array(3 * n) - W - W.T, 6, structure="psd", unit_diagonal=3)
        self.assertEqual((fit.rank, fit.info["certified"]), (3, 1))
        self.assertLess(fit.info["value_calls"], 30)
        self.assertAlmostEqual(fit.info["value"] / (4 * n * (1 - np.cos(angle / n))), 1, 5)


def forms(A, weights):
    """Ways to set the weighted squared distance from A."""
    f, (i, j) = nearest(A, weights), np.nonzero(weights)

    def lifted(L, R):
        value, G = f(L @ R.T)
        return value, G @ R, G.T @ L

    def product(L, R, B, transpose):
        G = f(L @ R.T)[1]
        return (G.T if transpose else G) @ B

    return {
        "dense": lambda s: s.set_dense_objective(f, True),
        "sampled": lambda s: s.set_sampled_objective(nearest(A[i, j], weights[i, j]), True, i, j),
        "factored": lambda s: s.set_factored_objective(lambda L, R: f(L @ R.T)[0], product),
        "lifted": lambda s: s.set_lifted_objective(lifted),
        "dense data": lambda s: s.set_data(A, weights),
        "sampled data": lambda s: s.set_data(sparse.coo_array((A[i, j], (i, j)), A.shape), weights),
    }


class Everywhere(Quiet):
    CASES = (("general", None), ("psd", None), ("psd", {"unit_diagonal": 1}), ("psd", {"trace": 4.0}))

    def solver(self, problem, form="dense", **options):
        shape = problem.A.shape
        solver = crfdr.Solver(shape, min(shape), structure=problem.structure, **problem.options, **options)
        forms(problem.A, problem.W)[form](solver)
        if len(problem.rows):
            solver.set_constraints(LinearConstraint(problem.rows, problem.lower, problem.upper))
        return solver

    def problems(self):
        for seed, ((structure, normalisation), kind) in enumerate(itertools.product(self.CASES, ["mixed", ""])):
            if kind or normalisation:
                problem = convex(seed, structure, kind, normalisation, size=8)
                problem.C[:] = 0
                yield problem

    def test_every_form_of_objective_gives_the_same_answer(self):
        for problem in self.problems():
            problem.W[0] = 0
            problem.options["ridge"] = 0.1
            value = problem.reference()[0]
            for form in forms(problem.A, problem.W):
                with self.subTest(form=form, structure=problem.structure, options=problem.options):
                    fit = self.solver(problem, form).solve()
                    self.assertEqual(fit.status, "converged")
                    self.assert_near(fit.info["value"], value, 5e-5)

    def test_a_paused_solve_goes_on_with_the_same_bits(self):
        for problem, form in itertools.product(self.problems(), ["dense", "lifted", "sampled data"]):
            with self.subTest(form=form, structure=problem.structure, options=problem.options):
                whole = self.solver(problem, form, evaluation_seconds=1e-3).solve()
                solver = self.solver(problem, form, evaluation_seconds=1e-3, max_iterations=3)
                while (fit := solver.solve()).status == "iteration_limit":
                    self.assert_near(fit.info["value"], problem.f(fit.toarray())[0], 1e-12)
                np.testing.assert_array_equal(fit.toarray(), whole.toarray())
                np.testing.assert_array_equal(fit.multipliers, whole.multipliers)

    def test_a_stopped_solve_reports_f_itself_and_can_go_on(self):
        for problem in self.problems():
            solver = self.solver(problem)
            solver.set(progress=lambda progress: progress.iteration == 4)
            fit = solver.solve()
            self.assertEqual((fit.status, fit.info["certified"]), ("stopped", 0))
            self.assert_near(fit.info["value"], problem.f(fit.toarray())[0], 1e-9)
            solver.set(progress=None)
            self.assert_near(solver.solve().info["value"], problem.reference()[0], 5e-5)

    def test_a_second_solve_starts_from_the_multipliers_of_the_first(self):
        solver = self.solver(next(self.problems()))
        first = solver.solve()
        self.assertLess(solver.measure_stationarity(), 1e-5 * first.info["gradient_scale"])
        self.assertLess(solver.solve().info["value_calls"], first.info["value_calls"] / 2)

    def test_units_do_not_matter(self):
        problem = convex(1, "general", "mixed")
        value, multipliers = problem.reference()
        for size, weight in [(1e8, 1e-20), (1e-7, 1e25), (1, 1e-9)]:

            def f(X, size=size, weight=weight):
                own, G = problem.f(X / size)
                return weight * own, weight / size * G

            constraints = LinearConstraint(problem.rows, size * problem.lower, size * problem.upper)
            fit = crfdr.minimize(f, True, problem.A.shape, 4, constraints=constraints)
            self.assert_near(fit.info["value"] / weight, value, 5e-5)
            self.assert_near(fit.multipliers * size / weight, multipliers, 2e-3)

    def test_restarts_keep_the_best_feasible_point(self):
        # At rank 1 these say that X = x x' with entries of 1 or -1, so each choice of signs is a local minimum.
        C, unit = -np.ones((3, 3)), LinearConstraint(entries((3, 3), (0, 0), (1, 1), (2, 2)), 1, 1)
        x = np.array([[1.0], [1], [-1]])
        for options in [{"unit_diagonal": 1}, {"constraints": unit}]:
            fits = [
                crfdr.minimize_linear(C, 1, structure="psd", start=(x, x), restarts=20, seed=seed, **options)
                for seed in range(8)
            ]
            self.assertTrue(all(fit.info["violation"] <= 1e-6 and fit.info["restarts"] > 0 for fit in fits))
            self.assert_near(min(fit.info["value"] for fit in fits), -9.0, 1e-5)

    def test_a_target_counts_only_at_a_feasible_point(self):
        fixed = LinearConstraint(entries((3, 3), (0, 0)), 5, 5)

        def solve(target):
            return crfdr.minimize(nearest(np.eye(3)), True, (3, 3), 3, constraints=fixed, target_value=target)

        self.assertEqual(solve(7).status, "converged")
        fit = solve(9)
        self.assertEqual(fit.status, "target_reached")
        self.assert_near(fit.info["value"], 8.0, 1e-5)

    def test_an_answer_of_zero_is_found(self):
        nowhere_positive = LinearConstraint(sparse.eye_array(12), -np.inf, 0)
        A = np.arange(1.0, 13).reshape(3, 4)
        fit = crfdr.minimize(nearest(A), True, (3, 4), 2, constraints=nowhere_positive)
        self.assertEqual((fit.status, fit.rank), ("converged", 0))
        self.assert_near(fit.multipliers, A.ravel(), 1e-4)


class Scale(Quiet):
    """The gradient at zero tells nothing of these problems."""

    def least_squares(self, centre, unit):
        """The calls for the nearest X to `centre` on an affine set whose distance from zero is about `unit`."""
        rng = np.random.default_rng(0)
        rows, levels, W = rng.standard_normal((8, 120)), unit * rng.standard_normal(8), rng.uniform(0.2, 3, (12, 10))
        A, K = centre * rng.standard_normal(W.shape), rows / W.ravel()
        best = A + (K.T @ np.linalg.solve(K @ rows.T, levels - rows @ A.ravel())).reshape(W.shape)
        fit = crfdr.minimize(nearest(A, W), True, W.shape, 10, constraints=LinearConstraint(rows, levels, levels))
        self.assertEqual(fit.status, "converged")
        self.assertLess(norm(fit.toarray() - best), 2e-5 * norm(best))
        return fit.info["value_calls"]

    def completion(self, seed):
        rng = np.random.default_rng(seed)
        truth = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 40))
        i, j = np.nonzero(rng.random(truth.shape) < 0.6)
        return truth, LinearConstraint(entries(truth.shape, *zip(i, j, strict=True)), truth[i, j], truth[i, j])

    def test_the_least_norm_takes_the_same_calls_in_any_unit(self):
        calls = [self.least_squares(0, unit) for unit in [1e-8, 1, 1e8]]
        self.assertLess(max(calls), 1.2 * min(calls))

    def test_constraints_may_hold_x_far_from_the_minimum_of_f(self):
        self.assertLess(self.least_squares(1, 1e8), 4 * self.least_squares(1, 1))

    def test_the_least_nuclear_norm_recovers_a_matrix_under_any_weight(self):
        truth, known = self.completion(0)
        for weight in [1e-8, 1, 1e8]:
            fit = crfdr.minimize_linear(0 * truth, 8, nuclear=weight, constraints=known)
            self.assertEqual((fit.status, fit.rank, fit.info["certified"]), ("converged", 2, 1))
            self.assert_near(fit.toarray(), truth, 1e-5)

    def test_an_f_of_zero_converges_at_a_feasible_point(self):
        for truth, known in map(self.completion, range(4)):
            fit = crfdr.minimize_linear(0 * truth, 2, constraints=known)
            self.assertEqual(fit.status, "converged")
            self.assert_near(fit.toarray(), truth, 1e-5)

    def test_a_guarded_logarithm_gives_the_frequencies_of_its_counts(self):
        counts, ones = np.random.default_rng(0).integers(1, 30, (8, 8)), np.ones((8, 1))
        rows_sum_to_one = LinearConstraint(np.kron(np.eye(8), ones.T), 1, 1)

        def f(X):
            return (-np.sum(counts * np.log(X + 1e-12)), -counts / (X + 1e-12)) if X.min() > -1e-12 else (np.inf, X)

        for start in [None, (ones, ones / 8)]:
            fit = crfdr.minimize(f, True, (8, 8), 8, constraints=rows_sum_to_one, start=start)
            self.assertEqual(fit.status, "converged")
            self.assert_near(fit.toarray(), counts / counts.sum(1, keepdims=True), 1e-5)


class Impossible(Quiet):
    def ends_with(self, fit, words):
        self.assertEqual((fit.status, fit.info["certified"]), ("precision_limit", 0))
        self.assertRegex(fit.message, words)
        self.assertLess(fit.info["value_calls"], 2000)

    def test_contradictory_constraints_name_the_worst(self):
        rows = entries((4, 4), (1, 2), (0, 0), (0, 0), (0, 0))
        constraints = LinearConstraint(rows, [1, 0, 0, 3], [1, 0, 0, np.inf])
        for structure in ["general", "psd"]:
            fit = crfdr.minimize(
                nearest(symmetric(0, 4)), True, (4, 4), 4, structure=structure, constraints=constraints
            )
            self.ends_with(fit, r"cannot be met at any rank.*constraint 3, which is (1\.00|9\.99).* at least 3")

    def test_constraints_that_the_cone_or_a_normalisation_rules_out_cannot_be_met(self):
        for bounds, options in [((-2, -1), {}), ((2, 3), {"unit_diagonal": 1}), ((2, 3), {"trace": 1})]:
            constraints = LinearConstraint(entries((6, 6), (2, 2)), *bounds)
            fit = crfdr.minimize_linear(np.eye(6) + 1, 4, structure="psd", constraints=constraints, **options)
            self.ends_with(fit, "cannot be met at any rank.*constraint 0")

    def test_constraints_that_meet_only_far_away_are_not_ruled_out_there(self):
        # These hold only where X[1, 1] = 1e7.
        rows = np.array([[1, 0, 0, 0], [1, 0, 0, 1e-7]])
        fit = crfdr.minimize(nearest(np.eye(2)), True, (2, 2), 2, constraints=LinearConstraint(rows, [0, 1], [0, 1]))
        distance = re.search(r"cannot be met at any rank, within a distance of about (\S+) from", fit.message)
        self.assertTrue(1e4 < float(distance[1]) <= 1e7)

    def test_a_constraint_without_entries_cannot_be_met(self):
        fit = crfdr.minimize(nearest(np.eye(3)), True, (3, 3), 2, constraints=LinearConstraint(np.zeros((1, 9)), 1, 2))
        self.ends_with(fit, "cannot be met")

    def test_constraints_that_need_a_higher_rank_say_so(self):
        fixed = np.diag([3.0, 2, 1]).ravel()
        for structure in ["general", "psd"]:
            constraints = LinearConstraint(sparse.eye_array(9), fixed, fixed)
            fit = crfdr.minimize(
                nearest(np.ones((3, 3))), True, (3, 3), 2, structure=structure, constraints=constraints
            )
            self.ends_with(fit, "at this rank.*max_rank.*constraint 8")

    def test_an_unbounded_problem_is_called_unbounded(self):
        shape = (5, 5)
        constraints = LinearConstraint(entries(shape, (0, 0), (1, 2)) + entries(shape, (3, 4), (0, 1)), [1, 2], [1, 2])
        for seed, structure, is_linear in itertools.product(range(3), ["general", "psd"], [True, False]):
            C = symmetric(seed, 5) - 2 * np.eye(5)
            solver = crfdr.Solver(shape, 3, structure=structure)
            solver.set_linear_objective(C) if is_linear else solver.set_dense_objective(
                lambda X, C=C: (np.vdot(C, X), C), True
            )
            solver.set_constraints(constraints)
            with self.subTest(seed=seed, structure=structure, is_linear=is_linear):
                self.assertRaisesRegex(crfdr.Error, "unbounded", solver.solve)

    def test_a_distant_bound_is_not_taken_for_none(self):
        constraints = LinearConstraint(entries((2, 2), (0, 0), (1, 1)), [1, -np.inf], [1, 1e12])
        fit = crfdr.minimize_linear(np.diag([1.0, -1]), 2, structure="psd", constraints=constraints)
        self.assertAlmostEqual(fit.info["value"] / -1e12, 1, 4)

    def test_an_f_that_only_the_constraints_bound_is_not_called_unbounded(self):
        box = LinearConstraint(sparse.eye_array(6), -1, 1)
        A = np.array([[1.0, 2, 3], [2, 4, 6]]) / 100
        fit = crfdr.minimize(lambda X: (-50 * np.vdot(X + A, X + A), -100 * (X + A)), True, (2, 3), 2, constraints=box)
        self.assertEqual(fit.status, "converged")
        self.assert_near(abs(fit.toarray()), np.ones((2, 3)), 1e-5)
