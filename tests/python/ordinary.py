"""Seeded ordinary problems that mix the forms, losses, patterns and options."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

import crfdr


def loss_and_slope(loss, x, a):
    if loss == "logistic":
        return np.logaddexp(0, x) - a * x, expit(x) - a
    if loss == "poisson":
        return np.exp(x) - a * x, np.exp(x) - a
    slope = np.clip(x - a, -1, 1) if loss == "huber" else x - a
    return slope * (x - a - slope / 2), slope


@dataclass
class Ordinary:
    values: np.ndarray
    weights: np.ndarray
    max_rank: int
    loss: str
    form: str
    options: dict

    def f_and_gradient(self, X):
        with np.errstate(over="ignore", invalid="ignore"):
            terms, slopes = loss_and_slope(self.loss, np.where(self.weights > 0, X, 0), self.values)
            return np.sum(self.weights * terms), self.weights * slopes

    def solver(self, **options):
        solver = crfdr.Solver(self.values.shape, self.max_rank, **self.options | options)
        if self.form == "callback":
            return solver.set_dense_objective(lambda X: self.f_and_gradient(X)[0], lambda X: self.f_and_gradient(X)[1])
        solver.set(loss=self.loss)
        if self.form == "dense":
            return solver.set_data(np.where(self.weights > 0, self.values, np.nan), self.weights)
        known = np.nonzero(self.weights)
        return solver.set_data(crfdr.Samples(*known, self.values[known], self.values.shape), self.weights[known])


def ordinary(seed):
    rng = np.random.default_rng([7, seed])

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    m, n = one_of((40, 8), (9, 35), (22, 18))
    rank = one_of(1, 2, 3)
    truth = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n)) / rank**0.5
    loss, form = one_of("squared", "squared", "huber", "logistic", "poisson"), one_of("dense", "sampled", "callback")
    values = truth + one_of(0, 0.05, 0.4) * rng.standard_normal((m, n))
    if loss in ("logistic", "poisson"):
        values = 1.0 * (rng.poisson(3 * np.exp(truth / 2)) if loss == "poisson" else rng.random((m, n)) < expit(truth))
    distance = np.abs(np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n))
    weights = one_of(distance < 2, distance < 0.45, rng.random((m, n)) < 0.7) * one_of(1, rng.lognormal(0, 1, (m, n)))

    options = {"restarts": one_of(0, 0, 2), "initial_rank": one_of(0, 0, 0, 1)}
    options |= one_of({}, {"ridge": 0.05}, {"nuclear": 0.5}, {"nuclear": 0.003})
    if form != "callback":
        options |= {"offsets": one_of("none", "none", "rows", "columns", "both")} | one_of({}, {}, {"nuclear": "auto"})
        options |= {"scale": one_of("none", "columns") if loss in ("squared", "huber") else "none"}
    return Ordinary(values, 1.0 * weights, rank + one_of(0, 0, 3), loss, form, options)
