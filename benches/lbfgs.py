"""Time to a solution of a compiled f, against libLBFGS on the factors."""

import math
from dataclasses import dataclass
from statistics import geometric_mean, median

import numpy as np
from matplotlib.axes import Axes
from numpy.random import Generator

from compiled import Problem, Run, by_crfdr, by_lbfgs, value_at_zero
from report import at_most, duration, figure, save, table
from workloads import Array, Indices, entries, low_rank

# Solved means that this share of the fall from f(0) to the lowest known value is left.
LEFT = 1e-6
ROUNDS = 5
MOST_SECONDS = 5.0
# The standard deviation of a random start's entries. Those of the true factors are about 1.
START_SIZE = 0.01
NOISE = 0.01
TIMED_STEPS = 60


def noisy(rng: Generator, exact: Array) -> Array:
    return np.asarray(exact + NOISE * np.sqrt(np.mean(exact**2)) * rng.standard_normal(exact.shape))


def positions(rng: Generator, shape: tuple[int, int], count: int) -> tuple[Indices, Indices]:
    """Distinct, and in the order of the rows, in which f is fastest."""
    flat = np.sort(rng.choice(shape[0] * shape[1], count, replace=False))
    return flat // shape[1], flat % shape[1]


def sampled(rng: Generator, shape: tuple[int, int], rank: int, oversampling: float, condition: float) -> Problem:
    rows, cols = positions(rng, shape, round(oversampling * rank * (sum(shape) - rank)))
    values = noisy(rng, entries(low_rank(rng, shape, rank, condition), rows, cols))
    return Problem("squared_entries", shape, rank, values, rows, cols)


def completion(rng: Generator) -> Problem:
    return sampled(rng, (3000, 2000), 8, oversampling=6, condition=2)


def graded(rng: Generator) -> Problem:
    return sampled(rng, (1500, 1500), 6, oversampling=6, condition=50)


def tiny(rng: Generator) -> Problem:
    return sampled(rng, (16, 12), 2, oversampling=3, condition=2)


def regression(rng: Generator) -> Problem:
    """Each feature is correlated by 0.95 with the next, and their units span a factor of 10."""
    count, shape, rank = 600, (200, 60), 6
    index = np.arange(shape[0])
    root = np.linalg.cholesky(0.95 ** abs(index - index[:, None]))
    design = rng.standard_normal((count, shape[0])) @ root.T * rng.permutation(np.geomspace(0.1, 1, shape[0]))
    left, right = low_rank(rng, shape, rank, 3)
    return Problem("linear_responses", shape, rank, noisy(rng, design @ left @ right.T), design=design)


def distances(rng: Generator) -> Problem:
    """Points in a cloud whose axes span a factor of 10, from the squared distances of random pairs."""
    size, rank = 2000, 5
    points = rng.standard_normal((size, rank)) * np.geomspace(1, 0.1, rank)
    rows, cols = np.triu_indices(size, 1)
    chosen = np.sort(rng.choice(len(rows), 25 * size, replace=False))
    rows, cols = rows[chosen], cols[chosen]
    values = noisy(rng, np.sum((points[rows] - points[cols]) ** 2, axis=1))
    return Problem("squared_distances", (size, size), rank, values, rows, cols, is_psd=True)


def covariance(rng: Generator) -> Problem:
    """A covariance matrix, from the variances along Gaussian directions."""
    size, rank = 150, 4
    design = rng.standard_normal((6 * size * rank, size)) / math.sqrt(size)
    values = noisy(rng, np.sum((design @ rng.standard_normal((size, rank))) ** 2, axis=1))
    return Problem("quadratic_forms", (size, size), rank, values, design=design, is_psd=True)


MAKERS = (completion, graded, regression, distances, covariance, tiny)


def large(rng: Generator) -> Problem:
    """So few samples that f is cheap, and that a solve takes many steps."""
    return sampled(rng, (10_000, 10_000), 16, oversampling=2, condition=2)


