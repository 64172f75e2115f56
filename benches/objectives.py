"""Objectives of the kinds that users bring. Each maker takes a generator, and draws the data from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from workloads import Array


@dataclass(frozen=True)
class Objective:
    shape: tuple[int, int]
    rank: int
    # The value and the gradient.
    evaluate: Callable[[Array], tuple[float, Array]]


def low_rank(rng: Generator, m: int, n: int, rank: int, condition: float = 3) -> Array:
    """Its largest singular value is about 1."""
    left, right = rng.standard_normal((m, rank)) / m**0.5, rng.standard_normal((rank, n)) / n**0.5
    return np.asarray(left * np.geomspace(1, 1 / condition, rank) @ right)


def correlated(rng: Generator, rows: int, features: int, neighbours: float) -> Array:
    """Features of variance 1, each with this correlation to the next."""
    root = linalg.cholesky(linalg.toeplitz(neighbours ** np.arange(features)))
    return np.asarray(rng.standard_normal((rows, features)) @ root)


def squares(residual: Array) -> float:
    return float(np.sum(residual**2)) / 2


def regression(rng: Generator) -> Objective:
    """40 responses on 120 correlated features, whose units span three orders of magnitude."""
    standard, units = correlated(rng, 600, 120, 0.9), 10 ** rng.uniform(-1.5, 1.5, 120)
    A, B = standard * units, 5 * standard @ low_rank(rng, 120, 40, 4) + 0.3 * rng.standard_normal((600, 40))

    def evaluate(X: Array) -> tuple[float, Array]:
        residual = A @ X - B
        return squares(residual), A.T @ residual

    return Objective((120, 40), 4, evaluate)


def labels(rng: Generator) -> Objective:
    """Logistic regression of 25 labels on 50 correlated features."""
    A = correlated(rng, 1500, 50, 0.95)
    Y = rng.random((1500, 25)) < special.expit(8 * A @ low_rank(rng, 50, 25, 3))

    def evaluate(X: Array) -> tuple[float, Array]:
        logits = A @ X
        return float(np.sum(np.logaddexp(0, logits) - Y * logits)), A.T @ (special.expit(logits) - Y)

    return Objective((50, 25), 3, evaluate)


def counts(rng: Generator) -> Objective:
    """Poisson regression of 60 species on 30 correlated features of their sites."""
    A, base = correlated(rng, 500, 30, 0.8), rng.normal(1, 1, 60)
    Y = rng.poisson(np.exp(base + 4 * A @ low_rank(rng, 30, 60, 3)))

    def evaluate(X: Array) -> tuple[float, Array]:
        logs = base + A @ X
        return float(np.sum(np.exp(logs) - Y * logs)), A.T @ (np.exp(logs) - Y)

    return Objective((30, 60), 3, evaluate)


def deblurring(rng: Generator) -> Objective:
    """A picture that is blurred along its rows and its columns."""
    A, B = (linalg.toeplitz(0.6 ** np.arange(size)) for size in (90, 70))
    seen = A @ low_rank(rng, 90, 70, 5) @ B + 1e-3 * rng.standard_normal((90, 70))

    def evaluate(X: Array) -> tuple[float, Array]:
        residual = A @ X @ B - seen
        return squares(residual), A @ residual @ B

    return Objective((90, 70), 5, evaluate)


def sylvester(rng: Generator) -> Objective:
    """The energy of A X + X B = C, for two Laplacians."""
    A, B = (linalg.toeplitz(np.r_[2, -1, np.zeros(size - 2)]) for size in (80, 50))
    C = low_rank(rng, 80, 50, 2)

    def evaluate(X: Array) -> tuple[float, Array]:
        image = A @ X + X @ B
        return float(np.sum(X * (image / 2 - C))), image - C

    return Objective((80, 50), 4, evaluate)


def pairs(rng: Generator) -> Objective:
    """Noisy scores a' X b of random pairs, three for each unknown."""
    A, B = rng.standard_normal((1300, 60)), rng.standard_normal((1300, 50))
    scores = np.sum(A @ low_rank(rng, 60, 50, 4) * B, 1) + 0.01 * rng.standard_normal(1300)

    def evaluate(X: Array) -> tuple[float, Array]:
        residual = np.sum(A @ X * B, 1) - scores
        return squares(residual), A.T * residual @ B

    return Objective((60, 50), 4, evaluate)


def adapter(rng: Generator) -> Objective:
    """A change of low rank to the first layer of a softplus network, fitted to new outputs."""
    A, first, second = correlated(rng, 500, 48, 0.8), rng.normal(0, 0.2, (48, 40)), rng.standard_normal((40, 12))
    wanted = np.logaddexp(0, A @ (first + 2 * low_rank(rng, 48, 40, 4))) @ second + 0.05 * rng.standard_normal(
        (500, 12)
    )

    def evaluate(X: Array) -> tuple[float, Array]:
        inputs = A @ (first + X)
        residual = np.logaddexp(0, inputs) @ second - wanted
        return squares(residual), A.T @ (residual @ second.T * special.expit(inputs))

    return Objective((48, 40), 4, evaluate)


def outliers(rng: Generator) -> Objective:
    """A matrix with heavy-tailed noise, under a smooth absolute value."""
    seen = 80 * low_rank(rng, 100, 80, 5) + 0.1 * rng.standard_t(2, (100, 80))

    def evaluate(X: Array) -> tuple[float, Array]:
        size = np.hypot(X - seen, 0.1)
        return float(size.sum()), (X - seen) / size

    return Objective((100, 80), 5, evaluate)


MAKERS = (regression, labels, counts, deblurring, sylvester, pairs, adapter, outliers)
