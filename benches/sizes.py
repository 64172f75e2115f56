"""How a solve that learns a metric grows with the rows, and how soon it heeds a cancel."""

import math
import multiprocessing
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

import compiled
import crfdr
import lbfgs
from limits import busy_cores, status
from report import at_most, duration, table
from timing import SETTLING_SECONDS, THREADS
from workloads import Array, low_rank

FORMS = ("dense", "sampled", "factored", "lifted")
ROWS = (1000, 10_000)
COLUMNS = 100
RANK = 8
SAMPLED_SHARE = 0.3
ITERATIONS = 100
# The limit of a solve whose pauses are measured.
WATCHED_SECONDS = 6
LONGEST_PAUSE = 0.2
# Where in a longer pause a cancel is tried, as shares of it.
CANCEL_AT = (0.02, 0.35, 0.7)
P = ParamSpec("P")
T = TypeVar("T")


def curvature_times(block: Array) -> Array:
    """S' S block, where S takes running sums down the rows. Its k-th eigenvalue falls as 1 / k^2."""
    return np.cumsum(np.cumsum(block, axis=0)[::-1], axis=0)[::-1] / len(block) ** 2


class RunningSums:
    """|S (X - W)|^2 / 2 in each form. W has twice the rank bound, so the minimum is not 0."""

    def __init__(self, seed: int, rows: int) -> None:
        rng = np.random.default_rng(seed)
        self.shape = (rows, COLUMNS)
        self.left, self.right = low_rank(rng, self.shape, 2 * RANK, 3)
        self.target = np.asfortranarray(self.left @ self.right.T)
        self.cols, self.rows = np.nonzero(rng.random((COLUMNS, rows)) < SAMPLED_SHARE)
        self.seen = self.target[self.rows, self.cols]
        # The gradient at the latest factors is the first of these times the transpose of the second.
        self.gradient = (self.left, self.right)

    def dense(self, X: Array) -> tuple[float, Array]:
        residual = X - self.target
        gradient = curvature_times(residual)
        return float(np.sum(residual * gradient)) / 2, gradient

    def sampled(self, x: Array) -> tuple[float, Array]:
        """The entries of X - W that are not sampled count as 0."""
        residual = np.zeros(self.shape, order="F")
        residual[self.rows, self.cols] = x - self.seen
        gradient = curvature_times(residual)[self.rows, self.cols]
        return float((x - self.seen) @ gradient) / 2, gradient

    def value(self, L: Array, R: Array) -> float:
        left, right = np.hstack([L, -self.left]), np.hstack([R, self.right])
        self.gradient = (curvature_times(left), right)
        return float(np.sum((left.T @ self.gradient[0]) * (right.T @ right))) / 2

    def product(self, _L: Array, _R: Array, block: Array, transpose: bool) -> Array:
        outer, inner = self.gradient[::-1] if transpose else self.gradient
        return outer @ (inner.T @ block)

    def lifted(self, L: Array, R: Array) -> tuple[float, Array, Array]:
        return self.value(L, R), self.product(L, R, R, False), self.product(L, R, L, True)


class WatchedSolve:
    """A solve that notes each pause: a stretch of it in which no callback runs."""

    def __init__(self, f: RunningSums, form: str, **options: Any) -> None:
        self.solver = crfdr.Solver(f.shape, RANK, threads=1, **options)
        self.pause_starts: list[float] = []
        self.pause_ends: list[float] = []
        # Gets the index of each pause as it begins.
        self.on_pause: Callable[[int], None] = lambda _: None
        if form == "dense":
            self.solver.set_dense_objective(self.watched(f.dense), True)
        elif form == "sampled":
            self.solver.set_sampled_objective(self.watched(f.sampled), True, f.rows, f.cols)
        elif form == "factored":
            self.solver.set_factored_objective(self.watched(f.value), self.watched(f.product))
        else:
            self.solver.set_lifted_objective(self.watched(f.lifted))

    def begin_pause(self) -> None:
        self.pause_starts.append(time.perf_counter())
        self.on_pause(len(self.pause_starts) - 1)

    def watched(self, callback: Callable[P, T]) -> Callable[P, T]:
        def call(*arguments: P.args, **keywords: P.kwargs) -> T:
            self.pause_ends.append(time.perf_counter())
            result = callback(*arguments, **keywords)
            self.begin_pause()
            return result

        return call

    def run(self) -> crfdr.Fit:
        self.begin_pause()
        fit = self.solver.solve()
        self.pause_ends.append(time.perf_counter())
        return fit

    def pauses(self, since: float = -math.inf) -> Array:
        """The length of each, or of its part after this time."""
        return np.asarray(np.maximum(self.pause_ends, since) - np.maximum(self.pause_starts, since))

    @property
    def seconds(self) -> float:
        return self.pause_ends[-1] - self.pause_starts[0]


