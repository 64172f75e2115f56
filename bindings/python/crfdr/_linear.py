"""Linear objectives and constraints, as the lists of entries that the library takes."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ._arrays import Array, Indices, Shape, bound, matrix, matrix_shape, numbers, positions
from ._data import Data, Samples, is_sparse, read


class Constraint(Protocol):
    """lb <= A @ X.ravel() <= ub, as in scipy.optimize.LinearConstraint."""

    @property
    def A(self) -> Any: ...
    @property
    def lb(self) -> Any: ...
    @property
    def ub(self) -> Any: ...


Constraints = Constraint | list[Any] | tuple[Constraint, ...] | None


class Packed(NamedTuple):
    """Some constraints. Entry t belongs to the constraint which[t], and multiplies X.ravel()[places[t]]."""

    which: Indices
    places: Indices
    coefficients: Array
    lower: Array
    upper: Array

    def arguments(self, shape: Shape) -> tuple[object, ...]:
        """Those of crfdr_set_constraints."""
        rows, cols = np.divmod(self.places, shape[1])
        return len(self.lower), len(rows), self.which, rows, cols, 0, self.coefficients, self.lower, self.upper

    def place_name(self, entry: int) -> str:
        return f"constraint {self.which[entry]}, column {self.places[entry]}"


def terms(name: str, given: Any, scalar: type | None) -> Data:
    """The entries of a matrix in which what is left out is 0, and NaN is a mistake for the library to name."""
    if isinstance(given, Samples):
        return read(name, given, None, scalar)
    if is_sparse(given):
        if given.ndim != 2:
            raise ValueError(f"{name} has the shape {given.shape}, but must be a matrix")
        stored = given.tocoo(copy=False)
        values = numbers(name, stored.data, None, scalar)
        return Data(matrix_shape(given.shape), values, None, positions(stored.row, stored.col))
    dense = matrix(name, given, None, scalar)
    at = positions(*np.nonzero(dense))
    return Data(matrix_shape(dense.shape), dense[at], None, at)


def packed(constraints: Constraints, shape: Shape, scalar: type) -> Packed:
    if isinstance(constraints, list | tuple):
        named = {f"constraints[{k}]": each for k, each in enumerate(constraints)}
    else:
        named = {} if constraints is None else {"constraints": constraints}
    blocks, count = [], 0
    for name, constraint in named.items():
        blocks.append(_block(name, constraint, count, shape, scalar))
        count += len(blocks[-1].lower)
    if not blocks:
        nowhere, nothing = np.empty(0, np.int64), np.empty(0)
        return Packed(nowhere, nowhere, nothing, nothing, nothing)
    return blocks[0] if len(blocks) == 1 else Packed(*map(np.concatenate, zip(*blocks, strict=True)))


def _block(name: str, constraint: Any, first: int, shape: Shape, scalar: type) -> Packed:
    """Its constraints are numbered from `first`."""
    if not all(hasattr(constraint, field) for field in ("A", "lb", "ub")):
        raise TypeError(f"{name} must be a scipy.optimize.LinearConstraint, not {type(constraint).__name__}")
    if np.any(getattr(constraint, "keep_feasible", False)):
        raise ValueError(f"{name} has keep_feasible, but only unit_diagonal and trace hold at every point of a solve")
    entries = terms(f"A of {name}", constraint.A, scalar)
    count, columns = entries.shape
    if columns != (size := shape[0] * shape[1]):
        raise ValueError(f"A of {name} has {columns} columns, but must have {size}, one for each entry of X.ravel()")
    _, which, places, _, coefficients, _ = entries.sampled()
    if isinstance(constraint.A, Samples) and ((which < 0) | (which >= count)).any():
        # The library would take it for a row of a neighbour in the list.
        raise ValueError(f"A of {name} has an entry outside its {count} rows")
    lower = bound(f"lb of {name}", constraint.lb, count)
    upper = bound(f"ub of {name}", constraint.ub, count)
    return Packed(which + first, places, coefficients, lower, upper)
