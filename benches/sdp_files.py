"""Reads semidefinite programs in SDPA's sparse format, and pose graphs in g2o's."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.transform import Rotation


@dataclass(frozen=True)
class Program:
    """Minimise <cost, X> over positive semidefinite X with matrices @ X.ravel() = levels. Both are sparse."""

    cost: Any
    matrices: Any
    levels: NDArray[np.float64]


@dataclass(frozen=True)
class PoseGraph:
    """Edge e measures the rotation of pose heads[e] in the frame of pose tails[e]."""

    poses: int
    tails: NDArray[np.int64]
    heads: NDArray[np.int64]
    rotations: NDArray[np.float64]


def read_sdpa(path: Path) -> Program:
    """For files with one block. They maximise, so the cost is the negative of their first matrix."""
    text = re.sub(r'^["*].*', "", path.read_text(), flags=re.M)
    numbers = np.array(re.findall(r"[^\s,(){}]+", text), float)
    count, blocks, n = (int(number) for number in numbers[:3])
    if blocks != 1 or n < 1:
        raise ValueError(f"{path} must have exactly one block, which is not diagonal")
    entries = numbers[3 + count :].reshape(-1, 5)
    # The file lists one triangle.
    mirrored = entries[entries[:, 2] != entries[:, 3]][:, [0, 1, 3, 2, 4]]
    entries = np.vstack([entries, mirrored])
    entries = entries[entries[:, 4] != 0]
    which, _, rows, cols = entries[:, :4].astype(np.int64).T - 1
    values = entries[:, 4]
    is_cost = which < 0
    cost = sparse.csr_array((-values[is_cost], (rows[is_cost], cols[is_cost])), shape=(n, n))
    places = (which[~is_cost], (rows * n + cols)[~is_cost])
    return Program(cost, sparse.csr_array((values[~is_cost], places), shape=(count, n * n)), numbers[3 : 3 + count])


def read_g2o(path: Path) -> PoseGraph:
    """An edge's line has its two poses, a translation, a quaternion with its real part last, and weights."""
    lines = [line for line in path.read_text().splitlines() if line.startswith("EDGE_SE3:QUAT")]
    ends = np.loadtxt(lines, np.int64, usecols=(1, 2), ndmin=2)
    quaternions = np.loadtxt(lines, usecols=(6, 7, 8, 9), ndmin=2)
    return PoseGraph(int(ends.max()) + 1, ends[:, 0], ends[:, 1], Rotation.from_quat(quaternions).as_matrix())
