"""Each status and diagnosis rests on evidence, in every structure and form."""

import itertools
import warnings

import numpy as np

import crfdr
from problems import Case
from test_structures import CALLBACKS, H, nearest, normal, of_function, planted

ALL = ("general", "psd", "complex", "hermitian_psd")


def half(X):
    return np.vdot(X, X).real / 2


def ending(solver):
    """The fit and its message, also after an error."""
    try:
        fit = solver.solve()
    except crfdr.Error as error:
        return error.best_fit, str(error)
    return fit, fit.message


def start_for(rng, structure, shape, rank):
    L = normal(rng, structure, shape[0], rank)
    return L, L if "psd" in structure else normal(rng, structure, shape[1], rank)


class Verdicts(Case):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore"))

    def each(self, check, structures=ALL, forms=CALLBACKS, sizes=(9, 40)):
        """Calls check(rng, structure, form, size)."""
        for seed, case in enumerate(itertools.product(structures, forms, sizes)):
            with self.subTest(case):
                check(np.random.default_rng([30, seed]), *case)


class Success(Verdicts):
    def test_a_guarded_logarithm_does_not_widen_the_tolerance(self):
        def check(rng, structure, form, size):
            # The likelihood of positive means, which is least where they are the data.
            u = rng.uniform(1, 2, (size, 1))
            A, ones = u @ u.T, np.ones((size, 1))

            def both(X):
                mean = X.real + 1e-12
                if mean.min() <= 0:
                    return np.inf, X
                return np.sum(mean - A * np.log(mean)) + half(X.imag), X - X.real + 1 - A / mean

            fit = of_function(both, A.shape, structure, 1, form, start=(ones, ones)).solve()
            self.assertEqual(fit.status, "converged")
            self.assert_close(fit, A, 1e-4)

        self.each(check)

    def test_the_scale_of_an_f_that_flattens_out_is_not_chased_for_ever(self):
        for seed in range(6):
            rng = np.random.default_rng(seed)
            signs = rng.choice([-1, 0, 1], (3, 4))

            def both(X, signs=signs):
                losses = np.logaddexp(0, -signs * X)
                return np.sum(abs(signs) * losses), signs * np.expm1(-losses)

            start = rng.standard_normal((3, 2)), rng.standard_normal((4, 2))
            with warnings.catch_warnings(action="ignore"):
                fit = crfdr.minimize(both, True, signs.shape, 2, start=start, max_iterations=1000)
            self.assertNotEqual(fit.status, "iteration_limit")

    def test_heavy_weights_that_a_learned_metric_hides_are_no_success(self):
        rng = np.random.default_rng(0)
        truth = rng.standard_normal((500, 3)) @ rng.standard_normal((3, 400))
        A, W = truth + 0.05 * rng.standard_normal(truth.shape), np.ones(truth.shape)
        W.flat[::1009] = 1e10

        def lifted(L, R):
            G = W * (residual := L @ R.T - A)
            return np.vdot(residual, G) / 2, G @ R, G.T @ L

        with warnings.catch_warnings(action="ignore"):
            fit = crfdr.minimize_factors(lifted, A.shape, 3, max_iterations=300, threads=1)
        self.assertTrue(fit.status != "converged" or np.std(fit.toarray() - truth) < 0.05)

    def test_a_gradient_whose_squares_overflow_asks_for_a_rescaling(self):
        def check(rng, structure, form, size):
            A = planted(rng, structure, size, [2, 1])
            solver = of_function(lambda X: (1e160 * half(X - A), 1e160 * (X - A)), A.shape, structure, 2, form)
            self.assertRaisesRegex(crfdr.Error, "rescale", solver.solve)

        self.each(check)

    def test_an_eigenvalue_among_many_near_zero_is_found_or_left_open(self):
        for size in (300, 1500):
            diagonal, at = np.r_[1, 1e-7, -(np.linspace(0, 1, size)[1:-1] ** 4.5)], np.arange(size)
            samples, start = crfdr.Samples(at, at, diagonal, (size, size)), (np.eye(size, 1),) * 2
            fit = crfdr.complete(samples, 3, structure="psd", start=start, tolerance=1e-10)
            if size == 300 or fit.status == "converged":
                self.assertAlmostEqual(fit.predict(1, 1), 1e-7, delta=1e-9)
            else:
                self.assertIn("ran out of products", fit.message)
                self.assertEqual(fit.info["certified"], 0)

    def test_a_point_is_certified_just_if_no_higher_rank_is_better(self):
        def check(rng, structure, form, size):
            A = planted(rng, structure, size, [3, 2, 1])
            for rank, nuclear, expected in ((2, 0, 0), (3, 0, 1), (5, 0, 1), (2, 0.5, 0), (2, 1.5, 1)):
                solver = of_function(lambda X: (half(X - A), X - A), A.shape, structure, rank, form, nuclear=nuclear)
                fit = solver.solve()
                self.assertEqual((fit.status, fit.info["certified"]), ("converged", expected), (rank, nuclear))
                self.assertEqual("global minimum" in fit.message, bool(expected) and "psd" in structure)

        self.each(check, sizes=(9, 150))

    def test_a_limit_or_a_knee_certifies_nothing(self):
        A = planted(np.random.default_rng(0), "general", 9, [3, 2, 1])
        for options in ({"max_iterations": 0}, {"nuclear": 0.1, "nuclear_knee": 1}):
            self.assertEqual(crfdr.complete(A, 4, **options).info["certified"], 0)

    def test_a_large_gradient_is_bounded_without_a_sweep(self):
        L, R = np.random.default_rng(0).standard_normal((2, 1500, 3))
        columns = []

        def product(left, right, block, transpose):
            columns.append(block.shape[1])
            if transpose:
                return right @ (left.T @ block) - R @ (L.T @ block)
            return left @ (right.T @ block) - L @ (R.T @ block)

        def value(left, right):
            return half(np.linalg.qr(np.c_[left, L], "r") @ np.linalg.qr(np.c_[right, -R], "r").T)

        fit = crfdr.Solver((1500, 1500), 5, tolerance=1e-7).set_factored_objective(value, product).solve()
        self.assertEqual(fit.status, "converged")
        self.assertLess(sum(columns), 1000)
        self.assertLessEqual(np.linalg.norm(fit.toarray() - L @ R.T), fit.info["stationarity"] + 1e-9)


