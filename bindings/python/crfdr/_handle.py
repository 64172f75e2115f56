"""Owns a crfdr_solver, and reads its results."""

import ctypes as c
import math
import numbers
import re
import weakref
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from . import _errors
from ._arrays import STRUCTURES, Array, Shape, scalar_of
from ._library import listed, too_old

_COUNTS = frozenset(
    "iterations value_calls gradient_calls backtracks rank_reductions cone_projections qr_count small_svd_count "
    "large_svd_count eigen_count rank_bound stages restarts undetermined".split()
)


def function(library: c.CDLL, name: str) -> Any:
    if not hasattr(library, "crfdr_" + name):
        raise _errors.exception("too_old", f"{too_old(library)}: it lacks crfdr_{name}")
    return getattr(library, "crfdr_" + name)


class Handle:
    def __init__(self, library: c.CDLL, pointer: c.c_void_p, shape: Shape, structure: str = "general") -> None:
        self.library, self.pointer, self.shape = library, pointer, shape
        self.structure, self.scalar = structure, scalar_of(structure)
        # Names the place of a value that a message gives by its index.
        self.place_names: Callable[[int], str] | None = None
        self.constraint_count = 0
        self.parameter_count = 0
        # At exit a daemon thread may be using it still.
        weakref.finalize(self, library.crfdr_free, pointer).atexit = False

    @classmethod
    def new(cls, library: c.CDLL, shape: Shape, max_rank: int, structure: str = "general") -> Self:
        pointer = c.c_void_p()
        # An earlier release has only crfdr_new.
        if scalar_of(structure) is float and structure == "general":
            code = library.crfdr_new(*shape, max_rank, c.byref(pointer))
        else:
            code = function(library, "new_structured")(*shape, max_rank, STRUCTURES.index(structure), c.byref(pointer))
        _errors.check(library, None, code)
        return cls(library, pointer, shape, structure)

    def call(self, name: str, *arguments: object) -> None:
        """Calls crfdr_<name> on this solver. Arrays must be packed as the library wants them."""
        passed = (each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments)
        result = function(self.library, name)(self.pointer, *passed)
        _errors.check(self.library, self.pointer, result, self._with_places)

    def call_naming(self, place_names: Callable[[int], str], name: str, *arguments: object) -> None:
        """As `call`, with these names for the places in its own message."""
        before, self.place_names = self.place_names, place_names
        try:
            self.call(name, *arguments)
        finally:
            self.place_names = before

    def _with_places(self, message: str) -> str:
        if not (self.place_names and (found := re.match(r"(value|weight|coefficient)s\[(\d+)\]", message))):
            return message
        parts = 2 if self.scalar is complex and found[1] != "weight" else 1
        return f"{found[1]}s[{self.place_names(int(found[2]) // parts)}]{message[found.end() :]}"

    def number(self, name: str, *arguments: object) -> float:
        """The result of a call whose last argument receives a double."""
        out = c.c_double()
        self.call(name, *arguments, c.byref(out))
        return out.value

    def cancel(self) -> None:
        self.library.crfdr_cancel(self.pointer)

    def set_option(self, name: str, value: object) -> float | str:
        """Returns the value as a plain number or word."""
        if isinstance(value, str):
            self.call("set_choice", name.encode(), value.encode())
            return str(value)
        if isinstance(value, numbers.Real | np.bool_):
            self.call("set_number", name.encode(), float(value))
            return float(value)
        if name not in listed(self.library.crfdr_option_name):
            # The library refuses the name, and suggests another.
            self.call("set_number", name.encode(), math.nan)
        raise TypeError(f"option {name} must be a number or a string, not {value!r}")

    def results(self) -> dict[str, Any]:
        """The current point and the latest solve's report, as the fields of a Fit."""
        (m, n), library = self.shape, self.library
        rank = max(library.crfdr_get_rank(self.pointer), 0)
        u: Array = np.empty((m, rank), self.scalar, order="F")
        s, v = np.empty(rank), np.empty((n, rank), u.dtype, order="F")
        self.call("get_factors", rank, u, s, v)
        offsets: dict[str, Array] = dict(row_offsets=np.zeros(m), column_offsets=np.zeros(n), column_scales=np.ones(n))
        if hasattr(library, "crfdr_get_offsets"):
            self.call("get_offsets", *offsets.values())
        status = library.crfdr_status_name(library.crfdr_get_status(self.pointer)).decode()
        info = {name: self.number("get_info", name.encode()) for name in listed(library.crfdr_info_name)}
        counts = {"row_counts": np.zeros(m, np.int64), "column_counts": np.zeros(n, np.int64)}
        if is_balanced := info.get("nuclear_balance", 0) > 0:
            self.call("get_counts", *counts.values())
        multipliers = np.empty(self.constraint_count)
        if self.constraint_count:
            self.call("get_multipliers", multipliers)
        parameters = np.empty(self.parameter_count)
        if self.parameter_count:
            self.call("get_parameters", parameters)
        return {
            **offsets,
            **(counts if is_balanced else {}),
            "U": u,
            "s": s,
            "Vt": v.conj().T,
            "multipliers": multipliers,
            "parameters": parameters,
            "structure": self.structure,
            "status": status.removeprefix("CRFDR_").lower(),
            "message": _errors.message(library, self.pointer),
            "info": {name: int(x) if name in _COUNTS and math.isfinite(x) else x for name, x in info.items()},
        }
