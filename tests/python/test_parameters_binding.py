"""How further parameters reach the caller's functions and the library."""

import ctypes as c
import gc
import pickle
import re
import tracemalloc
import weakref
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds

import crfdr
from problems import Case

# f is |X + t - A|^2 / 2 + |X|^2 / 2, with an intercept t for each column. The columns of CENTRED add up to 0 and
# its last is 0. So at rank 1, X is half of it and t is MEANS, also where a bound holds the last intercept a little off.
CENTRED = np.outer([3.0, -3, 1, -1], [2, 1, 0])
MEANS = np.array([1, -2, 0.5])
SHAPE = CENTRED.shape
ZEROS = np.zeros(3)


def joint(X, t, centred=CENTRED):
    E = X + t - centred - MEANS
    return (np.vdot(E, E) + np.vdot(X, X)).real / 2, E + X, E.sum(0).real


def forms(f):
    """Each way to give f to a solver."""
    rows, cols = np.indices(SHAPE).reshape(2, -1)

    def sampled(x, t):
        value, G, dt = f(x.reshape(SHAPE), t)
        return value, G.ravel(), dt

    def lifted(L, R, t):
        value, G, dt = f(L @ R.conj().T, t)
        return value, G @ R, G.conj().T @ L, dt

    def product(L, R, t, block, transpose):
        G = f(L @ R.conj().T, t)[1]
        return (G.conj().T if transpose else G) @ block

    return {
        "dense": lambda s: s.set_dense_objective(f, True),
        "dense, apart": lambda s: s.set_dense_objective(lambda *a: f(*a)[0], lambda *a: f(*a)[1:]),
        "sampled": lambda s: s.set_sampled_objective(sampled, True, rows, cols),
        "sampled, apart": lambda s: s.set_sampled_objective(
            lambda *a: sampled(*a)[0], lambda *a: sampled(*a)[1:], rows, cols
        ),
        "lifted": lambda s: s.set_lifted_objective(lifted),
        "factored": lambda s: s.set_factored_objective(lambda *a: lifted(*a)[0], product, lambda *a: lifted(*a)[3]),
    }


def fitted(f=joint, parameters=ZEROS, **options):
    return crfdr.minimize(f, True, SHAPE, 1, parameters=parameters, **options)


