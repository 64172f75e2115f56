"""A solve's answer, as plain data."""

import ctypes as c
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._arrays import Array, Indices, Shape, indices, numbers
from ._data import read
from ._errors import LimitWarning, UndeterminedWarning, warn
from ._handle import Handle
from ._library import load
from ._stored import stamped, unstamped

# predict gathers about this many entries of each factor at a time, which stay in the cache.
_GATHERED = 1 << 16
# The options that bear on a new row. The figure that the solve used replaces `auto`.
_ROW_OPTIONS = "loss huber_threshold ridge offsets nuclear nuclear_knee nuclear_balance offset_ridge threads".split()


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """X = U diag(s) Vt. A prediction is column_offsets[j] + column_scales[j] * (row_offsets[i] + X[i, j])."""

    U: Array
    s: Array
    Vt: Array
    row_offsets: Array
    column_offsets: Array
    column_scales: Array
    status: str
    """Such as "converged" or "iteration_limit"."""
    message: str
    info: dict[str, float]
    """The library's figures, such as "value" and "iterations"."""
    options: dict[str, float | str] | None
    """The options that were set for a solve of data. None after a solve of functions, or after `fold_in`."""
    index: Any = None
    """The labels of the rows, if the data was a pandas frame."""
    columns: Any = None
    structure: str = "general"
    """For a complex one, U and Vt are complex. For a positive semidefinite one, Vt is U's conjugate transpose."""
    row_counts: Indices | None = None
    """Under `nuclear_balance`, the numbers of samples that it rests on."""
    column_counts: Indices | None = None
    multipliers: Array = field(default_factory=lambda: np.empty(0), kw_only=True)
    """One for each linear constraint: the y for which the gradient plus (A.T @ y).reshape(shape) is stationary."""
    parameters: Array = field(default_factory=lambda: np.empty(0), kw_only=True)
    """The further unknowns of f, as they were fitted together with X."""

    @property
    def rank(self) -> int:
        return len(self.s)

    @property
    def shape(self) -> Shape:
        return self.U.shape[0], self.Vt.shape[1]

    def predict(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """The predictions at these positions, which count from 0 and broadcast against each other."""
        self._require_offsets()
        given = indices("rows", rows), indices("cols", cols)
        shape = np.broadcast_shapes(*(each.shape for each in given))
        i, j = (_thinned(each, len(shape)) for each in given)
        i, j = _within("rows", i, self.shape[0]), _within("cols", j, self.shape[1])
        if all(1 in sizes for sizes in zip(i.shape, j.shape, strict=True)):
            grid = self._block(i.ravel(), j.ravel()).reshape(i.shape + j.shape)
            in_turn = grid.transpose(np.arange(grid.ndim).reshape(2, -1).T.ravel())
            grid = in_turn.reshape(np.broadcast_shapes(i.shape, j.shape))
            return (grid if grid.shape == shape else np.broadcast_to(grid, shape).copy())[()]
        i, j = (np.broadcast_to(each, shape).ravel() for each in (i, j))
        x, step = np.empty(i.size, self.U.dtype), _GATHERED // (self.rank + 1) + 1
        for start in range(0, i.size, step):
            part = slice(start, start + step)
            x[part] = (self.U[i[part]] * self.Vt.T[j[part]]) @ self.s
        predictions: Array = self.column_offsets[j] + self.column_scales[j] * (self.row_offsets[i] + x)
        return predictions.reshape(shape)[()]

    def toarray(self) -> Any:
        """All predictions: a frame with the data's labels if that was one of pandas, and otherwise an array."""
        if self.index is None:
            return np.asarray(self)
        import pandas

        return pandas.DataFrame(np.asarray(self), self.index, self.columns, copy=False)

    def fold_in(self, new_rows: Any, weights: Any = None) -> "Fit":
        """Fits rows that the solve has not seen, with the columns' side held. They come as for `complete`."""
        if self.structure != "general":
            raise ValueError(f"only a general fit can fold rows in, but this one has the structure {self.structure}")
        if self.options is None:
            raise ValueError("only the fit of a solve of data can fold rows in, not one of functions or of fold_in")
        if self.multipliers.size:
            raise ValueError("a fit under constraints cannot fold rows in, since they say nothing about new rows")
        data = read("new_rows", new_rows, weights, columns=self.columns)
        if data.shape[1] != self.shape[1]:
            raise ValueError(f"new_rows has {data.shape[1]} columns, but the fit has {self.shape[1]}")
        model, out = self._columns_side(self.options), c.c_void_p()
        samples = data.sampled()
        model.place_names = replace(data, positions=samples[1:3]).place_names()
        model.call("fold_in", data.shape[0], *samples, c.byref(out))
        index, columns = data.labels or (None, None)
        fit = Fit(**Handle(model.library, out, data.shape).results(), options=None, index=index, columns=columns)
        warn_if_unsure(fit)
        return fit

    def _columns_side(self, options: dict[str, float | str]) -> Handle:
        """A solver that holds what new rows depend on."""
        (m, n), rank, left = self.shape, self.rank, self.U
        if self.row_counts is None:
            # Without a balance the old rows do not matter, so `rank` rows with the same singular values stand in.
            m = max(rank, 1)
            left = np.eye(m, rank, order="F")
        model = Handle.new(load(), (m, n), max(rank, 1))
        used = {name: self.info[name] for name in _ROW_OPTIONS if not math.isnan(self.info.get(name, math.nan))}
        for name, value in (options | used).items():
            if name in _ROW_OPTIONS:
                model.set_option(name, value)
        model.call("set_start", rank, numbers("U", left, (m, rank)), numbers("Vt", self.Vt.T * self.s, (n, rank)))
        if self.row_counts is not None:
            counts = numbers("row_counts", self.row_counts, (m,)), numbers("column_counts", self.column_counts, (n,))
            model.call("set_counts", *(each.astype(np.int64) for each in counts))
        offsets = numbers("column_offsets", self.column_offsets, (n,))
        model.call("set_offsets", None, offsets, numbers("column_scales", self.column_scales, (n,)))
        return model

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a Fit holds factors, so it cannot become an array without a copy")
        self._require_offsets()
        return np.asarray(self._block(slice(None), slice(None)), dtype)

    def _require_offsets(self) -> None:
        if self.status == "running" and math.isnan(self.column_scales[0]):
            raise ValueError("under offsets or scale, the best fit of a running solve is X alone, and cannot predict")

    def _block(self, rows: Indices | slice, cols: Indices | slice) -> Array:
        out: Array = (self.U[rows] * self.s) @ self.Vt[:, cols]
        out += self.row_offsets[rows, None]
        out *= self.column_scales[cols]
        out += self.column_offsets[cols]
        return out

    def __repr__(self) -> str:
        return f"<crfdr.Fit, {self.shape[0]} x {self.shape[1]} of rank {self.rank}, {self.message}>"

    def __getstate__(self) -> dict[str, Any]:
        return stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 2 added the structure, format 3 the balance, and format 4 the multipliers and the parameters.
        earlier = {"structure": "general", "row_counts": None, "column_counts": None}
        empty = {"multipliers": np.empty(0), "parameters": np.empty(0)}
        vars(self).update(earlier | empty | unstamped(state))


def _thinned(given: Indices, ndim: int) -> Indices:
    """With `ndim` axes, and only one place on each along which it is constant, as in a mesh."""
    given = given.reshape((1,) * (ndim - given.ndim) + given.shape)
    for axis in range(ndim):
        first, last = (given[(slice(None),) * axis + (end,)] for end in (slice(1), slice(-1, None)))
        if (first == last).all() and (given == first).all():
            given = first
    return given


def _within(name: str, found: Indices, size: int) -> Indices:
    # -1 is refused too: it is what pandas gives for a label that it does not know.
    if (outside := found[(found < 0) | (found >= size)]).size:
        raise IndexError(f"{name} holds {outside[0]}, but must be from 0 to {size - 1}")
    return found


def warn_if_unsure(fit: Fit) -> None:
    if fit.status.endswith("_limit"):
        warn(fit.message, LimitWarning)
    if fit.info.get("undetermined", 0) > 0:
        warn(fit.message, UndeterminedWarning)
