"""crfdr against itself and against the machine."""

import ctypes as c
import multiprocessing
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import crfdr
import ours
import workloads
from folders import ROOT, SCRATCH
from report import at_least, at_most, duration, figure, save, table
from timing import THREADS, race, timed
from versus import loosest_tolerance
from workloads import Completion, Factors, Samples


def status(name: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name))


def solve_saved(shape: tuple[int, int], rank: int) -> tuple[float, int, Factors]:
    samples = Samples(shape, *(np.load(SCRATCH / f"{name}.npy") for name in ("rows", "cols", "values")))
    before = status("VmRSS")
    seconds, factors = timed(lambda: ours.complete(samples, rank, tolerance=1e-10))
    return seconds, 1024 * (status("VmHWM") - before), factors


def in_fresh_process(problem: Completion, rank: int) -> tuple[float, int, float]:
    """Seconds, peak bytes beyond the caller's arrays, and error, where no freed memory can be reused."""
    paths = {SCRATCH / f"{name}.npy": getattr(problem, name) for name in ("rows", "cols", "values")}
    for path, array in paths.items():
        np.save(path, array)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        seconds, peak, factors = pool.apply(solve_saved, (problem.shape, rank))
    for path in paths:
        path.unlink()
    return seconds, peak, problem.error(factors)


def memory_ratio(problem: Completion, rank: int, peak: int) -> str:
    return at_most(peak / (32 * len(problem.values) + 40 * 8 * sum(problem.shape) * rank), 1)


def pass_seconds() -> list[list[float]]:
    command = ["cargo", "bench", "--quiet", "--locked", "--bench", "pass"]
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [[float(word) for word in line.split()] for line in output.splitlines()]


def small_problem(seed: int) -> tuple[float, int]:
    """The median time, and how many threads a solve starts."""
    rng = np.random.default_rng(seed)
    left, right = workloads.low_rank(rng, (20, 20), 2, 1)
    values = np.asfortranarray(np.where(rng.random((20, 20)) < 0.7, left @ right.T, np.nan))
    ours.CALLBACKS.small_solve.restype = c.c_double
    before, during = status("Threads"), []

    def count(*_: object) -> int:
        during.append(status("Threads"))
        return 0

    if ours.CALLBACKS.small_solve(values.ctypes, c.CFUNCTYPE(c.c_int32, c.c_void_p, c.c_void_p)(count)) < 0:
        raise RuntimeError("the small problem did not converge")
    return median(ours.CALLBACKS.small_solve(values.ctypes, None) for _ in range(999)), max(during) - before


@contextmanager
def busy_cores() -> Iterator[None]:
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(THREADS)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def machine(seed: int) -> str:
    easy, rank = workloads.synthetic("easy", seed)
    runners: dict[str, Callable[[], object]] = {}
    for name, callback, threads in (("built in", False, THREADS), ("callback", True, THREADS), ("one", False, 1)):
        runner = loosest_tolerance(easy, rank, callback, threads).runner
        if not runner:
            raise RuntimeError(f"easy is unsolved: {name}")
        runners[name] = runner
    times = race(runners, 21)
    with busy_cores():
        busy = race({name: runners[name] for name in ("one", "built in")}, 21)
    large = workloads.drawn(seed, (100000, 100000), rank, 10 * len(easy.values))
    sizes = [[ours.sampled_iteration_seconds(problem, rank) for problem in (easy, large)] for _ in range(7)]
    passes, peak, (small, started) = pass_seconds(), in_fresh_process(easy, rank)[1], small_problem(seed)

    def row(name: str, pairs: list[list[float]], judge: Callable[[float, float], str], goal: float) -> tuple[str, ...]:
        below, above = (median(column) for column in zip(*pairs, strict=True))
        return name, f"{duration(above)} / {duration(below)}", judge(above / below, goal)

    rows = [
        # Whole solves give only ratios, so that the time of `easy` is stated once, by `synthetic`.
        ("sampled C callback / built in", "", at_most(times["callback"] / times["built in"], 2)),
        ("1 thread / 2 threads", "", at_least(times["one"] / times["built in"], 1.7)),
        ("2 threads / 1, with both cores kept busy", "", at_most(busy["built in"] / busy["one"], 1.15)),
        row("whole iteration / fused pass", [times[1:] for times in passes], at_most, 2),
        row("fused pass / loop that only moves its memory", [times[:2] for times in passes], at_most, 2),
        row("iteration with 10 times the samples, m and n / iteration", sizes, at_most, 13),
        (
            "peak memory / (32 bytes a sample + 40 (m + n) r doubles)",
            f"{peak / 1e6:.0f} MB",
            memory_ratio(easy, rank, peak),
        ),
        ("20 x 20, rank 2, 70% seen, from `crfdr_new` to `crfdr_free`", duration(small), f"{started} threads started"),
    ]
    return table("measure | measured | ratio", rows)


