"""The further unknowns of f: their start and bounds, and their way to and from the caller's functions."""

import ctypes as c
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from . import _library
from ._arrays import Array, bound, numbers
from ._relay import Relay


class Box(Protocol):
    """lb <= t <= ub, as in scipy.optimize.Bounds."""

    @property
    def lb(self) -> Any: ...
    @property
    def ub(self) -> Any: ...


Bounds = Box | tuple[ArrayLike | None, ArrayLike | None] | list[Any] | None
ParameterGradient = Callable[[Array, Array, Array], ArrayLike]


def start_vector(given: ArrayLike | None) -> Array:
    start = np.empty(0) if given is None else np.atleast_1d(numbers("parameters", given))
    if start.ndim != 1:
        raise ValueError(f"parameters has the shape {start.shape}, but must be a vector")
    return start


def box(bounds: Any, count: int) -> tuple[Array | None, Array | None]:
    """The lower and the upper bounds, with None for a side that has none. The library checks their values."""
    if bounds is None:
        return None, None
    usage = "bounds must be a pair (lower, upper) or a scipy.optimize.Bounds"
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = (bounds.lb, bounds.ub)
    if not isinstance(bounds, tuple | list):
        raise TypeError(f"{usage}, not {type(bounds).__name__}")
    # For two parameters, SciPy's list of pairs would pass for the two sides.
    if len(bounds) != 2 or (isinstance(bounds, list) and all(isinstance(each, tuple) for each in bounds)):
        raise ValueError(f"{usage}, not a pair for each parameter")
    lower = None if bounds[0] is None else bound("lower of bounds", bounds[0], count)
    upper = None if bounds[1] is None else bound("upper of bounds", bounds[1], count)
    return lower, upper


class Parameters:
    """Holds t from the library's `load` until f is called, and dt from then until the library asks for it."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._loaded: Array | None = None
        self._gradient: Array | None = None
        # A result of f holds only until the next load.
        self.loads = 0
        # The factored form has a third function for dt, which the library asks for without the latest factors.
        self.derive: ParameterGradient | None = None
        self.factors: tuple[Array, ...] = ()

    def resize(self, count: int | None) -> None:
        """With None, the caller's functions take no t."""
        self._loaded = None if count is None else np.empty(count)
        self._gradient = None

    def arguments(self) -> tuple[Array, ...]:
        """What a function of the caller's takes after its point."""
        return () if self._loaded is None else (self._loaded.copy(),)

    def results(self) -> tuple[str, ...]:
        """The names of what it returns after its gradients."""
        return () if self._loaded is None else ("dt",)

    def keep(self, name: str, results: list[Any]) -> None:
        """Takes what `results` names, from the function `name`."""
        if self._loaded is not None:
            self._gradient = _vector(f"the dt of {name}", results[0], len(self._loaded))

    def _derive(self) -> None:
        if self.derive is not None:
            self.keep("parameter_gradient", [self.derive(*map(np.copy, self.factors), *self.arguments())])

    def pointers(self) -> tuple[object, object]:
        """The callbacks of crfdr_set_parameters. Only `derive` runs the caller's code, and so needs the relay."""

        def load(address: int, _user: int) -> int:
            if self._loaded is not None:
                c.memmove(self._loaded.ctypes.data, address, self._loaded.nbytes)
            self._gradient = None
            self.loads += 1
            return 0

        def gradient(address: int, _user: int) -> int:
            if self.derive is not None and (code := self._relay.ask(self._derive)):
                return code
            if self._gradient is not None:
                c.memmove(address, self._gradient.ctypes.data, self._gradient.nbytes)
            return 0

        return _library.LOAD_FN(load), _library.PARAMETER_GRADIENT_FN(gradient)


def _vector(name: str, given: object, count: int) -> Array:
    """A copy. A number will do for one parameter."""
    return np.array(numbers(name, np.atleast_1d(numbers(name, given)), (count,)))
