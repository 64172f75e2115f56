"""Evaluations of a caller's own f, against L-BFGS-B on the factors and pymanopt's conjugate gradients."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from statistics import geometric_mean, median

import numpy as np
import pymanopt
from scipy import optimize
from threadpoolctl import threadpool_limits

import crfdr
from objectives import MAKERS, Objective, low_rank, squares
from report import at_most, figure, save, table
from workloads import Array

SEEDS = 5
MOST_CALLS = 3000
# Solved means that this share of the fall from f(0) to the lowest known value is left.
LEFT = 1e-8


class OutOfCallsError(Exception):
    pass


class Tally:
    """An objective that records its values."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.values: list[float] = []

    def __call__(self, X: Array) -> tuple[float, Array]:
        if len(self.values) == MOST_CALLS:
            raise OutOfCallsError
        value, gradient = self.objective.evaluate(X)
        self.values.append(value if math.isfinite(value) else math.inf)
        return self.values[-1], gradient

    def lifted(self, L: Array, R: Array) -> tuple[float, Array, Array]:
        value, gradient = self(L @ R.T)
        return value, gradient @ R, gradient.T @ L


def dense(f: Tally) -> None:
    crfdr.minimize(f, True, f.objective.shape, f.objective.rank, threads=1)


def lifted(f: Tally) -> None:
    crfdr.minimize_factors(f.lifted, f.objective.shape, f.objective.rank, threads=1)


def first_point(f: Tally) -> tuple[Array, Array, Array]:
    """The SVD of the peers' start: the gradient's leading directions at 0, near their best length."""
    value, gradient = f(np.zeros(f.objective.shape))
    u, s, vt = np.linalg.svd(-gradient, full_matrices=False)
    u, s, vt = u[:, : f.objective.rank], s[: f.objective.rank], vt[: f.objective.rank]
    length = 1 / s[0]
    for _ in range(20):
        excess = (f(length * u * s @ vt)[0] - value) / (length * s @ s) + 1
        if 0.25 < excess < 0.75:
            break
        length *= np.clip(0.5 / max(excess, 1e-3), 1e-3, 10)
    return u, length * s, vt


def lbfgsb(f: Tally) -> None:
    u, s, vt = first_point(f)

    def on_vector(x: Array) -> tuple[float, Array]:
        value, *gradients = f.lifted(*np.split(x.reshape(-1, len(s)), [len(u)]))
        return value, np.vstack(gradients).ravel()

    start = (np.vstack([u, vt.T]) * s**0.5).ravel()
    optimize.minimize(on_vector, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-15, "gtol": 0})


def manifold(f: Tally) -> None:
    """Its gradient comes free with a value, since it asks for both at the same point."""
    space = pymanopt.manifolds.FixedRankEmbedded(*f.objective.shape, f.objective.rank)
    known: dict[bytes, tuple[float, Array]] = {}

    def at(u: Array, s: Array, vt: Array) -> tuple[float, Array]:
        if (key := u.tobytes() + s.tobytes()) not in known:
            known[key] = f(u * s @ vt)
        return known[key]

    on_space = pymanopt.function.numpy(space)
    cost = on_space(lambda u, s, vt: at(u, s, vt)[0])
    slope = on_space(lambda u, s, vt: space.projection((u, s, vt), at(u, s, vt)[1]))
    problem = pymanopt.Problem(space, cost, riemannian_gradient=slope)
    method = pymanopt.optimizers.ConjugateGradient(
        verbosity=0, max_iterations=MOST_CALLS, min_gradient_norm=0, min_step_size=1e-14
    )
    method.run(problem, initial_point=first_point(f))


SOLVERS: dict[str, Callable[[Tally], None]] = {
    "crfdr": dense,
    "crfdr, lifted": lifted,
    "L-BFGS-B": lbfgsb,
    "pymanopt": manifold,
}


