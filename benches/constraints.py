"""Semidefinite programs against DSDP, rotation averaging against GTSAM, and max-cut on large graphs."""

import math
import multiprocessing
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_limits

import crfdr
from limits import status
from report import at_least, at_most, duration, table
from sdp_files import PoseGraph, Program, read_g2o, read_sdpa
from timing import SETTLING_SECONDS, THREADS, timed

PROGRAMS = ("mcp250-1", "maxG11", "maxG51", "maxG32", "theta2", "theta4", "gpp250-1")
DSDP_GOAL = 2.5
POSE_GRAPHS = ("sphere2500", "parking-garage")
ROTATION_RANK = 6
# The highest rank that Shonan averaging may climb to, which is its default.
SHONAN_RANK = 10
SHONAN_GOAL = 5
ROUNDS = 3

CUT_NODES = (100_000, 1_000_000)
CUT_EDGES_PER_NODE = 3
CUT_MAX_RANK = 88
# Over the root of the number of nodes, with which the scale of the tolerance grows.
CUT_TOLERANCE = 2e-3
CUT_GAP_GOAL = 1e-3
CUT_GROWTH_GOAL = 20
# Two indices and a weight.
EDGE_BYTES = 24


@dataclass(frozen=True)
class Outcome:
    seconds: float
    value: float
    # Whether the solver itself claims a global minimum.
    is_certified: bool

    def cells(self) -> tuple[str, str]:
        return duration(self.seconds), f"{self.value:.7g}{'' if self.is_certified else ', not certified'}"


def files_in(folder: Path, names: tuple[str, ...], ending: str) -> list[Path]:
    return [path for name in names if (path := folder / f"{name}.{ending}").is_file()]


