"""A X + X A = b b' for the Laplacian, through the callbacks of c_examples/laplacian.h."""

import ctypes as c
from functools import partial

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from pymor.core.logger import set_log_levels
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation

import crfdr
from ours import CALLBACKS, balanced
from report import at_least, at_most, duration, table
from timing import THREADS, race, timed
from workloads import Array, Factors, triangle

RANK = 10


class Equation(c.Structure):
    """The `laplacian` of laplacian.h."""

    _fields_ = (("n", c.c_int64), ("b", c.c_void_p))


def right_side(n: int, vanishes: bool) -> Array:
    x = np.arange(1, n + 1) / (n + 1)
    return np.exp(3 * x) * (x * (1 - x) if vanishes else 1)


def laplacian(n: int) -> scipy.sparse.csc_matrix:
    return scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), "csc") * (n + 1.0) ** 2


def exact_root(b: Array) -> Array:
    """A W with X = W W' to rounding. In the sines, X is the integral of exp(-t A) b b' exp(-t A)."""
    n, step = len(b), 0.25
    eigenvalues = (2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2))) ** 2
    times = np.exp(np.arange(-40, 2, step))
    terms = scipy.fft.dst(b, 1, norm="ortho")[:, None] * np.exp(-np.outer(eigenvalues, times)) * np.sqrt(step * times)
    u, sigma, _ = np.linalg.svd(terms, full_matrices=False)
    return np.asarray(scipy.fft.dst(u[:, :40] * sigma[:40], 1, axis=0, norm="ortho"))


def error(factors: Factors, root: Array) -> float:
    left, right = triangle(np.hstack([factors[0], -root])), triangle(np.hstack([factors[1], root]))
    return float(np.linalg.norm(left @ right.T) / np.linalg.norm(root.T @ root))


def solve(b: Array, structure: str = "psd") -> tuple[Factors, float]:
    """The solution, and the gradient calls."""
    user = c.byref(Equation(len(b), b.ctypes.data))
    solver = crfdr.Solver((len(b), len(b)), RANK, structure=structure, user=user, threads=THREADS)
    solver.set_factored_objective(CALLBACKS.lyapunov_value, CALLBACKS.lyapunov_product)
    fit = solver.set(preconditioner=CALLBACKS.lyapunov_preconditioner).solve()
    return balanced(fit), fit.info["gradient_calls"]


def adi(b: Array, tolerance: float) -> Factors:
    operator = NumpyMatrixOperator(-laplacian(len(b)))
    equation = LyapunovEquation(operator, None, operator.source.from_numpy(b[:, None]))
    root = equation.solve_lr(ADILyapunovSolver(adi_tol=tolerance)).to_numpy()
    return root, root


def accuracy() -> str:
    rows = []
    for vanishes in (True, False):
        for n in (500, 2000, 100_000):
            b = right_side(n, vanishes)
            (factors, calls), root = solve(b), exact_root(b)
            found, best = error(factors, root), error((root[:, :RANK], root[:, :RANK]), root)
            ratio = at_most(found / best, 2) if n <= 2000 else f"{found / best:.3g}"
            name = "x (1 - x) exp(3 x)" if vanishes else "exp(3 x)"
            rows.append((name, n, at_most(calls, 150), factors[0].shape[1], f"{found:.1e}", ratio))
    return table("b | n | gradient calls | rank | error | over the truncated SVD's", rows)


def peers() -> str:
    b = right_side(2000, False)
    own, root = race({"": partial(solve, b)})[""], exact_root(b)
    seconds, dense = timed(partial(scipy.linalg.solve_continuous_lyapunov, laplacian(2000).toarray(), np.outer(b, b)))
    gap = float(np.linalg.norm(dense - root @ root.T) / np.linalg.norm(dense))
    rows = [("SciPy, dense", 2000, duration(own), duration(seconds), 2000, f"{gap:.1e}", at_least(seconds / own, 100))]

    b = right_side(100_000, False)
    root = exact_root(b)
    target = error(solve(b)[0], root)
    for tolerance in 10.0 ** -np.arange(1, 13, 0.5):
        factors = adi(b, tolerance)
        if (gap := error(factors, root)) <= target:
            break
    times = race({"own": partial(solve, b), "adi": partial(adi, b, tolerance)}, 3)
    figures = (duration(times["own"]), duration(times["adi"]), factors[0].shape[1], f"{gap:.1e}")
    rows.append(("pyMOR's ADI", 100_000, *figures, f"{times['adi'] / times['own']:.2g}"))
    return table("peer | n | crfdr | the peer | its rank | its error | ratio of times", rows)


def lyapunov(seed: int) -> str:
    """Nothing here is random."""
    set_log_levels({"pymor": "ERROR"})
    return f"{accuracy()}\n{peers()}"