def errors(objective: Objective) -> dict[str, Array]:
    """For each solver, the share of the fall that is left after each call."""
    lowest = {}
    for name, solve in SOLVERS.items():
        with suppress(OutOfCallsError), warnings.catch_warnings(action="ignore"):
            solve(f := Tally(objective))
        lowest[name] = np.minimum.accumulate(f.values)
    best = min(values[-1] for values in lowest.values())
    return {name: (values - best) / (values[0] - best) for name, values in lowest.items()}


def calls_until_solved(left: Array) -> float:
    return int(np.argmax(left <= LEFT)) + 1 if left[-1] <= LEFT else math.inf


def evaluations(seed: int) -> str:
    rows = []
    ratios: dict[str, list[float]] = {name: [] for name in SOLVERS}
    picture = figure(11, 5.2)
    for maker, axes in zip(MAKERS, picture.subplots(2, 4, sharey=True).flat, strict=True):
        objectives = [maker(np.random.default_rng([seed, each])) for each in range(SEEDS)]
        runs = [errors(objective) for objective in objectives]
        calls = {name: median(calls_until_solved(run[name]) for run in runs) for name in SOLVERS}
        for name, count in calls.items():
            ratios[name].append(min(calls["crfdr"], MOST_CALLS) / min(count, MOST_CALLS))
        cells = [count if count < math.inf else "unsolved" for count in calls.values()]
        size = "{} x {}, rank {}".format(*objectives[0].shape, objectives[0].rank)
        rows.append((f"`{maker.__name__}`", size, cells[0], median(len(run["crfdr"]) for run in runs), *cells[1:]))
        for name in ("crfdr", "L-BFGS-B", "pymanopt"):
            axes.loglog(np.arange(1, len(runs[0][name]) + 1), np.maximum(runs[0][name], LEFT / 100), label=name)
        axes.set(title=maker.__name__, xlim=(1, MOST_CALLS), ylim=(LEFT / 10, 2))
    picture.axes[0].legend(loc="lower left")
    picture.supxlabel("evaluations of f")
    picture.supylabel("share of the fall in f that is left")
    save(picture, "evaluations")
    means = {name: geometric_mean(each) for name, each in ratios.items()}
    return table("objective | size | crfdr | until it stops | lifted form | L-BFGS-B | pymanopt", rows) + (
        f"\nIn geometric mean crfdr takes {at_most(means['L-BFGS-B'], 0.33)} of L-BFGS-B's calls, "
        f"and {means['pymanopt']:.3g} of pymanopt's.\n"
    )


def own_seconds(solve: Callable[[Tally], None], objective: Objective) -> float:
    """The time outside f, for each call of it."""
    inside = 0.0

    def evaluate(X: Array) -> tuple[float, Array]:
        nonlocal inside
        started, result = time.perf_counter(), objective.evaluate(X)
        inside += time.perf_counter() - started
        return result

    f, started = Tally(Objective(objective.shape, objective.rank, evaluate)), time.perf_counter()
    solve(f)
    return (time.perf_counter() - started - inside) / len(f.values)


def separate(f: Tally) -> None:
    """`dense`, with the value and the gradient from two functions."""
    latest = [np.zeros(f.objective.shape)]

    def value(X: Array) -> float:
        found, latest[0] = f(X)
        return found

    crfdr.minimize(value, lambda _: latest[0], f.objective.shape, f.objective.rank, threads=1)


def evaluation_time(seed: int) -> str:
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((400, 1600))
    seen = A @ low_rank(rng, 40, 40, 3).ravel()

    def evaluate(X: Array) -> tuple[float, Array]:
        residual = A @ X.ravel() - seen
        return squares(residual), (residual @ A).reshape(40, 40)

    solvers = {"one function": dense, "two functions": separate, "lifted form": lifted, "L-BFGS-B": lbfgsb}
    objective = Objective((40, 40), 3, evaluate)
    with threadpool_limits(1):
        rounds = [[own_seconds(solve, objective) for solve in solvers.values()] for _ in range(21)]
    times = np.median(rounds, 0)
    rows = (
        (name, f"{each * 1e6:.0f} us", at_most(each / times[-1], 1.5))
        for name, each in zip(solvers, times, strict=True)
    )
    return table("solver | own time for each evaluation | over L-BFGS-B's", rows)
