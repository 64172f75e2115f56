"""Further parameters, fitted together with X."""

import itertools
import threading
import unittest
import warnings

import numpy as np
from numpy.linalg import eigh, lstsq, norm, svd
from scipy.optimize import LinearConstraint
from scipy.special import expit

import crfdr


def truncated(A, rank):
    U, s, Vt = svd(A, full_matrices=False)
    return U[:, :rank] * s[:rank] @ Vt[:rank]


class Regression:
    """Reduced-rank regression with an intercept for each response."""

    def __init__(self, seed, responses=6, mean=3.0, rank=2):
        rng = np.random.default_rng(seed)
        self.A = rng.standard_normal((80, 10)) + 1
        self.B = self.A @ truncated(rng.standard_normal((10, responses)), rank) + rng.standard_normal((80, responses))
        self.B += mean * rng.standard_normal(responses)
        self.shape, self.rank, self.start = (10, responses), rank, np.zeros(responses)
        centred = self.A - self.A.mean(0)
        fitted = centred @ lstsq(centred, self.B - self.B.mean(0))[0]
        self.X = lstsq(centred, truncated(fitted, rank))[0]
        self.t = (self.B - self.A @ self.X).mean(0)

    def f(self, X, t):
        E = self.A @ X + t - self.B
        return np.vdot(E, E) / 2, self.A.T @ E, E.sum(0)

    def solve(self, **options):
        return crfdr.minimize(self.f, True, self.shape, self.rank, **{"parameters": self.start, **options})

    def solver(self, f=None, **options):
        solver = crfdr.Solver(self.shape, self.rank, parameters=self.start, **options)
        return solver.set_dense_objective(f or self.f, True)


class Logistic:
    """Logistic regression on correlated covariates, beside an X that a strong penalty keeps at zero."""

    def __init__(self, seed, count):
        rng = np.random.default_rng(seed)
        self.Z = np.cumsum(rng.standard_normal((600, count)), 1) / count**0.5
        self.A = rng.standard_normal((600, 9))
        self.labels = rng.random(600) < expit(self.Z @ rng.standard_normal(count) / 3)

    def f(self, X, t):
        scores = self.A @ X.ravel() + self.Z @ t
        errors = expit(scores) - self.labels
        value = np.sum(np.logaddexp(0, scores) - self.labels * scores) + t @ t / 20
        return value, (self.A.T @ errors).reshape(3, 3), self.Z.T @ errors + t / 10

    def newton(self):
        t = np.zeros(self.Z.shape[1])
        for _ in range(20):
            chances = expit(self.Z @ t)
            hessian = self.Z.T * (chances * (1 - chances)) @ self.Z + np.eye(len(t)) / 10
            t -= np.linalg.solve(hessian, self.f(np.zeros((3, 3)), t)[2])
        return t

    def solve(self, f, **options):
        return crfdr.minimize(f, True, (3, 3), 2, parameters=np.zeros(self.Z.shape[1]), nuclear=1e4, **options)


def likelihood(S):
    """That of the covariance X + diag(t), or X + t I for one parameter."""

    def f(X, t):
        w, Q = eigh((X + X.conj().T) / 2 + np.eye(len(S)) * t)
        if w[0] <= 0:
            return np.inf, X, t
        K = Q / w @ Q.conj().T
        G = K - K @ S @ K
        return np.log(w).sum() + np.vdot(K, S).real, G, np.diag(G).real.reshape(len(t), -1).sum(1)

    return f


