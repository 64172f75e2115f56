"""The known entries of an array, a masked array, a frame or a sparse matrix."""

import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Indices, Shape, matrix, matrix_shape, numbers, positions


@dataclass(frozen=True, eq=False)
class Samples:
    """Known entries of a matrix, in any order. A position that occurs twice is two observations."""

    rows: ArrayLike
    cols: ArrayLike
    values: ArrayLike
    shape: Shape


class Labels(NamedTuple):
    """A frame's two pandas indexes."""

    rows: Any
    columns: Any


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


# Neither pandas nor SciPy is imported: whoever holds one of their objects has done that.
def is_frame(given: object) -> bool:
    return "pandas" in sys.modules and isinstance(given, sys.modules["pandas"].DataFrame)


def _is_sparse(given: object) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(given))


def in_order(name: str, frame: Any, labels: Any, axis: str) -> Any:
    """The frame with its "index" or "columns" in the order of `labels`, which must be the same ones."""
    own = getattr(frame, axis)
    if own.equals(labels):
        return frame
    lacking, extra = labels.difference(own, sort=False), own.difference(labels, sort=False)
    if len(lacking) or len(extra):
        raise ValueError(f"the {axis} of {name} must match the data's: {[*lacking[:5]]} lacking, {[*extra[:5]]} extra")
    if not (own.is_unique and labels.is_unique):
        raise ValueError(f"the {axis} of {name} must be in the data's order, since some labels occur twice")
    return frame.reindex(labels, axis=axis)


def _frame_values(name: str, frame: Any, scalar: type | None = float) -> Array:
    scalar = scalar or (complex if any(dtype.kind == "c" for dtype in frame.dtypes) else float)
    values: Array = np.empty(frame.shape, scalar, order="F")
    for j, (label, column) in enumerate(frame.items()):
        masked = np.ma.masked_array(column.to_numpy(), column.isna().to_numpy())
        values[:, j] = numbers(f"column {label!r} of {name}", masked, None, scalar)
    return values


def _stored_entries(name: str, sparse: Any, scalar: type | None) -> Samples:
    if sparse.ndim != 2:
        raise ValueError(f"{name} has the shape {sparse.shape}, but must be a matrix")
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
    if is_frame(weights):
        if labels:
            weights = in_order("weights", in_order("weights", weights, labels.rows, "index"), labels.columns, "columns")
        weights = _frame_values("weights", weights)
    if _is_sparse(weights):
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


def read(name: str, given: Any, weights: Any, scalar: type | None = float) -> Data:
    """`scalar` is that of the values, as for `numbers`."""
    if isinstance(given, Samples):
        return _read_samples(given, weights, scalar)
    if _is_sparse(given):
        samples = _stored_entries(name, given, scalar)
        if weights is not None:
            weights = _weight_matrix(weights, samples.shape, None)[samples.rows, samples.cols]
            weights = np.ravel(weights.toarray() if _is_sparse(weights) else weights)
        return _read_samples(samples, weights, scalar)
    labels = Labels(given.index, given.columns) if is_frame(given) else None
    values = _frame_values(name, given, scalar) if labels else matrix(name, given, None, scalar)
    shape = matrix_shape(values.shape)
    if weights is not None:
        weights = _weight_matrix(weights, shape, labels)
        weights = numbers("weights", weights.toarray() if _is_sparse(weights) else weights)
    return Data(shape, values, weights, labels=labels)
