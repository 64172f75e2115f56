"""Whatever the caller holds, as the packed numbers that the library takes."""

import operator
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Of doubles, or of complex doubles.
Array = NDArray[Any]
Indices = NDArray[np.int64]
Shape = tuple[int, int]

# In the order of their numbers in crfdr.h.
STRUCTURES = ("general", "psd", "complex", "hermitian_psd")


def scalar_of(structure: str) -> type:
    if structure not in STRUCTURES:
        raise ValueError(f"structure is {structure!r}, but must be one of {', '.join(STRUCTURES)}")
    return complex if structure in ("complex", "hermitian_psd") else float


def whole(name: str, value: Any) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    # ctypes would wrap it around in silence.
    if abs(number) >= 2**63:
        raise ValueError(f"{name} is {number}, which does not fit in 64 bits")
    return number


def matrix_shape(shape: Any) -> Shape:
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be a pair (m, n), not {shape!r}")
    return whole("m", shape[0]), whole("n", shape[1])


def numbers(name: str, given: Any, shape: tuple[int, ...] | None = None, scalar: type | None = float) -> Array:
    """A column-major array, with NaN for what is masked, None or missing to pandas. Copies only if it must.

    `scalar` is float or complex, or None for whichever of them the numbers need.
    """
    if type(given) is np.ndarray and given.dtype == scalar and given.shape == shape and given.flags.aligned:
        return np.asfortranarray(given) if shape else given
    try:
        array = np.asanyarray(given)
        scalar = scalar or (complex if array.dtype.kind == "c" else float)
        if array.dtype.kind == "c" and scalar is float:
            cause = f"its type is {array.dtype}, and only the entries of a complex structure can be complex"
            raise TypeError(f'{cause}. For a complex X, pass structure="complex" or "hermitian_psd"')
        if given is None or array.dtype.kind not in "biufcO":
            raise TypeError("it is None" if given is None else f"its type is {array.dtype}")
        if isinstance(array, np.ma.MaskedArray):
            array = np.where(np.ma.getmaskarray(array), np.nan, array.data)
        if array.dtype.kind == "O" and (pandas := sys.modules.get("pandas")):
            array = np.where(pandas.isna(array), np.nan, array)
        doubles = np.require(array, scalar, ["F_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold {'' if scalar is complex else 'real '}numbers: {error}") from None
    if shape is not None and doubles.shape != shape:
        raise ValueError(f"{name} has the shape {doubles.shape}, but must have {shape}")
    return doubles


def matrix(name: str, given: Any, rows: int | None = None, scalar: type | None = float) -> Array:
    array = numbers(name, given, None, scalar)
    if array.ndim != 2 or rows not in (None, array.shape[0]):
        wanted = "a matrix" if rows is None else f"a matrix with {rows} rows"
        raise ValueError(f"{name} has the shape {array.shape}, but must be {wanted}")
    return array


def factors(name: str, given: Any, shape: Shape, scalar: type = float) -> tuple[Array, Array]:
    """L and R, for a matrix L R' of that shape."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise TypeError(f"{name} must be a pair of factors (L, R), not {type(given).__name__}")
    left = matrix(f"L of {name}", given[0], shape[0], scalar)
    return left, numbers(f"R of {name}", given[1], (shape[1], left.shape[1]), scalar)


def bound(name: str, given: Any, count: int) -> Array:
    """So many bounds, from one for each or one for all."""
    array = numbers(name, given)
    if array.shape not in ((), (1,), (count,)):
        raise ValueError(f"{name} has the shape {array.shape}, but must be a number or have ({count},)")
    return np.full(count, array)


def indices(name: str, given: Any) -> Indices:
    array = np.asarray(given)
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, but its type is {array.dtype}")
    return np.require(array, np.int64, ["C_CONTIGUOUS", "ALIGNED"])


def positions(rows: Any, cols: Any) -> tuple[Indices, Indices]:
    """Two vectors of one length. The library checks their range."""
    rows, cols = indices("rows", rows), indices("cols", cols)
    if rows.ndim != 1 or rows.shape != cols.shape:
        raise ValueError(f"rows and cols must be vectors of one length, but have shapes {rows.shape} and {cols.shape}")
    return rows, cols