def take_turns(*runners: Callable[[], Outcome]) -> list[Outcome]:
    """Each runner's run of median time. Each times itself, so that no reading of a file counts."""
    runs: list[list[Outcome]] = [[] for _ in runners]
    for _ in range(ROUNDS):
        for runner, outcomes in zip(runners, runs, strict=True):
            time.sleep(SETTLING_SECONDS)
            outcomes.append(runner())
    return [sorted(outcomes, key=lambda outcome: outcome.seconds)[ROUNDS // 2] for outcomes in runs]


def solve(cost: Any, max_rank: int, **options: Any) -> Outcome:
    with threadpool_limits(1):
        seconds, fit = timed(lambda: crfdr.minimize_linear(cost, max_rank, structure="psd", threads=1, **options))
    return Outcome(seconds, fit.info["value"], fit.status == "converged" and fit.info["certified"] == 1)


def options_for(program: Program) -> dict[str, Any]:
    """The constraints as a user would state them: a unit diagonal or a trace is an option."""
    n = program.cost.shape[0]
    counts = np.diff(program.matrices.indptr)
    diagonals = program.matrices[:, np.arange(n) * (n + 1)]
    is_ones_on_diagonal = (diagonals == 1).sum(axis=1) == counts
    fixes_entry = is_ones_on_diagonal & (counts == 1) & (program.levels == 1)
    fixes_trace = is_ones_on_diagonal & (counts == n)
    options: dict[str, Any] = {}
    remains = np.ones(len(counts), bool)
    if diagonals[fixes_entry].sum(axis=0).all():
        options["unit_diagonal"] = 1
        remains = ~fixes_entry
    elif fixes_trace.sum() == 1:
        options["trace"] = program.levels[fixes_trace].item()
        remains = ~fixes_trace
    if remains.any():
        levels = program.levels[remains]
        options["constraints"] = LinearConstraint(program.matrices[remains], levels, levels)
    return options


def dsdp_has_openblas() -> bool:
    libraries = subprocess.run(["ldd", str(shutil.which("dsdp5"))], check=True, capture_output=True, text=True)
    return "libopenblas" in libraries.stdout


def dsdp(path: Path) -> Outcome:
    """The time is DSDP's own figure, which leaves out reading the file."""
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    # It leaves a file of results in its working folder.
    with tempfile.TemporaryDirectory() as folder:
        log = subprocess.check_output(["dsdp5", path.resolve()], cwd=folder, env=one_thread, text=True)

    def figure(label: str) -> float:
        if not (found := re.search(rf"^{label}:\s*(\S+)", log, re.M)):
            raise RuntimeError(f"dsdp5 printed no {label} for {path}:\n{log}")
        return float(found[1])

    return Outcome(figure("DSDP Preparation and Solve Time"), figure("DSDP Solution"), "DSDP Converged" in log)


def constraints_sdplib(folder: Path) -> str:
    if not (paths := files_in(folder, PROGRAMS, "dat-s")):
        return f"Not measured: the folder has no file of SDPLIB, such as {PROGRAMS[0]}.dat-s.\n"
    if not shutil.which("dsdp5"):
        return "Not measured: dsdp5 is not installed.\n"
    if not dsdp_has_openblas():
        return "Not measured: dsdp5 does not load OpenBLAS, and the reference BLAS would slow it.\n"
    rows: list[tuple[object, ...]] = []
    ratios = []
    for path in paths:
        program = read_sdpa(path)
        n = program.cost.shape[0]
        count = len(program.levels)
        # Some minimiser has a rank r with r (r + 1) / 2 <= count, by the bound of Barvinok and Pataki.
        max_rank = min(n, math.isqrt(2 * count) + 1)
        own, peer = take_turns(partial(solve, program.cost, max_rank, **options_for(program)), partial(dsdp, path))
        ratios.append(peer.seconds / own.seconds)
        rows.append((f"`{path.stem}`", n, count, *own.cells(), *peer.cells(), f"{ratios[-1]:.3g}"))
    rows.append(("geometric mean", *[""] * 6, at_least(geometric_mean(ratios), DSDP_GOAL)))
    return table("problem | n | constraints | crfdr | its value | DSDP | its value | times as fast", rows)


def connection_laplacian(graph: PoseGraph) -> Any:
    """The C for which <C, Y Y'> is the sum of |R_j - R_i R_ij|^2, where Y stacks the transposes of the R_i."""
    edges = len(graph.tails)

    def blocks_at(poses: Any, blocks: Any) -> Any:
        return sparse.bsr_array((blocks, poses, np.arange(edges + 1)), shape=(3 * edges, 3 * graph.poses))

    identities = np.tile(np.eye(3), (edges, 1, 1))
    residuals = (blocks_at(graph.heads, identities) - blocks_at(graph.tails, graph.rotations.mT)).tocsr()
    return (residuals.T @ residuals).tocsr()


def shonan(graph: PoseGraph) -> Outcome:
    """From its own random start, with every edge of weight 1, so that both solvers have the same objective."""
    # Imported here, so that no other section loads it.
    gtsam = import_module("gtsam")

    noise = gtsam.noiseModel.Unit.Create(3)
    measurements = [
        gtsam.BinaryMeasurementRot3(int(tail), int(head), gtsam.Rot3(rotation), noise)
        for tail, head, rotation in zip(graph.tails, graph.heads, graph.rotations, strict=True)
    ]

    def average() -> Any:
        averaging = gtsam.ShonanAveraging3(measurements)
        return averaging.run(averaging.initializeRandomly(), 3, SHONAN_RANK)[0]

    # It raises an error unless its certificate passes.
    seconds, values = timed(average)
    found = np.array([values.atRot3(pose).matrix() for pose in range(graph.poses)])
    return Outcome(seconds, float(np.sum((found[graph.heads] - found[graph.tails] @ graph.rotations) ** 2)), True)


def constraints_rotations(folder: Path) -> str:
    if not (paths := files_in(folder, POSE_GRAPHS, "g2o")):
        return f"Not measured: the folder has no pose graph, such as {POSE_GRAPHS[0]}.g2o.\n"
    rows = []
    for path in paths:
        graph = read_g2o(path)
        cost = connection_laplacian(graph)
        own, peer = take_turns(partial(solve, cost, ROTATION_RANK, unit_diagonal=3), partial(shonan, graph))
        ratio = at_least(peer.seconds / own.seconds, SHONAN_GOAL)
        rows.append((f"`{path.stem}`", graph.poses, len(graph.tails), *own.cells(), *peer.cells(), ratio))
    return table("graph | poses | edges | crfdr | its value | Shonan averaging | its value | times as fast", rows)


@dataclass(frozen=True)
class Cut:
    seconds: float
    rank: int
    status: str
    gap: float
    peak_bytes: int


def random_cut_cost(seed: int, nodes: int) -> Any:
    """Minus a quarter of a random graph's Laplacian, so that f is minus the relaxed cut."""
    rng = np.random.default_rng(seed)
    edges = CUT_EDGES_PER_NODE * nodes
    tails = rng.integers(nodes, size=edges)
    heads = (tails + rng.integers(1, nodes, size=edges)) % nodes
    one_way = sparse.csr_array((np.full(edges, 0.25), (tails, heads)), shape=(nodes, nodes))
    adjacency = one_way + one_way.T
    return (adjacency - sparse.diags_array(adjacency.sum(axis=1))).tocsr()


def relax_cut(seed: int, nodes: int) -> Cut:
    cost = random_cut_cost(seed, nodes)
    # Resets the kernel's mark of the peak.
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    options: dict[str, Any] = {"unit_diagonal": 1, "tolerance": CUT_TOLERANCE / nodes**0.5, "threads": THREADS}
    seconds, fit = timed(lambda: crfdr.minimize_linear(cost, CUT_MAX_RANK, structure="psd", **options))
    gap = (fit.info["value"] - fit.info["lower_bound"]) / abs(fit.info["lower_bound"])
    return Cut(seconds, fit.rank, fit.status, gap, 1024 * (status("VmHWM") - before))


def constraints_max_cut(seed: int) -> str:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        cuts = [pool.apply(relax_cut, (seed, nodes)) for nodes in CUT_NODES]
    rows = []
    for nodes, cut in zip(CUT_NODES, cuts, strict=True):
        edges = CUT_EDGES_PER_NODE * nodes
        needed_bytes = 8 * nodes * CUT_MAX_RANK + EDGE_BYTES * edges
        rows.append(
            (
                f"{nodes:,}",
                f"{edges:,}",
                f"{cut.rank} of {CUT_MAX_RANK}",
                f"`{cut.status}`",
                duration(cut.seconds),
                "" if cut is cuts[0] else at_most(cut.seconds / cuts[0].seconds, CUT_GROWTH_GOAL),
                at_most(cut.gap, CUT_GAP_GOAL),
                f"{cut.peak_bytes / 1e6:.0f} MB",
                f"{cut.peak_bytes / needed_bytes:.3g}",
            )
        )
    header = (
        "nodes | edges | rank | status | time | over the first | relative gap to `lower_bound` | peak memory"
        " | over the factor and edges"
    )
    return table(header, rows)
