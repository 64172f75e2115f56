"""The functions and solves of compiled.c, which is built on first use since it alone needs libLBFGS."""

import ctypes as c
import math
import os
import subprocess
from dataclasses import dataclass
from functools import cache

import numpy as np

from folders import LIBRARY, ROOT, SCRATCH
from workloads import Array, Indices

FLAGS = "-std=c99 -O3 -march=native -ffp-contract=fast -fopenmp-simd -Wall -Wextra -Werror -shared -fPIC".split()
MOST_CALLS = 200_000
CALL = np.dtype([("began", float), ("ended", float), ("value", float), ("columns", np.int64)])


@cache
def library() -> c.CDLL:
    built = SCRATCH / "compiled.so"
    files = [f"-I{ROOT / 'include'}", f"-o{built}", str(ROOT / "benches" / "compiled.c")]
    links = [f"-L{LIBRARY.parent}", f"-Wl,-rpath,{LIBRARY.parent}", "-lcrfdr", "-llbfgs", "-lm"]
    if subprocess.run([os.environ.get("CC", "cc"), *FLAGS, *files, *links]).returncode:
        raise RuntimeError("compiled.c did not build: it needs libLBFGS, which is liblbfgs-dev on Debian")
    return c.CDLL(str(built))


class CProblem(c.Structure):
    """The `problem` of compiled.c."""

    _fields_ = (
        ("f", c.c_void_p),
        *((name, c.c_int64) for name in ("m", "n", "rank", "is_psd", "count")),
        *((name, c.c_void_p) for name in ("rows", "cols", "design", "values")),
    )


class CRecord(c.Structure):
    """The `record` of compiled.c."""

    _fields_ = (
        *((name, c.c_double) for name in ("max_seconds", "target")),
        *((name, c.c_int64) for name in ("max_steps", "threads", "capacity")),
        ("calls", c.c_void_p),
        *((name, c.c_int64) for name in ("call_count", "steps")),
        ("seconds", c.c_double),
    )


@dataclass
class Problem:
    """`function` names one in compiled.c, which says what it reads. All arrays are row-major."""

    function: str
    shape: tuple[int, int]
    rank: int
    values: Array
    rows: Indices | None = None
    cols: Indices | None = None
    design: Array | None = None
    is_psd: bool = False

    @property
    def unknowns(self) -> int:
        return (self.shape[0] if self.is_psd else sum(self.shape)) * self.rank

    def for_c(self) -> CProblem:
        """It points into this problem's arrays."""
        f = c.cast(getattr(library(), f"unrolled_{self.function}"), c.c_void_p)
        arrays = (self.rows, self.cols, self.design, self.values)
        if not all(array is None or array.flags.c_contiguous for array in arrays):
            raise ValueError("an array is not row-major")
        addresses = (None if array is None else array.ctypes.data for array in arrays)
        return CProblem(f, *self.shape, self.rank, self.is_psd, len(self.values), *addresses)


@dataclass
class Run:
    """A solve, with an entry of each array for each call of f. Times are seconds since it began."""

    began: Array
    ended: Array
    # Infinite for a call that is wider than the rank bound, since its point may be of a higher rank.
    values: Array
    steps: int
    seconds: float

    @property
    def own_seconds(self) -> float:
        return self.seconds - float(np.sum(self.ended - self.began))


def run(solver: str, problem: Problem, start: Array | None, record: CRecord) -> Run:
    calls = np.empty(MOST_CALLS, CALL)
    # Written now, so that the solve does not pay for new pages.
    calls.fill(0)
    record.capacity = len(calls)
    record.calls = calls.ctypes.data
    if getattr(library(), solver)(c.byref(problem.for_c()), None if start is None else start.ctypes, c.byref(record)):
        raise RuntimeError(f"{solver} failed on {problem.function}")
    calls = calls[: record.call_count].copy()
    is_feasible = (calls["columns"] <= problem.rank) & np.isfinite(calls["value"])
    values = np.where(is_feasible, calls["value"], math.inf)
    return Run(calls["began"], calls["ended"], values, record.steps, record.seconds)


def by_crfdr(
    problem: Problem, start: Array | None = None, max_seconds: float = math.inf, max_steps: int = 0, threads: int = 1
) -> Run:
    """`start` has the rows of L above those of R. No `max_steps` leaves the default."""
    if start is not None:
        start = np.concatenate([factor.ravel("F") for factor in np.split(start, [problem.shape[0]])])
    return run("solve_by_crfdr", problem, start, CRecord(max_seconds, -math.inf, max_steps, threads))


def by_lbfgs(
    problem: Problem, start: Array, max_seconds: float = math.inf, max_steps: int = 0, target: float = -math.inf
) -> Run:
    return run("solve_by_lbfgs", problem, np.ascontiguousarray(start), CRecord(max_seconds, target, max_steps))


def value_at_zero(problem: Problem) -> float:
    return float(by_lbfgs(problem, np.zeros(problem.unknowns), max_steps=1).values[0])