def random_start(rng: Generator, problem: Problem) -> Array:
    return START_SIZE * rng.standard_normal((problem.unknowns // problem.rank, problem.rank))


@dataclass
class Outcome:
    """One solver's rounds on one problem."""

    runs: list[Run]
    target: float

    @property
    def calls(self) -> int | None:
        """Until solved. All rounds make the same calls, unless the time limit ends one."""
        counts = (int(np.argmax(run.values <= self.target)) + 1 for run in self.runs if run.values.min() <= self.target)
        return next(counts, None)

    @property
    def seconds(self) -> float:
        """Until solved, or else the time limit."""
        return median(min(run.ended[run.values <= self.target], default=MOST_SECONDS) for run in self.runs)

    def cells(self) -> tuple[object, str]:
        return (self.calls, duration(self.seconds)) if self.calls else ("unsolved", "")


def draw(axes: Axes, outcomes: dict[str, Outcome], at_zero: float, best: float) -> None:
    for name, outcome in outcomes.items():
        # The round of median length among those that ran to the end.
        most = max(len(run.values) for run in outcome.runs)
        whole = sorted((run for run in outcome.runs if len(run.values) == most), key=lambda run: run.seconds)
        run = whole[len(whole) // 2]
        left = (np.minimum.accumulate(np.minimum(run.values, at_zero)) - best) / (at_zero - best)
        axes.semilogy(1e3 * run.ended, np.maximum(left, LEFT / 1000), drawstyle="steps-post", label=name)
    axes.axhline(LEFT, color="grey", linestyle=":", linewidth=1)
    axes.set(xlim=(0, 1.3e3 * max(outcome.seconds for outcome in outcomes.values())), ylim=(LEFT / 100, 2))


def contest(problem: Problem, start: Array, axes: Axes) -> tuple[Outcome, Outcome]:
    """crfdr's outcome and libLBFGS's. A first round finds the lowest value, and warms the caches."""
    at_zero = value_at_zero(problem)
    first = (by_crfdr(problem, max_seconds=MOST_SECONDS), by_lbfgs(problem, start, MOST_SECONDS))
    best = min(float(run.values.min()) for run in first)
    target = best + LEFT * (at_zero - best)
    own, peer = Outcome([], target), Outcome([], target)
    for _ in range(ROUNDS):
        # A solve that the time limit ended would take as long in every round.
        own.runs.append(first[0] if first[0].seconds >= MOST_SECONDS else by_crfdr(problem, max_seconds=MOST_SECONDS))
        # It goes on to the bottom of the picture.
        peer.runs.append(by_lbfgs(problem, start, MOST_SECONDS, target=best + LEFT / 100 * (at_zero - best)))
    draw(axes, {"crfdr": own, "libLBFGS": peer}, at_zero, best)
    return own, peer


def times_to_solve(seed: int) -> str:
    rows, ratios, stops = [], [], []
    picture = figure(10, 5.2)
    for maker, axes in zip(MAKERS, picture.subplots(2, 3, sharey=True).flat, strict=True):
        rng = np.random.default_rng(seed)
        problem = maker(rng)
        own, peer = contest(problem, random_start(rng, problem), axes)
        axes.set(title=maker.__name__)
        stop = median(run.seconds for run in own.runs)
        ratios.append(own.seconds / peer.seconds)
        stops.append(stop / peer.seconds)
        size = "{} x {}, rank {}".format(*problem.shape, problem.rank) + (", PSD" if problem.is_psd else "")
        cells = (*own.cells(), *peer.cells(), at_most(ratios[-1], 1.5), duration(stop), at_most(stops[-1], 5))
        rows.append((f"`{maker.__name__}`", size, *cells))
    picture.axes[0].legend(loc="lower left")
    picture.supxlabel("milliseconds")
    picture.supylabel("share of the fall in f that is left")
    save(picture, "lbfgs")
    header = "problem | size | our calls | our time | its calls | its time | ratio | until we stop | over its time"
    return table(header, rows) + (
        f"\nIn geometric mean crfdr takes {at_most(geometric_mean(ratios), 0.8)} of libLBFGS's time until solved, "
        f"and {geometric_mean(stops):.3g} of it until it stops.\n"
    )


def own_times(seed: int) -> str:
    """Both get the same start, so that every step has all the unknowns."""
    rng = np.random.default_rng(seed)
    problem = large(rng)
    start = random_start(rng, problem)
    runs: dict[str, list[Run]] = {"crfdr": [], "libLBFGS": []}
    for _ in range(ROUNDS):
        runs["crfdr"].append(by_crfdr(problem, start, max_steps=TIMED_STEPS))
        runs["libLBFGS"].append(by_lbfgs(problem, start, max_steps=TIMED_STEPS))
    own = {name: median(run.own_seconds / run.steps for run in each) / problem.unknowns for name, each in runs.items()}
    rows = []
    for name, each in runs.items():
        in_f = median(float(np.median(run.ended - run.began)) for run in each)
        rows.append((name, each[0].steps, len(each[0].values), duration(in_f), f"{own[name] * 1e9:.3g} ns"))
    return table("solver | steps | calls | a call of f | own time for each unknown and step", rows) + (
        f"\ncrfdr's own time is {at_most(own['crfdr'] / own['libLBFGS'], 1)} of libLBFGS's.\n"
    )


def lbfgs(seed: int) -> str:
    return f"{times_to_solve(seed)}\n{own_times(seed)}"
