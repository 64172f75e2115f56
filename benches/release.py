"""Today's library against the latest release in tests/release.txt, which is built from git."""

import os
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import ours
import recovery
import versus
import workloads
from folders import LIBRARY, ROOT
from report import at_least, duration, table
from timing import race
from workloads import Completion, Factors

COMMIT = (ROOT / "tests" / "release.txt").read_text().split()[-1]
NO_HISTORY = f"Not measured: the git history with {COMMIT[:7]} is not here.\n"
# A difference of 5% is to show, so there are more rounds than against the peers.
ROUNDS = 15

Run = Callable[[], tuple[Factors, int]]


@cache
def released() -> Path | None:
    """The release's library, built once under build/, or None without the history."""
    tree = ROOT / "build" / f"release-{COMMIT[:7]}"
    built = tree / "target" / "release" / LIBRARY.name
    if not built.exists():
        if not (ROOT / ".git").exists():
            return None
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, stdout=subprocess.PIPE)
        if archive.returncode:
            return None
        tree.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tree, check=True)
        cargo = os.environ.get("CARGO", "cargo")
        subprocess.run([cargo, "build", "--release", "--locked", "--target-dir", "target"], cwd=tree, check=True)
    return built


@dataclass
class Contest:
    workload: str
    until: str
    # Gives a library's run, or None if it cannot reach the target.
    prepare: Callable[[Path], Run | None]
    result: Callable[[Factors], str]
    goal: float = 0.95


def loosest_tolerance(problem: Completion, rank: int, library: Path) -> Run | None:
    runs = (partial(ours.complete_with, library, problem, rank, tolerance=t) for t in versus.TOLERANCES)
    return next((run for run in runs if problem.error(run()[0]) <= versus.TARGET), None)


def synthetic_contests(name: str, seed: int) -> Iterator[Contest]:
    problem, rank = workloads.synthetic(name, seed)

    def error(factors: Factors) -> str:
        return f"{problem.error(factors):.1e}"

    yield Contest(name, "solved", partial(loosest_tolerance, problem, rank), error, 1.4)
    yield Contest(name, "default stop", lambda library: partial(ours.complete_with, library, problem, rank), error)


def ratings_contests(seed: int) -> Iterator[Contest]:
    fitted, _ = workloads.ratings(seed)
    target = versus.ratings_objective(fitted, versus.ratings_peer(fitted, False))

    def solve(library: Path, **options: float) -> Run:
        rank, nuclear = versus.RATINGS_RANK, versus.RATINGS_PENALTY
        return partial(ours.complete_with, library, fitted, rank, nuclear=nuclear, **options)

    def to_target(library: Path) -> Run | None:
        run = solve(library, target_value=target)
        return run if versus.ratings_objective(fitted, run()[0]) <= target else None

    def objective(factors: Factors) -> str:
        return f"{versus.ratings_objective(fitted, factors):.1f}"

    yield Contest("ratings", "cmfrec's objective", to_target, objective)
    yield Contest("ratings", "default stop", solve, objective)


def compare(contest: Contest, libraries: dict[str, Path]) -> list[str]:
    """The times, iterations and results, each as "release / today", and the ratio of the times."""
    runs = {name: run for name, library in libraries.items() if (run := contest.prepare(library))}
    cells = {name: ("not reached", "none", "none") for name in libraries}
    ends = {name: run() for name, run in runs.items()}
    times = race(runs, ROUNDS)
    for name, (factors, iterations) in ends.items():
        cells[name] = (duration(times[name]), str(iterations), contest.result(factors))
    ratio = at_least(times["release"] / times["today"], contest.goal) if len(runs) == len(libraries) else ""
    return [*(" / ".join(pair) for pair in zip(*cells.values(), strict=True)), ratio]


def release_times(seed: int) -> str:
    if not (release := released()):
        return NO_HISTORY
    contests = (*synthetic_contests("easy", seed), *synthetic_contests("skew", seed), *ratings_contests(seed))
    rows = ((f"`{c.workload}`", c.until, *compare(c, {"release": release, "today": LIBRARY})) for c in contests)
    return table("workload | until | time, release / today | iterations | error or objective | times as fast", rows)


def release_recovery(seed: int) -> str:
    if not (release := released()):
        return NO_HISTORY
    rows = []
    for oversampling, condition, max_rank, _ in recovery.CELLS:
        cell = recovery.problems(seed, oversampling, condition)
        for callback in (False, True) if oversampling == recovery.CALLBACK_OVERSAMPLING else (False,):
            (before, then), (count, now) = (
                recovery.recover(cell, max_rank, callback, build) for build in (release, LIBRARY)
            )
            setting = (oversampling, f"{condition:g}", max_rank, "callback" if callback else "built in")
            rows.append((*setting, before, at_least(count, before), f"{duration(then)} / {duration(now)}"))
    header = "oversampling | condition | max_rank | form | release, of 20 | today, of 20 | median time, release / today"
    return table(header, rows)