class Parameters(Case):
    def assert_answer(self, fit, last=0.5, centred=CENTRED):
        self.assertEqual(fit.status, "converged")
        self.assert_close(fit, centred / 2, 1e-4)
        self.assert_close(fit.parameters, [1, -2, last], 1e-4)

    def test_every_form_finds_the_closed_form_with_real_and_complex_entries(self):
        for structure, centred in (("general", CENTRED), ("complex", 1j * CENTRED)):
            for name, give in forms(lambda X, t, centred=centred: joint(X, t, centred)).items():
                with self.subTest(structure=structure, form=name):
                    solver = give(crfdr.Solver(SHAPE, 1, structure=structure)).set_parameters(
                        ZEROS, (None, [9, 9, 0.25])
                    )
                    self.assertLess(solver.check_gradient(), 1e-6)
                    self.assert_answer(solver.solve(), 0.25, centred)

    def test_minimize_factors_takes_them(self):
        def fn(L, R, t):
            value, G, dt = joint(L @ R.T, t)
            return value, G @ R, G.T @ L, dt

        self.assert_answer(crfdr.minimize_factors(fn, SHAPE, 1, parameters=[0, 0, 0]))

    def test_bounds_come_in_each_form(self):
        for bounds in (None, (None, None), (-5, 5), Bounds()):
            self.assert_answer(fitted(bounds=bounds))
        upper = [np.inf, np.inf, 0.25]
        for bounds in ((-5, upper), [None, upper], Bounds(ub=upper)):
            self.assert_answer(fitted(bounds=bounds), 0.25)

    def test_a_number_will_do_for_one_parameter(self):
        def f(X, t):
            value, G, dt = joint(X, np.r_[1, -2, t])
            return value, G, dt[2]

        self.assert_close(fitted(f, 0).parameters, [0.5], 1e-4)

    def test_an_empty_vector_is_still_passed_and_none_removes_the_argument(self):
        solver = crfdr.Solver(SHAPE, 1, parameters=[])
        fit = solver.set_dense_objective(lambda X, t: (*joint(X, MEANS)[:2], t), True).solve()
        self.assert_close(fit, CENTRED / 2)
        fit = (
            solver.set_parameters(ZEROS)
            .set(parameters=None)
            .set_dense_objective(lambda X: joint(X, MEANS)[:2], True)
            .solve()
        )
        self.assert_close(fit, CENTRED / 2)
        self.assertEqual(fit.parameters.shape, (0,))

    def test_functions_may_keep_and_overwrite_their_arguments_and_results(self):
        shared = np.empty(3)

        def f(X, t):
            value, G, shared[:] = joint(X, t)
            t[:] = np.nan
            return value, G, shared

        for name, give in forms(f).items():
            with self.subTest(form=name):
                self.assert_answer(give(crfdr.Solver(SHAPE, 1, parameters=ZEROS)).solve())

    def test_outside_the_domain_dt_may_be_anything(self):
        def f(X, t):
            seen.append(t[0])
            if t[0] <= 0:
                return np.inf, None, None
            # The least is at t = 1e-3, and a Newton step from 1 leaves the domain.
            return 1e3 * t[0] - np.log(t[0]) + np.sum((X - CENTRED) ** 2), 2 * (X - CENTRED), 1e3 - 1 / t

        seen = []
        self.assert_close(fitted(f, [1]).parameters, [1e-3], 1e-3)
        self.assertLessEqual(min(seen), 0)

    def test_start_is_x_alone_and_a_fit_resumes_with_its_parameters(self):
        def f(X, t):
            seen.append((X, t))
            return joint(X, t)

        fit = fitted()
        for parameters in (ZEROS, fit.parameters):
            seen = []
            self.assert_answer(fitted(f, parameters, start=fit))
            at_start = [t for X, t in seen if np.allclose(X, fit)]
            np.testing.assert_array_equal(at_start[0], parameters)

    def test_an_exception_comes_out_with_the_best_parameters(self):
        def f(X, t):
            if len(values) == 12:
                raise KeyError("enough")
            values.append(joint(X, t)[0])
            return joint(X, t)

        values = []
        with self.assertRaises(KeyError) as caught:
            fitted(f)
        best = caught.exception.best_fit
        self.assertAlmostEqual(joint(best.toarray(), best.parameters)[0], best.info["value"])
        self.assertLess(best.info["value"], values[0])

    def test_an_exception_in_the_third_factored_function_comes_out(self):
        solver = crfdr.Solver(SHAPE, 1, parameters=ZEROS)
        solver.set_factored_objective(
            lambda *_: 0.0, lambda L, R, t, B, flip: np.zeros((SHAPE[flip], B.shape[1])), lambda *_: 1 / 0
        )
        with self.assertRaises(ZeroDivisionError):
            solver.solve()

    def test_the_gradient_check_warns_of_the_wrong_part(self):
        for of_x, of_t, words in ((1, [1, 2, 1], "in entry 1:"), (2, 1, "for X is wrong:")):

            def f(X, t, of_x=of_x, of_t=of_t):
                value, G, dt = joint(X, t)
                return value, G * of_x, dt * of_t

            solver = crfdr.Solver(SHAPE, 1, parameters=ZEROS).set_dense_objective(f, True)
            with self.assertWarnsRegex(UserWarning, words):
                self.assertGreater(solver.check_gradient(), 0.01)

    def test_a_million_parameters_take_a_few_copies_of_them(self):
        goal = np.linspace(1, 2, 10**6)

        def f(X, t):
            return np.sum((X - CENTRED) ** 2) / 2 + np.sum((t - goal) ** 2) / 2, X - CENTRED, t - goal

        tracemalloc.start()
        self.addCleanup(tracemalloc.stop)
        fit = fitted(f, np.zeros(10**6), bounds=(0, 1.5))
        self.assertLess(tracemalloc.get_traced_memory()[1], 12 * goal.nbytes)
        self.assert_close(fit.parameters, np.minimum(goal, 1.5), 1e-4)

    def test_a_dropped_solver_is_freed_without_the_collector(self):
        gc.disable()
        self.addCleanup(gc.enable)
        for give in forms(joint).values():
            solver = give(crfdr.Solver(SHAPE, 1, parameters=ZEROS))
            solver.solve()
            handle = weakref.ref(solver._handle)
            del solver
            self.assertIsNone(handle())

    def test_a_pickle_keeps_them(self):
        fit = fitted()
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).parameters, fit.parameters)

    def test_the_example_of_the_page_finds_the_means(self):
        page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
        names = {"crfdr": crfdr, "np": np, "truth": CENTRED + MEANS}
        exec(re.search(r"## Further parameters.*?```python3\n(.*?)```", page, re.S)[1], names)
        self.assert_answer(names["fit"])

    def test_a_refused_call_keeps_the_parameters_and_their_bounds(self):
        solver = crfdr.Solver(SHAPE, 1, parameters=ZEROS, bounds=(None, [9, 9, 0.25])).set_dense_objective(joint, True)
        mistakes = (
            ({"bounds": (0, 1)}, ValueError, "together with parameters"),
            ({"parameters": np.eye(2)}, ValueError, "must be a vector"),
            ({"parameters": [1j]}, TypeError, "parameters must hold real numbers"),
            ({"parameters": [0, np.nan]}, ValueError, r"parameters\[1\] is NaN"),
            ({"parameters": [0, 2], "bounds": (0, 1)}, ValueError, r"parameters\[1\] is 2"),
            ({"parameters": [0, 0], "bounds": ([0, 2], 1)}, ValueError, r"lower\[1\]"),
            ({"parameters": [0, 0], "bounds": (ZEROS, 1)}, ValueError, r"lower of bounds has the shape \(3,\)"),
            ({"parameters": [0, 0], "bounds": [(0, 1), (0, 1)]}, ValueError, "not a pair for each parameter"),
            ({"parameters": [0, 0], "bounds": 1}, TypeError, r"\(lower, upper\)"),
        )
        for options, kind, words in mistakes:
            with self.assertRaisesRegex(kind, words):
                solver.set(**options)
        self.assert_answer(solver.solve(), 0.25)

    def test_a_wrong_result_is_named(self):
        mistakes = (
            ((), TypeError, r"f must return \(value, gradient, dt\), not 2 items"),
            ((np.zeros(2),), ValueError, r"the dt of f has the shape \(2,\), but must have \(3,\)"),
            ((1j * MEANS,), TypeError, "the dt of f must hold real numbers"),
            (([0, 0, np.nan],), crfdr.Error, "parameter gradient.* 2 "),
        )
        for dt, kind, words in mistakes:
            with self.assertRaisesRegex(kind, words):
                fitted(lambda X, t, dt=dt: (*joint(X, t)[:2], *dt))

    def test_an_objective_that_cannot_take_them_says_why(self):
        compiled = c.CFUNCTYPE(c.c_int32)(lambda: -1)
        solver = crfdr.Solver(SHAPE, 1, parameters=ZEROS)
        with self.assertRaisesRegex(TypeError, "needs a parameter_gradient"):
            solver.set_factored_objective(joint, joint).solve()
        with self.assertRaisesRegex(TypeError, "not ctypes"):
            solver.set_lifted_objective(compiled).solve()
        with self.assertRaisesRegex(ValueError, "need a callback objective"):
            solver.set_data(CENTRED).solve()
