"""Large positive semidefinite problems in the factored form, against L-BFGS-B on Y with the same products."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.typing import NDArray
from scipy import optimize

import crfdr
from report import at_least, duration, table
from timing import THREADS, race, timed

Block = NDArray[Any]


@dataclass
class Problem:
    size: int
    rank: int
    structure: str
    # `value(Y)` prepares `product(B)`, which is the Hermitian gradient at Y Y* times B.
    value: Callable[[Block], float]
    product: Callable[[Block], Block]
    # Solved means that this share of the fall from f(0) is left.
    left: float
    goal: float


def synchronisation(rng: np.random.Generator, size: int = 100_000) -> Problem:
    """Signs from their products along 30 edges a node, of which 5% lie. A penalty holds the diagonal at 1."""
    signs, ends = rng.choice([-1.0, 1.0], size), rng.integers(size, size=(2, 15 * size))
    seen = signs[ends[0]] * signs[ends[1]] * np.where(rng.random(15 * size) < 0.05, -1, 1)
    edges = scipy.sparse.csr_array((seen, tuple(ends)), (size, size))
    edges, pull = edges + edges.T, np.zeros((size, 1))

    def value(Y: Block) -> float:
        pull[:, 0] = 20 * (np.einsum("ij,ij->i", Y, Y) - 1)
        return float(np.sum(pull**2) / 40 - np.sum(Y * (edges @ Y)))

    return Problem(size, 4, "psd", value, lambda B: pull * B - edges @ B, 1e-7, 2)


def phase_retrieval(rng: np.random.Generator, side: int = 256) -> Problem:
    """A random picture from the intensities of its Fourier transform under eight masks of random phases."""
    masks = np.exp(2j * np.pi * rng.random((8, side, side)))

    def waves(x: Block) -> Block:
        return np.asarray(scipy.fft.fft2(masks * x.reshape(side, side), norm="ortho"))

    seen = np.abs(waves(rng.random(side * side))) ** 2
    residual = -seen

    def value(Y: Block) -> float:
        residual[:] = sum(np.abs(waves(y)) ** 2 for y in Y.T) - seen
        return float(np.sum(residual**2) / 2)

    def product(B: Block) -> Block:
        back = (np.sum(masks.conj() * scipy.fft.ifft2(residual * waves(b), norm="ortho"), 0).ravel() for b in B.T)
        return np.stack(list(back), 1)

    return Problem(side * side, 1, "hermitian_psd", value, product, 1e-10, 1)


def ours(problem: Problem, **options: Any) -> crfdr.Fit:
    shape = (problem.size, problem.size)
    solver = crfdr.Solver(shape, problem.rank, structure=problem.structure, threads=THREADS, **options)
    solver.set_factored_objective(lambda Y, _: problem.value(Y), lambda _, __, B, ___: problem.product(B))
    return solver.solve()


def lbfgsb(problem: Problem, target: float, power_steps: int) -> float:
    """The value that it ends at, from random columns after so many power steps on the gradient at zero."""
    dtype = complex if problem.structure == "hermitian_psd" else float
    Y = np.random.default_rng(0).standard_normal((problem.size, problem.rank)).astype(dtype)
    problem.value(Y[:, :0])
    for _ in range(power_steps):
        Y = np.linalg.qr(problem.product(Y))[0]
    Y *= (problem.size / problem.rank) ** 0.5 / np.linalg.norm(Y, axis=0)

    def both(x: Block) -> tuple[float, Block]:
        Y = np.ascontiguousarray(x).view(dtype).reshape(-1, problem.rank)
        return problem.value(Y), np.ascontiguousarray(2 * problem.product(Y)).view(float).ravel()

    def stop(intermediate_result: optimize.OptimizeResult) -> None:
        if intermediate_result.fun <= target:
            raise StopIteration

    start, options = np.ascontiguousarray(Y).view(float).ravel(), {"ftol": 0, "gtol": 0, "maxfun": 1000}
    return float(optimize.minimize(both, start, jac=True, method="L-BFGS-B", callback=stop, options=options).fun)


def contest(problem: Problem, target: float) -> list[str]:
    """The times to the target, ours and the peer's from each start, and their ratio."""
    ends: dict[str, float] = {}

    def peer(name: str, power_steps: int) -> None:
        ends[name] = lbfgsb(problem, target, power_steps)

    peers = {name: partial(peer, name, steps) for name, steps in (("random", 0), ("spectral", 10))}
    times = race({"own": partial(ours, problem, target_value=target), **peers}, 3)
    solved = {name: seconds for name, seconds in times.items() if ends.get(name, target) <= target}
    cells = [duration(solved[name]) if name in solved else "unsolved" for name in times]
    return [*cells, at_least(min(solved.get(name, np.inf) for name in peers) / times["own"], problem.goal)]


def structures(seed: int) -> str:
    rows = []
    for make in (synchronisation, phase_retrieval):
        problem = make(np.random.default_rng(seed))
        with warnings.catch_warnings(action="error"):
            whole, fit = timed(partial(ours, problem))
        lowest = fit.info["value"]
        target = lowest + problem.left * (problem.value(np.zeros((problem.size, 0))) - lowest)
        rows.append((f"`{make.__name__}`", problem.size, fit.rank, duration(whole), *contest(problem, target)))
    header = "problem | n | rank found | crfdr, until it stops | until solved | L-BFGS-B | after power steps"
    return table(f"{header} | times as fast as the better", rows)