def cancel_delay(f: RunningSums, form: str, pause: int, wait: float) -> float:
    """The time outside f from a cancel to the return, when it comes `wait` seconds into this pause.

    The bits repeat, so the pause is the same as in the solve that found it.
    """
    solve = WatchedSolve(f, form, max_seconds=3 * WATCHED_SECONDS)
    cancelled = math.inf

    def cancel() -> None:
        nonlocal cancelled
        cancelled = time.perf_counter()
        solve.solver.cancel()

    timer = threading.Timer(wait, cancel)
    solve.on_pause = lambda index: timer.start() if index == pause else None
    solve.run()
    timer.cancel()
    return float(solve.pauses(cancelled).sum()) if cancelled < math.inf else 0.0


def pauses(seed: int) -> str:
    rows, waits = [], []
    for form in FORMS:
        for size in ROWS:
            f = RunningSums(seed, size)
            solve = WatchedSolve(f, form, max_seconds=WATCHED_SECONDS)
            fit = solve.run()
            pause = int(np.argmax(solve.pauses()))
            longest = float(solve.pauses()[pause])
            is_long = longest > LONGEST_PAUSE
            delays = [cancel_delay(f, form, pause, share * longest) for share in CANCEL_AT if is_long]
            waits.append(max(delays, default=longest))
            ending = f"`{fit.status}` after {duration(solve.seconds)}"
            calls = len(solve.pause_starts) - 1
            rows.append((form, size, ending, calls, duration(longest), duration(waits[-1]) if is_long else ""))
    return table("form | rows | the solve | callbacks | longest pause | longest delay of a cancel in it", rows) + (
        f"\nBeyond a call of f, a cancel waits at most {at_most(max(waits), LONGEST_PAUSE)} seconds.\n"
    )


@dataclass
class Cost:
    iterations: int
    seconds: float
    own_seconds: float
    peak_bytes: int


def fixed_iterations(seed: int, form: str, rows: int) -> Cost:
    """For a fresh process, where no freed memory can be reused."""
    threadpool_limits(1)
    # This loads the library's code, which would otherwise count as memory of the solve.
    WatchedSolve(RunningSums(seed, 2 * RANK), form, max_iterations=10).run()
    f = RunningSums(seed, rows)
    # Resets the kernel's mark of the peak.
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    solve = WatchedSolve(f, form, max_iterations=ITERATIONS, tolerance=0)
    iterations = int(solve.run().info["iterations"])
    return Cost(iterations, solve.seconds, float(solve.pauses().sum()), 1024 * (status("VmHWM") - before))


def growth(seed: int) -> str:
    rows = []
    for form in FORMS:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            small, large = (pool.apply(fixed_iterations, (seed, form, size)) for size in ROWS)
        # A solve may reach the limit of precision first.
        fewer = small.iterations / large.iterations
        rows.append(
            (
                form,
                f"{large.iterations} / {small.iterations}",
                f"{duration(large.seconds)} / {duration(small.seconds)}",
                at_most(fewer * large.seconds / small.seconds, 15),
                f"{fewer * large.own_seconds / small.own_seconds:.3g}",
                f"{large.peak_bytes / 1e6:.0f} MB / {small.peak_bytes / 1e6:.0f} MB",
                at_most(large.peak_bytes / small.peak_bytes, 12),
            )
        )
    return table("form | iterations | time | ratio for an iteration | the same outside f | peak memory | ratio", rows)


def busy_threads(seed: int) -> str:
    rng = np.random.default_rng(seed)
    problem = lbfgs.large(rng)
    start = lbfgs.random_start(rng, problem)
    runs: dict[int, list[compiled.Run]] = {1: [], THREADS: []}
    with busy_cores():
        for _ in range(5):
            for threads, each in runs.items():
                time.sleep(SETTLING_SECONDS)
                each.append(compiled.by_crfdr(problem, start, max_steps=30, threads=threads))
    whole = {threads: median(run.seconds for run in each) for threads, each in runs.items()}
    own = {threads: median(run.own_seconds for run in each) for threads, each in runs.items()}
    return (
        f"With both cores kept busy, two threads take {at_most(whole[THREADS] / whole[1], 1.15)} of the time of one, "
        f"and {own[THREADS] / own[1]:.3g} of its time outside f.\n"
    )


def sizes(seed: int) -> str:
    with threadpool_limits(1):
        return "\n".join(part(seed) for part in (pauses, growth, busy_threads))
