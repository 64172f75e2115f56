"""The known entries of an array, a masked array, a frame or a sparse matrix."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Indices, Shape, matrix, matrix_shape, numbers, positions
from ._frames import Labels, frame_values, labels_of, matched, order


@dataclass(frozen=True, eq=False)
class Samples:
    """Known entries of a matrix, in any order. A position that occurs twice is two observations."""

    rows: ArrayLike
    cols: ArrayLike
    values: ArrayLike
    shape: Shape


@dataclass(frozen=True)
class Data:
    """Checked data. Without `positions`, the values and weights are matrices, and NaN is unknown."""

    shape: Shape
    values: Array
    weights: Array | None
    positions: tuple[Indices, Indices] | None = None
    labels: Labels | None = None

    def sampled(self) -> tuple[int, Indices, Indices, int, Array, Array | None]:
        """The arguments by which the C interface takes samples."""
        if self.positions:
            return len(self.values), *self.positions, 0, self.values, self.weights
        rows, cols = positions(*np.nonzero(~np.isnan(self.values)))
        return (
            len(rows),
            rows,
            cols,
            0,
            self.values[rows, cols],
            None if self.weights is None else self.weights[rows, cols],
        )

    def place_names(self) -> Callable[[int], str]:
        """Names the row and the column of the library's value with an index. It holds no values."""
        shape, at, labels = self.shape, self.positions, self.labels or (None, None)

        def name(index: int) -> str:
            place = (at[0][index], at[1][index]) if at else divmod(index, shape[0])[::-1]
            row, column = (
                int(k) if own is None else [*own[k : k + 1]][0] for k, own in zip(place, labels, strict=True)
            )
            return f"row {row!r}, column {column!r}"

        return name

    def has_one_value(self) -> bool:
        """Whether there are gaps, and several known entries, which are all equal."""
        flat = self.values.ravel("K")
        # Nearly all data shows two values among its first.
        for part in (flat[:1000], flat):
            known = part[~np.isnan(part)]
            if (known != known[:1]).any():
                return False
        return 1 < len(known) < self.shape[0] * self.shape[1]


def is_sparse(given: object) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(given))


def _stored_entries(name: str, sparse: Any, scalar: type | None) -> Samples:
    if sparse.ndim != 2:
        raise ValueError(f"{name} has the shape {sparse.shape}, but must be a matrix")
    if sparse.format in ("bsr", "dia"):
        advice = "convert it with tocsr() and eliminate_zeros(), or build a COO or CSR matrix if some zeros are known"
        raise TypeError(
            f"{name} has the format {sparse.format}, which cannot tell a stored zero from padding: {advice}"
        )
    # To SciPy an entry that is stored twice is one entry, their sum.
    compressed = sparse.tocsr()
    if not compressed.has_canonical_format:
        compressed = compressed.copy()
        compressed.sum_duplicates()
    stored = compressed.tocoo(copy=False)
    values = numbers(name, stored.data, None, scalar)
    is_unknown = np.isnan(values)
    known = ~is_unknown if is_unknown.any() else slice(None)
    return Samples(stored.row[known], stored.col[known], values[known], stored.shape)


def _weight_matrix(weights: Any, shape: Shape, labels: Labels | None) -> Any:
    """Weights of that shape, as a compressed sparse matrix or a broadcast array."""
    weights = matched("weights", weights, labels)
    if is_sparse(weights):
        if weights.shape == shape:
            return weights.tocsr()
    else:
        weights = numbers("weights", weights)
        if weights.ndim <= 2 and all(
            own in (1, size) for own, size in zip(weights.shape[::-1], shape[::-1], strict=False)
        ):
            return np.broadcast_to(weights, shape)
    raise ValueError(f"weights has the shape {weights.shape}, but the data has {shape}")


def _read_samples(samples: Samples, weights: Any, scalar: type | None) -> Data:
    at = positions(samples.rows, samples.cols)
    values = numbers("values", samples.values, at[0].shape, scalar)
    weights = None if weights is None else numbers("weights", weights, values.shape)
    return Data(matrix_shape(samples.shape), values, weights, at)


def read(name: str, given: Any, weights: Any, scalar: type | None = float, columns: Any = None) -> Data:
    """`scalar` is that of the values, as for `numbers`. A frame is put in the order of the labels `columns`."""
    assumed = None if columns is None else Labels(None, columns)
    if isinstance(given, Samples):
        return _read_samples(given, weights, scalar)
    if is_sparse(given):
        samples = _stored_entries(name, given, scalar)
        if weights is not None:
            weights = _weight_matrix(weights, samples.shape, assumed)[samples.rows, samples.cols]
            weights = np.ravel(weights.toarray() if is_sparse(weights) else weights)
        return _read_samples(samples, weights, scalar)
    labels = labels_of(given)
    values = frame_values(name, given, scalar) if labels else matrix(name, given, None, scalar)
    shape = matrix_shape(values.shape)
    if weights is not None:
        weights = _weight_matrix(weights, shape, labels or assumed)
        weights = numbers("weights", weights.toarray() if is_sparse(weights) else weights)
    if labels and assumed:
        picked = order(f"columns of {name}", labels.columns, columns)
        values, weights = values[:, picked], None if weights is None else weights[:, picked]
        labels = Labels(labels.rows, list(columns) if labels.rows is None else labels.columns[picked])
    return Data(shape, values, weights, labels=labels)
