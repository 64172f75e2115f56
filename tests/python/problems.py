"""Problems whose answers are known."""

import unittest
import warnings

import numpy as np

import crfdr


class Case(unittest.TestCase):
    """A warning that a test does not expect fails it."""

    def setUp(self):
        self.enterContext(warnings.catch_warnings(action="error"))

    def assert_close(self, found, expected, tolerance=1e-6):
        np.testing.assert_allclose(np.asarray(found), expected, rtol=0, atol=tolerance * np.abs(expected).max())


def planted(shape=(40, 25), rank=2, hidden=0.3, seed=0):
    """A matrix of that rank, and a copy with gaps."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    return truth, np.where(rng.random(shape) < hidden, np.nan, truth)


def raw_table(rows=150, noise=0.02, seed=0):
    """Noisy measurements of rank 2, each column in its own unit and far from 0, and a copy with gaps."""
    truth, gaps = planted((rows, 10), 2, 0.15, seed)
    truth += noise * np.random.default_rng(seed + 1).standard_normal(truth.shape)
    table = (truth + 50) * np.geomspace(1e-3, 1e3, 10)
    return table, np.where(np.isnan(gaps), np.nan, table)


def truncated(matrix, rank):
    """The nearest matrix of that rank, by Eckart and Young."""
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    return u[:, :rank] * s[:rank] @ vt[:rank]


TARGET = np.random.default_rng(3).standard_normal((12, 7)) * np.geomspace(1, 0.02, 7)


def distance(X):
    return np.sum((X - TARGET) ** 2) / 2


def slope(X):
    return X - TARGET


def nearest(max_rank=3, f=distance, gradient=slope, **options):
    """A solver whose answer is truncated(TARGET, max_rank)."""
    return crfdr.Solver(TARGET.shape, max_rank, **options).set_dense_objective(f, gradient)


def regression_optimum(A, B, rank):
    """A minimiser of |A X - B| at this rank: least squares, projected onto the leading directions of its fit."""
    units = np.linalg.norm(A, axis=0) + ~A.any(axis=0)
    free = np.linalg.lstsq(A / units, B, rcond=1e-11)[0] / units[:, None]
    leading = np.linalg.svd(A @ free, full_matrices=False)[2][:rank]
    return free @ leading.T @ leading
