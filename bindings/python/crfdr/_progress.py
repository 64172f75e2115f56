"""What a progress function gets: the state after an iteration, and on request the best point."""

import ctypes as c
import math
from dataclasses import dataclass
from threading import RLock
from typing import Any

import numpy as np

from . import _errors
from ._arrays import Array
from ._fit import Fit
from ._handle import Handle, function

_TOO_LATE = "best_fit() works only during the call of the progress function that got this Progress"


@dataclass(frozen=True)
class Progress:
    """The state after an iteration. `value` is the lowest objective so far."""

    # The loan is no field, and not in `vars`, so that copies, tables and pickles hold the figures alone.
    __slots__ = ("__dict__", "__weakref__", "_loan")

    iteration: int
    rank: int
    value: float
    stationarity: float
    step: float
    seconds: float
    rank_bound: int

    def best_fit(self) -> Fit:
        """A copy of the best point so far, with its parameters. Call this before the progress function returns.

        It is X alone, so under the options `offsets` and `scale` it is a start, but does not predict.
        """
        loan: Loan | None = getattr(self, "_loan", None)
        if loan is None:
            raise ValueError(_TOO_LATE)
        return loan.best_fit(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


@dataclass(frozen=True)
class Setting:
    """What the fits of a solve need beside the library's point."""

    labels: tuple[Any, Any] = (None, None)
    has_offsets_or_scales: bool = False


class Loan:
    """The library's crfdr_progress, for the length of one callback."""

    def __init__(self, handle: Handle, setting: Setting, state: Any) -> None:
        self._lent: tuple[Handle, Setting, Any] | None = handle, setting, state
        # Another thread may still be reading when the callback returns.
        self._lock = RLock()

    def end(self) -> None:
        with self._lock:
            self._lent = None

    def _borrow(self) -> tuple[Handle, Setting, Any]:
        if self._lent is None:
            raise ValueError(_TOO_LATE)
        return self._lent

    def progress(self) -> Progress:
        *_, state = self._borrow()
        progress = Progress(**{name: getattr(state[0], name) for name in Progress.__annotations__})
        object.__setattr__(progress, "_loan", self)
        return progress

    def best_fit(self, at: Progress) -> Fit:
        with self._lock:
            handle, setting, state = self._borrow()
            u, s, v, parameters = _point(handle, state)
        m, n = handle.shape
        offset = math.nan if setting.has_offsets_or_scales else 0.0
        return Fit(
            U=u,
            s=s,
            Vt=v.conj().T,
            row_offsets=np.full(m, offset),
            column_offsets=np.full(n, offset),
            column_scales=np.full(n, 1 + offset),
            status="running",
            message=f"the best point after iteration {at.iteration}",
            info={"value": at.value, "iterations": at.iteration},
            options=None,
            index=setting.labels[0],
            columns=setting.labels[1],
            structure=handle.structure,
            parameters=parameters,
        )


def _point(handle: Handle, state: Any) -> tuple[Array, ...]:
    """U, s, V and the parameters."""
    read = function(handle.library, "progress_point")
    rank = c.c_int64()
    _errors.check(handle.library, None, read(state, 0, c.byref(rank), None, None, None, None))
    u: Array = np.empty((handle.shape[0], rank.value), handle.scalar, order="F")
    v: Array = np.empty((handle.shape[1], rank.value), handle.scalar, order="F")
    parts = u, np.empty(rank.value), v, np.empty(handle.parameter_count)
    _errors.check(handle.library, None, read(state, rank.value, None, *(part.ctypes.data for part in parts)))
    return parts