class Case(unittest.TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore"))

    def assert_near(self, found, expected, tolerance=1e-4):
        self.assertLessEqual(norm(found - expected), tolerance * norm(expected))

    def assert_solves(self, fit, X, t, tolerance=1e-4):
        self.assertEqual(fit.status, "converged", fit.message)
        self.assert_near(fit.toarray(), X, tolerance)
        self.assert_near(fit.parameters, t, tolerance)


class ClosedForms(Case):
    def test_regression_with_few_or_many_intercepts(self):
        for seed, responses in itertools.product(range(3), [6, 40]):
            model = Regression(seed, responses)
            fit = model.solve()
            self.assert_solves(fit, model.X, model.t)
            self.assertLess(fit.info["value_calls"], 120)

    def test_a_huge_mean_takes_no_rank_and_widens_no_tolerance(self):
        for responses in [6, 40]:
            model = Regression(0, responses, mean=1e7)
            self.assert_solves(model.solve(), model.X, model.t)

    def test_probabilistic_pca_has_the_mean_of_the_other_eigenvalues_as_its_noise(self):
        for seed, structure in enumerate(["psd", "hermitian_psd"]):
            rng = np.random.default_rng(seed)
            D = (rng.standard_normal((60, 12, 2)) @ [1, 1j * seed]) * np.r_[9, 6, 4, np.ones(9)]
            S = D.conj().T @ D / 60 if seed else D.real.T @ D.real / 60
            w, Q = eigh(S)
            noise = w[:-3].mean()
            fit = crfdr.minimize(
                likelihood(S), True, S.shape, 3, structure=structure, parameters=[1.0], bounds=(1e-6, np.inf)
            )
            self.assert_solves(fit, Q[:, -3:] * (w[-3:] - noise) @ Q[:, -3:].conj().T, [noise], 1e-3)

    def test_a_complex_matrix_has_real_parameters(self):
        A = np.random.default_rng(0).standard_normal((7, 5, 2)) @ [1, 1j]

        def f(X, t):
            return (
                np.vdot(X - A, X - A).real / 2 + (t[0] - X[0, 0].real) ** 2 / 2,
                X - A + np.outer(np.eye(7)[0], np.eye(5)[0]) * (X[0, 0].real - t[0]),
                t - X[0, 0].real,
            )

        best = truncated(A, 2)
        self.assert_solves(
            crfdr.minimize(f, True, A.shape, 2, structure="complex", parameters=[9.0]), best, [best[0, 0].real]
        )

    def test_the_parameters_are_fitted_where_x_ends_at_zero(self):
        for responses in [6, 40]:
            model = Regression(1, responses)
            fit = model.solve(nuclear=1e5)
            self.assertEqual((fit.status, fit.rank), ("converged", 0))
            self.assert_near(fit.parameters, model.B.mean(0), 1e-6)

    def test_many_parameters_of_a_logistic_loss_are_fitted_in_few_calls_where_x_ends_at_zero(self):
        for structure in ["general", "psd"]:
            model = Logistic(0, 30)
            fit = model.solve(model.f, structure=structure)
            self.assertEqual((fit.status, fit.rank), ("converged", 0))
            self.assert_near(fit.parameters, model.newton())
            self.assertLess(fit.info["value_calls"], 400)

    def test_a_constant_in_f_hides_no_error_of_the_parameters_where_x_ends_at_zero(self):
        model = Logistic(1, 30)

        def f(X, t):
            value, *gradients = model.f(X, t)
            return value + 1e10, *gradients

        zero = np.zeros((3, 3))
        error = model.f(zero, model.solve(f).parameters)[0] - model.f(zero, model.newton())[0]
        self.assertLess(error, 100 * np.spacing(1e10))

    def test_parameters_that_explain_everything_leave_nothing_to_x(self):
        means = np.arange(1.0, 6)

        def f(X, t):
            return np.sum((X + t - means) ** 2) / 2, X + t - means, np.sum(X + t - means, 0)

        fit = crfdr.minimize(f, True, (8, 5), 2, parameters=np.zeros(5))
        self.assertEqual(fit.status, "converged")
        self.assert_near(fit.parameters, means, 1e-7)

    def test_a_gain_that_starts_at_zero_hides_the_gradient_of_x(self):
        A = np.diag([3.0, 2, 1])

        def f(X, t):
            E = t * X - A
            return np.vdot(E, E) / 2 + (t[0] - 2) ** 2, t * E, np.vdot(E, X) + 2 * (t - 2)

        self.assert_solves(crfdr.minimize(f, True, (3, 3), 2, parameters=[0.0]), np.diag([1.5, 1, 0]), [2.0])


class Bounds(Case):
    def test_f_sees_only_the_box_and_a_pressed_parameter_ends_on_its_bound(self):
        for count in [5, 30]:
            rng = np.random.default_rng(count)
            A, wanted = rng.standard_normal((6, 5)) * [5, 3, 1, 1, 1], 3 * rng.standard_normal(count)
            lower, upper, seen = -np.ones(count), np.r_[-1, np.inf, np.ones(count - 2)], []

            def f(X, t, A=A, wanted=wanted, seen=seen):
                seen.append(t.copy())
                return np.sum((X - A) ** 2) / 2 + np.cosh(t - wanted).sum(), X - A, np.sinh(t - wanted)

            fit = crfdr.minimize(f, True, A.shape, 2, parameters=lower, bounds=(lower, upper))
            best = wanted.clip(lower, upper)
            self.assert_solves(fit, truncated(A, 2), best)
            np.testing.assert_array_equal(fit.parameters[best != wanted], best[best != wanted])
            self.assertTrue(np.all((lower <= seen) & (seen <= upper)))

    def test_a_parameter_in_which_f_is_linear_goes_to_its_bound(self):
        def f(X, t):
            return np.sum((X - 1) ** 2) + 1e-3 * t[0] - 5 * t[1], 2 * (X - 1), np.array([1e-3, -5, 0])

        fit = crfdr.minimize(f, True, (3, 3), 1, parameters=[0.0, 0, 4], bounds=(-1e4, 7))
        self.assert_solves(fit, np.ones((3, 3)), [-1e4, 7, 4])

    def test_a_parameter_that_runs_away_under_constraints_is_told_to_get_a_bound(self):
        target = np.arange(6.0).reshape(2, 3)
        corner = LinearConstraint(np.eye(6)[:1], 1, 1)

        def f(X, t):
            return np.sum((X - target) ** 2) / 2 - t[0], X - target, -np.ones(1)

        with np.errstate(over="ignore"), self.assertWarnsRegex(crfdr.LimitWarning, "give the parameters bounds"):
            crfdr.minimize(f, True, (2, 3), 2, parameters=[0.0], constraints=corner)
        fit = crfdr.minimize(f, True, (2, 3), 2, parameters=[0.0], bounds=(-np.inf, 3), constraints=corner)
        self.assertEqual(fit.parameters[0], 3)

    def test_beside_a_feasible_x_such_a_parameter_makes_f_unbounded(self):
        def f(X, t):
            return np.sum((X - 1) ** 2) / 2 + (t[0] - 2) ** 2 - t[1], X - 1, np.array([2 * (t[0] - 2), -1])

        loose = LinearConstraint(np.eye(6)[:2], -100, 100)
        with self.assertRaisesRegex(crfdr.Error, "unbounded"):
            crfdr.minimize(f, True, (2, 3), 2, parameters=[0.0, 0], constraints=loose, max_evaluations=1000)

    def test_without_that_bound_f_is_unbounded(self):
        with self.assertRaisesRegex(crfdr.Error, "unbounded"):
            crfdr.minimize(
                lambda X, t: (np.sum((X - 1) ** 2) + t[0], 2 * (X - 1), np.ones(1)), True, (3, 3), 1, parameters=[0.0]
            )

    def test_units_change_neither_the_answer_nor_the_calls(self):
        for seed, responses in itertools.product(range(2), [6, 40]):
            model = Regression(seed, responses)
            units = 10 ** np.random.default_rng(seed).uniform(-6, 6, responses)

            def f(X, t, model=model, units=units):
                value, G, slopes = model.f(X, t * units)
                return value, G, slopes * units

            fit = model.solver(f).solve()
            self.assert_near(fit.parameters * units, model.t)
            self.assertLessEqual(fit.info["value_calls"], 1.5 * model.solve().info["value_calls"])


class Together(Case):
    def test_a_paused_solve_goes_on_with_the_same_bits(self):
        for responses, options in itertools.product([6, 40], [{}, {"nuclear": 20.0}, {"restarts": 2}]):
            model = Regression(2, responses)
            whole, solver = model.solve(**options), model.solver(max_iterations=2, **options)
            while (fit := solver.solve()).status == "iteration_limit":
                if "nuclear" not in options:
                    self.assertAlmostEqual(fit.info["value"] / model.f(fit.toarray(), fit.parameters)[0], 1, 11)
            np.testing.assert_array_equal(fit.toarray(), whole.toarray())
            np.testing.assert_array_equal(fit.parameters, whole.parameters)

    def test_the_best_point_of_a_cancelled_solve_has_its_own_parameters(self):
        model = Regression(3)
        for last in range(2, 40, 3):
            calls = itertools.count()

            def f(X, t, calls=calls, last=last):
                if next(calls) == last:
                    solver.cancel()  # noqa: B023
                return model.f(X, t)

            solver = model.solver(f)
            fit = solver.solve()
            self.assertAlmostEqual(fit.info["value"] / model.f(fit.toarray(), fit.parameters)[0], 1, 11)

    def test_the_penalties_and_the_constraints_act_on_x_alone(self):
        rng = np.random.default_rng(0)
        A = rng.standard_normal((6, 6))
        A = A @ A.T / 6 + 5

        def f(X, t):
            E = X + t - A
            return np.vdot(E, E) / 2, E, E.sum(keepdims=True)[0]

        corner = LinearConstraint(np.eye(36)[[1]], -0.4, -0.4)
        for options in [
            {"ridge": 0.5},
            {"nuclear": 0.3},
            {"unit_diagonal": 1},
            {"trace": 2},
            {"constraints": corner, "ridge": 0.1},
        ]:
            with self.subTest(options=options):
                fit = crfdr.minimize(f, True, (6, 6), 6, structure="psd", parameters=[0.0], **options)
                # A convex f is least where each part is best for the other.
                held = crfdr.minimize(
                    lambda X, t=fit.parameters: f(X, t)[:2], True, (6, 6), 6, structure="psd", **options
                )
                self.assert_solves(fit, held.toarray(), [np.mean(A - held.toarray())])
                self.assertTrue(np.isnan(fit.info["lower_bound"]))

    def test_the_preconditioner_serves_x(self):
        model = Regression(4)
        gram = model.A.T @ model.A

        def solve(basis, block, transpose):
            return np.linalg.solve(basis.T @ gram @ basis, block.T).T if transpose else np.linalg.solve(gram, block)

        fit = model.solve(preconditioner=solve)
        self.assert_solves(fit, model.X, model.t, 1e-3)
        self.assertNotIn("set aside", fit.message)

    def test_a_sampled_function_completes_a_matrix_with_offsets(self):
        rng = np.random.default_rng(5)
        A = rng.standard_normal((50, 2)) @ rng.standard_normal((2, 40)) + 100 * rng.standard_normal(40)
        i, j = np.nonzero(rng.random(A.shape) < 0.4)

        def f(x, t):
            residual = x + t[j] - A[i, j]
            return residual @ residual / 2, residual, np.bincount(j, residual, 40)

        fit = crfdr.Solver(A.shape, 2, parameters=np.zeros(40)).set_sampled_objective(f, True, i, j).solve()
        self.assert_near(fit.toarray() + fit.parameters - A.mean(0), A - A.mean(0))

    def test_processes_that_share_the_rows_find_the_same_parameters(self):
        model, barrier, posted, fits = Regression(6), threading.Barrier(2, timeout=20), [None, None], [None, None]

        def work(process):
            def total(buffer):
                posted[process] = buffer.copy()
                barrier.wait()
                both = posted[0] + posted[1]
                barrier.wait()
                return both

            def f(X, t):
                A = model.A[process::2]
                E = A @ X + t - model.B[process::2]
                return np.vdot(E, E) / 2, A.T @ E, E.sum(0)

            fits[process] = model.solver(f, sum=total).solve()

        other = threading.Thread(target=work, args=[1])
        other.start()
        work(0)
        other.join()
        self.assert_solves(fits[0], model.X, model.t)
        np.testing.assert_array_equal(fits[0].parameters, fits[1].parameters)

    def test_stationarity_covers_the_parameters(self):
        model = Regression(7)
        solver = model.solver()
        fit = solver.solve()
        self.assertLess(solver.measure_stationarity(), 1e-5 * fit.info["gradient_scale"])

        def f(X, t):
            return np.sum((X - 1) ** 2) + np.sum((t - 1) ** 2), 2 * (X - 1), 2 * (t - 1)

        ones = np.ones((3, 1))
        solver = crfdr.Solver((3, 3), 1, parameters=[5.0], start=(ones, ones)).set_dense_objective(f, True)
        self.assertGreater(solver.measure_stationarity(), 1)


class Mistakes(Case):
    def wrong(self, model, index, factor):
        def f(X, t):
            value, G, slopes = model.f(X, t)
            slopes[index] *= factor
            return value, G, slopes

        return model.solver(f)

    def test_the_check_passes_a_right_gradient_and_fails_one_wrong_entry(self):
        for responses, factor in itertools.product([6, 40], [-1, 0, 1.1]):
            model = Regression(8, responses)
            self.assertLess(model.solver().check_gradient(), 1e-6)
            self.assertGreater(self.wrong(model, 4, factor).check_gradient(), 1e-4)

    def test_a_solve_names_the_entry_with_the_wrong_sign(self):
        for responses in [6, 40]:
            with self.assertRaisesRegex(crfdr.Error, "entry 4 of the parameters is -1.000 times"):
                self.wrong(Regression(8, responses), 4, -1).solve()


class Evidence(Case):
    def test_a_curvature_that_collapses_on_the_way_is_measured_again(self):
        for count in [3, 30]:
            A, start = np.diag([3.0, 2, 1]), np.r_[18.0, np.zeros(count - 1)]

            def f(X, t, A=A):
                return np.sum((X - A) ** 2) / 2 + np.sum(np.exp(t) - 2 * t), X - A, np.exp(t) - 2

            self.assert_solves(
                crfdr.minimize(f, True, (3, 3), 2, parameters=start), truncated(A, 2), np.full(count, np.log(2))
            )

    def test_a_few_variances_that_keep_changing_are_not_measured_in_full_each_time(self):
        calls = []
        for seed in range(5):
            rng = np.random.default_rng(seed)
            Y, variances = rng.standard_normal((12, 2)), np.geomspace(0.02, 2, 12)
            S = Y @ Y.T + np.diag(variances)
            fit = crfdr.minimize(
                likelihood(S), True, S.shape, 2, structure="psd", parameters=np.diag(S), bounds=(1e-3, np.inf)
            )
            self.assert_solves(fit, Y @ Y.T, variances, 1e-3)
            calls.append(fit.info["value_calls"])
        self.assertLess(np.mean(calls), 200)