def python_overhead(seed: int) -> str:
    """The package against the same calls from C, in CPU time. The two take turns."""
    easy, rank = workloads.synthetic("easy", seed)
    sizes = [c.c_int64(size) for size in (*easy.shape, rank, len(easy.values))]
    arrays = [array.ctypes for array in (easy.rows, easy.cols, easy.values)]

    def from_c() -> None:
        if ours.CALLBACKS.sampled_solve(*sizes, *arrays):
            raise RuntimeError("easy is unsolved from C")

    def cpu_seconds(run: Callable[[], object]) -> float:
        started = time.process_time()
        run()
        return time.process_time() - started

    from_python = partial(crfdr.complete, ours.known(easy), rank, threads=1)
    pairs = [(cpu_seconds(from_c), cpu_seconds(from_python)) for _ in range(61)]
    ratio = median(python / plain for plain, python in pairs)
    row = (*(duration(median(column)) for column in zip(*pairs, strict=True)), at_most(ratio, 1.05))
    return table("from C | `crfdr.complete` | median ratio", [row])


def netflix(seed: int) -> str:
    problem = workloads.drawn(seed, (480000, 18000), 10, 100_000_000)
    seconds, peak, error = sorted(in_fresh_process(problem, 10) for _ in range(3))[1]
    row = (duration(seconds), f"{error:.0e}", f"{peak / 1e9:.2f} GB", memory_ratio(problem, 10, peak))
    return table("time | error | peak memory beyond the caller's arrays | share of the budget", [row])


def ranks(seed: int) -> str:
    count, chosen = 2_000_000, sorted({*range(1, 14), 16, 17, 20, 21, 100, *range(24, 97, 8), *range(25, 98, 8)})
    problems, rows = {rank: workloads.drawn(seed, (2500, 2500), rank, count) for rank in chosen}, []
    # The ranks take turns, so that a slow spell of the machine does not pass for a step.
    rounds = [[ours.sampled_iteration_seconds(problems[rank], rank) for rank in chosen] for _ in range(3)]
    per_sample = [min(times) / count * 1e9 for times in zip(*rounds, strict=True)]
    for rank in (1, 2, 5, 10, 20, 40, 64, 65, 100):
        seconds, factors = timed(partial(ours.complete, problems[rank], rank, tolerance=1e-10))
        rows.append((rank, duration(seconds), f"{problems[rank].error(factors):.0e}"))
    picture = figure(6, 3)
    axes = picture.subplots()
    axes.plot(chosen, per_sample, ".-")
    axes.set(xlabel="rank", ylabel="ns a sample and iteration", ylim=0)
    save(picture, "ranks")
    names, times, errors = zip(*rows, strict=True)
    by_rank = dict(zip(chosen, per_sample, strict=True))
    steps = {rank: by_rank[rank + 1] / by_rank[rank] for rank in chosen if rank + 1 in by_rank}
    worst = max(steps, key=steps.__getitem__)
    note = f"The largest step in an iteration's time is after rank {worst}: {at_most(steps[worst], 1.25)}."
    return table(" | ".join(map(str, ("rank", *names))), [("time", *times), ("error", *errors)]) + f"\n{note}\n"


def paper(seed: int) -> str:
    """An iteration that tries a rank reduction, where the gradient is dense and of full rank."""
    rng, rank, sizes = np.random.default_rng(seed), 10, (500, 1000, 2000, 4000)
    seconds: dict[str, list[float]] = {"crfdr": [], "rfdr": [], "hrtr": []}
    for size in sizes:
        values, start = rng.standard_normal((size, size)).T, rng.standard_normal((2, size, rank))
        for method, times in seconds.items():
            options = {"initial_step": 0.5, "rank_threshold": 1e9, "max_iterations": 6}
            if method == "hrtr":
                options["max_iterations"] = 2
            taken, fit = ours.iteration_seconds(values, rank, start=(start[0], start[1]), method=method, **options)
            times.append(taken)
            if method != "hrtr" and fit.info["rank_reductions"] < 6:
                raise RuntimeError("an iteration tried no rank reduction")
    picture = figure(5, 3.2)
    axes = picture.subplots()
    for method, times in seconds.items():
        axes.loglog(sizes, times, "o-", label=method)
    axes.set(xlabel="m = n", ylabel="seconds an iteration")
    axes.set_xticks(sizes, [str(size) for size in sizes])
    axes.set_xticks([], minor=True)
    axes.legend()
    save(picture, "rank_reduction")
    rows = zip(sizes, *seconds.values(), strict=True)
    cells = ((n, duration(a), duration(b), f"{b / a:.1f}", duration(h), f"{h / a:.0f}") for n, a, b, h in rows)
    return table("m = n | `crfdr` | `rfdr` | ratio | `hrtr` | ratio", cells)
