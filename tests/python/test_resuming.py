"""A solve in pieces is the same solve, whatever the options."""

import warnings

import numpy as np

import crfdr
from ordinary import ordinary
from problems import Case


class Resuming(Case):
    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="ignore"))

    def assert_resumes(self, problem, piece, limit=150, **options):
        whole = problem.solver(max_iterations=limit, **options).solve()
        solver, done = problem.solver(**options), 0
        while True:
            fit = solver.set(max_iterations=min(piece, limit - done)).solve()
            done += fit.info["iterations"]
            if fit.status != "iteration_limit" or done == limit:
                break
            # Looking at the point in between changes nothing either.
            if done % 5 == 0:
                solver.measure_stationarity()
        self.assertEqual((fit.status, done), (whole.status, whole.info["iterations"]))
        np.testing.assert_array_equal(fit.toarray(), whole.toarray())

    def test_n_solves_of_few_iterations_equal_one_solve(self):
        for seed in range(45):
            with self.subTest(seed=seed):
                self.assert_resumes(ordinary(seed), piece=(1, 3, 7)[seed % 3])

    def test_so_they_do_for_every_method_and_beyond_the_share_of_a_restart(self):
        problem = ordinary(1)
        problem.form, problem.options = "sampled", {"restarts": 1, "initial_step": 1e-3}
        for method in ("crfdr", "crfd", "rfdr", "p2gdr", "pgd"):
            with self.subTest(method=method):
                self.assert_resumes(problem, piece=125, limit=1100, method=method)
        self.assert_resumes(problem, piece=1, limit=20, method="hrtr")

    def test_a_search_for_a_lower_rank_keeps_to_the_limit_and_shows_its_steps(self):
        rng = np.random.default_rng(0)
        table = rng.standard_normal((50, 2)) @ rng.standard_normal((2, 70)) + 5
        table[15:, 25:] = np.nan
        lines = []
        solver = crfdr.Solver(table.shape, 8, max_iterations=1, verbose=2, log=lines.append).set_data(table)
        while (fit := solver.solve()).status == "iteration_limit":
            self.assertLess(fit.info["gradient_calls"], 25)
        self.assertTrue(any(line.endswith("lower rank") for line in lines))
        self.assertEqual(fit.rank, 3)

    def test_a_callback_that_has_changed_is_solved_afresh(self):
        problem = ordinary(0)
        problem.form, problem.loss, problem.options = "callback", "squared", {"restarts": 1}
        solver = problem.solver(max_iterations=3)
        solver.solve()
        problem.values = np.ones_like(problem.values)
        self.assert_close(solver.set(max_iterations=1000).solve().toarray()[problem.weights > 0], 1, 1e-3)
