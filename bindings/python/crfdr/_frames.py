"""Frames of pandas and polars: their values, and the matching of their labels.

Neither library is imported: whoever holds one of their objects has done that.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, numbers


class Labels(NamedTuple):
    """Two pandas indexes, or for polars None and a list."""

    rows: Any
    columns: Any


def is_from(module: str, kind: str, given: object) -> bool:
    return isinstance(given, getattr(sys.modules.get(module), kind, ()))


def labels_of(given: Any) -> Labels | None:
    """None unless it is a frame."""
    if is_from("pandas", "DataFrame", given):
        return Labels(given.index, given.columns)
    return Labels(None, given.columns) if is_from("polars", "DataFrame", given) else None


def _column(name: str, column: Any) -> Any:
    """Its entries, masked where they are missing."""
    if is_from("polars", "Series", column):
        is_missing, is_category = (
            column.is_null().to_numpy(),
            column.dtype.base_type().__name__ in ("Categorical", "Enum"),
        )
    else:
        # Without gaps there is nothing to fill, and numbered categories are numbers.
        is_missing = column.isna().to_numpy()
        is_category = column.dtype.name == "category" and is_missing.any()
    if is_category:
        raise TypeError(f"{name} holds categories, which no number can fill: leave it out, or one-hot encode it")
    entries = column.to_numpy()
    if entries.dtype.kind in "mM":
        raise TypeError(f"{name} has the type {entries.dtype}, which no number can fill: convert it, say to seconds")
    return np.ma.masked_array(entries, is_missing)


def frame_values(name: str, frame: Any, scalar: type | None = float) -> Array:
    """`scalar` is as for `numbers`."""
    pairs = frame.items() if is_from("pandas", "DataFrame", frame) else frame.to_dict().items()
    scalar = scalar or (complex if any(getattr(dtype, "kind", "") == "c" for dtype in frame.dtypes) else float)
    values: Array = np.empty(frame.shape, scalar, order="F")
    for j, (label, column) in enumerate(pairs):
        title = f"column {label!r} of {name}"
        values[:, j] = numbers(title, _column(title, column), None, scalar)
    return values


def are_positions(labels: Any, others: Any) -> bool:
    """Whether `labels` are only the 0, 1, 2 that pandas makes up, and so say nothing about the `others`."""
    return list(labels) == list(range(len(labels))) and not set(labels) & set(others)


def order(name: str, own: Any, wanted: Any) -> slice | list[int]:
    """What picks the `wanted` labels from `own`, which must be the same ones. Either may be None."""
    if own is None or wanted is None or (hasattr(own, "equals") and own.equals(wanted)):
        return slice(None)
    own, wanted = list(own), list(wanted)
    if own == wanted:
        return slice(None)
    places, known = {label: place for place, label in enumerate(own)}, set(wanted)
    lacking, extra = [label for label in wanted if label not in places], [label for label in own if label not in known]
    if lacking or extra:
        raise ValueError(f"the {name} must match the data's: {lacking[:5]} lacking, {extra[:5]} extra")
    if not len(own) == len(places) == len(wanted):
        raise ValueError(f"the {name} must be in the data's order, since some labels occur twice")
    return [places[label] for label in wanted]


def matched(name: str, given: Any, labels: Labels | None) -> Any:
    """A frame or a Series as an array in the order of `labels`. A Series is for the columns, or else for the rows."""
    rows, columns = labels or (None, None)
    if own := labels_of(given):
        values = frame_values(name, given)[order(f"index of {name}", own.rows, rows)]
        return values[:, order(f"columns of {name}", own.columns, columns)]
    if not (labels and is_from("pandas", "Series", given)):
        return given
    values = numbers(name, _column(name, given))
    if len(given) == len(labels.columns) and are_positions(given.index, columns):
        return values
    if rows is not None and set(given.index) != set(labels.columns) and set(given.index) == set(rows):
        return values[order(f"index of {name}", given.index, rows), None]
    return values[order(f"index of {name}", given.index, columns)]