class Zero(Verdicts):
    def test_a_minimum_at_zero_is_reached_from_any_start(self):
        def check(rng, structure, form, size):
            A = -planted(rng, structure, size, [2, 1]) - 0.1 * np.eye(size)
            for rank, length in ((1, 1), (3, 1e3), (3, 1e-20)):
                start = [length * factor for factor in start_for(rng, structure, A.shape, rank)]
                fit = of_function(lambda X: (half(X - A), X - A), A.shape, structure, 3, form, start=start).solve()
                self.assertEqual((fit.status, fit.rank, fit.info["certified"]), ("converged", 0, 1))

        self.each(check, ("psd", "hermitian_psd"))

    def test_a_minimum_at_zero_has_rank_zero_where_the_gradient_is_singular(self):
        # The gradient at 0 has rank 1, so it drives out only one direction of the start. The others fade together.
        def check(rng, structure, form, size):
            A = -planted(rng, structure, size, [1])
            start = start_for(rng, structure, A.shape, size // 2)
            fit = of_function(lambda X: (half(X - A), X - A), A.shape, structure, size // 2, form, start=start).solve()
            self.assertEqual((fit.status, fit.rank), ("converged", 0))

        self.each(check, ["psd", "hermitian_psd"], sizes=range(6, 15))

    def test_a_gradient_that_is_nan_at_zero_is_no_error_from_another_start(self):
        def check(rng, structure, form, size):
            A = planted(rng, structure, size, [2, 1])

            def both(X):
                return half(X - A), (X - A) * (1 if X.any() else np.nan)

            start = start_for(rng, structure, A.shape, 2)
            self.assert_close(of_function(both, A.shape, structure, 2, form, start=start).solve(), A, 1e-4)

        self.each(check)


class Lifted(Verdicts):
    def test_a_cost_in_y_alone_works_in_any_units_and_precision(self):
        def check(rng, structure, _, size):
            single = np.float32 if structure == "psd" else np.complex64
            for unit, rounded in ((1, np.asarray), (1e-40, np.asarray), (1e40, np.asarray), (1, single)):
                A = unit * planted(rng, structure, size, [2, 1])

                def cost(Y, other, A=A, rounded=rounded):
                    self.assertTrue(np.array_equal(Y, other))
                    Y = rounded(Y)
                    E = Y @ H(Y) - rounded(A)
                    return half(E), 2 * E @ Y, 0 * other

                self.assert_close(crfdr.minimize_factors(cost, A.shape, 3, structure=structure), A, 1e-4)

        self.each(check, ("psd", "hermitian_psd"), ["lifted"], (9, 400))

    def test_a_function_of_more_than_the_product_is_told_of_nuclear(self):
        def check(rng, structure, _, size):
            A = planted(rng, structure, size, [2, 1])

            def cost(L, R):
                # On one factor a plain decay is a trace, and so a function of X.
                decay = 0.1 * np.arange(1, 1 + L.shape[1]) ** ("psd" in structure)
                E = L @ H(R) - A
                return half(E) + half(L * decay**0.5) + half(R * decay**0.5), E @ R + L * decay, H(E) @ L + R * decay

            start = start_for(rng, structure, A.shape, 2)
            solver = crfdr.Solver(A.shape, 2, structure=structure, start=start).set_lifted_objective(cost)
            self.assertRaisesRegex(crfdr.Error, "nuclear", solver.check_gradient)
            if "psd" not in structure:
                self.assertRaisesRegex(crfdr.Error, "nuclear", solver.solve)

        self.each(check, forms=["lifted"])


class Faults(Verdicts):
    def test_the_best_point_survives_an_f_that_fails_for_good(self):
        def check(rng, structure, form, size):
            A = planted(rng, structure, size, [3, 2, 1])
            W = 1e-3 ** rng.random(A.shape)
            for spoil in (lambda f, G: (np.nan, G), lambda f, G: (np.inf, G), lambda f, G: (f, np.nan * G)):
                calls, shown, limit = itertools.count(), [], rng.integers(8, 25)

                def both(X, spoil=spoil, calls=calls, limit=limit):
                    result = np.vdot(X - A, W * (X - A)).real / 2, W * (X - A)
                    return result if next(calls) < limit else spoil(*result)

                watch = lambda progress, shown=shown: shown.append(progress.value)  # noqa: E731
                fit, message = ending(of_function(both, A.shape, structure, 3, form, progress=watch))
                error = fit.toarray() - A
                self.assertEqual(fit.status, "failed")
                self.assertNotIn("gradient is wrong", message)
                self.assertAlmostEqual(fit.info["value"], np.vdot(error, W * error).real / 2, 12)
                self.assertLessEqual(fit.info["value"], min(shown, default=np.inf))

        self.each(check)

    def test_an_f_that_fails_now_and_then_is_solved(self):
        def check(rng, structure, form, size):
            A, calls = planted(rng, structure, size, [3, 2, 1]), itertools.count()
            W = 0.1 ** rng.random(A.shape)

            def both(X):
                poison = np.nan if next(calls) > 3 and rng.random() < 0.05 else 1
                return poison * np.vdot(X - A, W * (X - A)).real / 2, poison * W * (X - A)

            self.assert_close(of_function(both, A.shape, structure, 3, form).solve(), A, 1e-4)

        self.each(check)

    def test_a_gradient_that_overflows_at_a_trial_point_only_shortens_the_step(self):
        def check(rng, structure, form, size):
            A, overflows = planted(rng, structure, size, [2, 1]), []

            def both(X):
                # The steps overshoot, since f is nearly linear.
                root = np.sqrt(1e-4 + 2 * half(X - A))
                is_far = np.linalg.norm(X) > 1.02 * np.linalg.norm(A)
                overflows.append(is_far)
                return root, (X - A) / root * (np.inf if is_far else 1) + (np.nan if is_far else 0)

            start = [0.03 * factor for factor in start_for(rng, structure, A.shape, 2)]
            self.assert_close(of_function(both, A.shape, structure, 2, form, start=start).solve(), A, 1e-4)
            self.assertTrue(any(overflows))

        self.each(check)

    def test_an_evaluation_during_which_a_cancel_came_is_discarded(self):
        def check(rng, structure, form, size):
            A = planted(rng, structure, size, [3, 2, 1])
            W = 0.1 ** rng.random(A.shape)
            # The binding remembers the latest result of a function that gives both, so the first stays sound.
            for fatal in range(form in ("dense", "sampled"), 12):
                calls, solvers = itertools.count(), []

                def both(X, fatal=fatal, calls=calls, solvers=solvers):
                    if next(calls) == fatal:
                        solvers[0].cancel()
                        return -1.0, 0 * X
                    return np.vdot(X - A, W * (X - A)).real / 2, W * (X - A)

                solvers.append(of_function(both, A.shape, structure, 3, form))
                fit = solvers[0].solve()
                error = fit.toarray() - A
                self.assertEqual(fit.status, "stopped")
                self.assertAlmostEqual(fit.info["value"], np.vdot(error, W * error).real / 2, 12)

        self.each(check, sizes=[9])


class Diagnoses(Verdicts):
    def test_noise_is_not_taken_for_a_wrong_gradient(self):
        def check(rng, structure, form, size):
            A = planted(rng, structure, size, [2, 1])

            def both(X):
                E = X - A + 0.01 * normal(rng, structure, *A.shape)
                return half(E), E

            fit, message = ending(of_function(both, A.shape, structure, 2, form))
            self.assertEqual(fit.status, "precision_limit")
            self.assertIn("at the same point", message)

        self.each(check)

    def test_a_barrier_or_a_kink_is_neither_single_precision_nor_a_wrong_gradient(self):
        def check(rng, structure, form, size):
            A = planted(rng, structure, size, [2, 1])
            A /= 0.7 * abs(A).max()

            def barrier(X):
                room = 1 - abs(X) ** 2
                if room.min() <= 0:
                    return np.inf, X
                return 1e9 + half(X - A) - 1e-5 * np.log(room).sum(), X - A + 2e-5 * X / room

            B = A + 0.1 * normal(rng, structure, *A.shape)

            def kink(X):
                return abs(X - B).sum(), (X - B) / np.maximum(abs(X - B), 1e-300)

            for both in (barrier, kink):
                fit, message = ending(of_function(both, A.shape, structure, 2, form, max_iterations=600))
                self.assertNotEqual(fit.status, "failed", message)
                self.assertNotRegex(message, "single precision|wrong|noisy")

        self.each(check, sizes=[9])

    def test_a_variant_of_the_gradient_that_fits_is_named(self):
        def check(rng, structure, form, size):
            A = normal(rng, structure, size, size)
            A = nearest(A, structure, 2) + 0.1 * A
            mistakes = {"-1.00 times the gradient": np.negative}
            if structure in ("complex", "hermitian_psd"):
                mistakes["the conjugate of the gradient"] = np.conj
            if "psd" not in structure:
                mistakes["the transpose of the gradient"] = np.transpose
            for name, spoil in mistakes.items():
                solver = of_function(lambda X, spoil=spoil: (half(X - A), spoil(X - A)), A.shape, structure, 2, form)
                self.assertRaisesRegex(crfdr.Error, f"gradient is wrong, and {name} fits", solver.solve)

        self.each(check)

    def test_tiny_weights_have_a_minimiser(self):
        def check(rng, structure, form, size):
            W = np.exp(-((np.subtract.outer(range(size), range(size)) / 2) ** 2))
            A = np.outer(*rng.standard_normal((2, size)))
            both = lambda X: (np.vdot(X - A, W * (X - A)) / 2, W * (X - A))  # noqa: E731
            fit = of_function(both, A.shape, structure, 1, form, max_iterations=500).solve()
            self.assertNotIn("no minimiser", fit.message)

        self.each(check, ["general"], sizes=(24, 30, 36))


class Sweep(Verdicts):
    """Convex functions in random units, whose every claim is checked with NumPy."""

    LOSSES = (
        lambda E: (abs(E) ** 2 / 2, E),
        lambda E: (np.hypot(0.1, abs(E)), E / np.hypot(0.1, abs(E))),
        lambda E: (abs(E) ** 4 / 4 + abs(E) ** 2 / 20, (abs(E) ** 2 + 0.1) * E),
    )

    def test_every_claim_holds(self):
        statuses = []

        def check(rng, structure, form, size):
            A = rng.choice([1, 1, -1]) * planted(rng, structure, size, [1, 0.5, 0.2][: rng.integers(1, 4)])
            A += rng.choice([0, 0.03]) * normal(rng, structure, *A.shape)
            W, loss = rng.choice([1, 1e-2]) ** rng.random(A.shape), self.LOSSES[rng.integers(3)]
            f_unit, x_unit = 10.0 ** rng.integers(-9, 10, 2)
            rank, nuclear = rng.integers(1, min(A.shape) + 1), rng.choice([0, 0, 0.01])

            def both(X):
                values, slopes = loss(X / x_unit - A)
                return f_unit * np.sum(W * values), f_unit / x_unit * W * slopes

            start = [x_unit**0.5 * factor for factor in start_for(rng, structure, A.shape, rng.integers(rank + 1))]
            penalty = nuclear * f_unit / x_unit
            fit = of_function(both, A.shape, structure, rank, form, start=start, nuclear=penalty).solve()
            value, G = both(fit.toarray())
            self.assertAlmostEqual(fit.info["value"] / f_unit, (value + penalty * fit.s.sum()) / f_unit, 9)
            statuses.append(fit.status)
            G = ((G + H(G)) / 2 if "psd" in structure else G) + penalty * fit.U @ fit.Vt
            rest = G - fit.U @ (H(fit.U) @ G)
            rest -= rest @ H(fit.Vt) @ fit.Vt
            outside = (-np.linalg.eigvalsh(rest)[0] if "psd" in structure else np.linalg.norm(rest, 2)) - penalty
            # Rounding in f may hide the last digit.
            tolerance = {"converged": 1e-6, "precision_limit": 1e-5}[fit.status] * fit.info["gradient_scale"]
            self.assertLess(np.linalg.norm(G - rest), 1.1 * tolerance)
            if fit.rank < rank or fit.info["certified"]:
                self.assertLess(outside, 1.1 * tolerance)

        self.each(check, sizes=(6, 7, 8, 9, 10, 11, 12, 14))
        self.assertGreater(statuses.count("converged"), 0.97 * len(statuses))
