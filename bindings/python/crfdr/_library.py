"""Finds the shared library, and declares what crfdr.h declares."""

import ctypes as c
import os
import sys
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count, takewhile
from pathlib import Path

FILE_NAME = {"win32": "crfdr.dll", "darwin": "libcrfdr.dylib"}.get(sys.platform, "libcrfdr.so")

_int, _size, _double, _text, _pointer = c.c_int32, c.c_int64, c.c_double, c.c_char_p, c.c_void_p


class ProgressStruct(c.Structure):
    _fields_ = (
        *((name, _size) for name in ("iteration", "rank")),
        *((name, _double) for name in ("value", "stationarity", "step", "seconds")),
        ("rank_bound", _size),
    )


class StageStruct(c.Structure):
    _fields_ = (
        *((name, _size) for name in ("index", "rank_bound", "rank")),
        *((name, _double) for name in ("value", "stationarity", "tolerance")),
        *((name, _pointer) for name in ("u", "sigma", "v")),
    )


VALUE_FN = c.CFUNCTYPE(_int, _pointer, c.POINTER(_double), _pointer)
GRADIENT_FN = c.CFUNCTYPE(_int, _pointer, _pointer, _pointer)
FACTORED_VALUE_FN = c.CFUNCTYPE(_int, _size, _pointer, _pointer, c.POINTER(_double), _pointer)
GRADIENT_PRODUCT_FN = c.CFUNCTYPE(_int, _size, _pointer, _pointer, _int, _size, _pointer, _pointer, _pointer)
LIFTED_FN = c.CFUNCTYPE(_int, _size, _pointer, _pointer, c.POINTER(_double), _pointer, _pointer, _pointer)
LOAD_FN = c.CFUNCTYPE(_int, _pointer, _pointer)
PARAMETER_GRADIENT_FN = c.CFUNCTYPE(_int, _pointer, _pointer)
PRECONDITIONER_FN = c.CFUNCTYPE(_int, _size, _pointer, _int, _pointer, _pointer, _pointer)
PROGRESS_FN = c.CFUNCTYPE(_int, c.POINTER(ProgressStruct), _pointer)
LOG_FN = c.CFUNCTYPE(None, _text, _pointer)
STAGE_FN = c.CFUNCTYPE(_int, c.POINTER(StageStruct), c.POINTER(_size), _pointer)
CONE_FN = c.CFUNCTYPE(_int, _pointer, _size, c.POINTER(_size), _pointer, _pointer, _pointer)
SUM_FN = c.CFUNCTYPE(_int, _pointer, _size, _pointer)

# A count, the rows, the columns and the index base.
_positions = (_size, _pointer, _pointer, _int)

# Each function's result, and then its arguments.
SIGNATURES = {
    "version": (_text,),
    "error_name": (_text, _int),
    "status_name": (_text, _int),
    "option_name": (_text, _size),
    "option_help": (_text, _size),
    "info_name": (_text, _size),
    "new": (_int, _size, _size, _size, _pointer),
    "new_structured": (_int, _size, _size, _size, _int, _pointer),
    "free": (None, _pointer),
    "message": (_text, _pointer),
    "solve": (_int, _pointer),
    "cancel": (None, _pointer),
    "get_status": (_int, _pointer),
    "get_rank": (_size, _pointer),
    "get_info": (_int, _pointer, _text, _pointer),
    "get_factors": (_int, _pointer, _size, _pointer, _pointer, _pointer),
    "get_offsets": (_int, _pointer, _pointer, _pointer, _pointer),
    "set_offsets": (_int, _pointer, _pointer, _pointer, _pointer),
    "get_counts": (_int, _pointer, _pointer, _pointer),
    "set_counts": (_int, _pointer, _pointer, _pointer),
    "get_multipliers": (_int, _pointer, _pointer),
    "get_parameters": (_int, _pointer, _pointer),
    "fold_in": (_int, _pointer, _size, *_positions, _pointer, _pointer, _pointer),
    "check_gradient": (_int, _pointer, _pointer),
    "measure_stationarity": (_int, _pointer, _size, _pointer),
    "gradient_product": (_int, _pointer, _int, _size, _pointer, _pointer),
    "progress_point": (_int, _pointer, _size, _pointer, _pointer, _pointer, _pointer, _pointer),
    "set_dense_objective": (_int, _pointer, _pointer, _pointer, _pointer),
    "set_sampled_objective": (_int, _pointer, *_positions, _pointer, _pointer, _pointer),
    "set_factored_objective": (_int, _pointer, _pointer, _pointer, _pointer),
    "set_lifted_objective": (_int, _pointer, _pointer, _pointer),
    "set_linear_objective": (_int, _pointer, *_positions, _pointer),
    "set_constraints": (_int, _pointer, _size, _size, _pointer, _pointer, _pointer, _int, _pointer, _pointer, _pointer),
    "set_parameters": (_int, _pointer, _size, _pointer, _pointer, _pointer, _pointer, _pointer, _pointer),
    "set_sampled_data": (_int, _pointer, *_positions, _pointer, _pointer),
    "set_dense_data": (_int, _pointer, _pointer, _pointer),
    "set_number": (_int, _pointer, _text, _double),
    "set_choice": (_int, _pointer, _text, _text),
    "set_start": (_int, _pointer, _size, _pointer, _pointer),
    "set_preconditioner": (_int, _pointer, _pointer, _pointer),
    "set_progress": (_int, _pointer, _pointer, _pointer),
    "set_log": (_int, _pointer, _pointer, _pointer),
    "set_stage": (_int, _pointer, _pointer, _pointer),
    "set_cone": (_int, _pointer, _pointer, _double, _pointer),
    "set_sum": (_int, _pointer, _pointer, _pointer),
}


def _default_path() -> Path:
    if given := os.environ.get("CRFDR_LIBRARY"):
        return Path(given)
    package = Path(__file__).resolve().parent
    # A wheel holds the library. An editable install uses the checkout's.
    in_checkout = package.parent.parent.parent / "target" / "release" / FILE_NAME
    return next((path for path in (package / FILE_NAME, in_checkout) if path.exists()), package / FILE_NAME)


@cache
def load(path: str | None = None) -> c.CDLL:
    """That build of the library. ctypes releases the GIL in each call, and keeps several builds apart."""
    is_chosen, path = bool(path), path or str(_default_path())
    try:
        library = c.CDLL(path)
    except OSError as error:
        advice = "install the package with pip, run make in its checkout, or set CRFDR_LIBRARY to the library's file"
        raise ImportError(f"cannot load {path}: {advice}") from error
    for name, (result, *arguments) in SIGNATURES.items():
        # An earlier release lacks the later calls.
        if function := getattr(library, "crfdr_" + name, None):
            function.restype, function.argtypes = result, arguments
    # A library that the caller names may be an earlier release, to compare with.
    if not is_chosen and not all(hasattr(library, "crfdr_" + name) for name in SIGNATURES):
        raise ImportError(f"{too_old(library)}: rebuild or upgrade {path}")
    return library


def too_old(library: c.CDLL) -> str:
    found = library.crfdr_version().decode() if hasattr(library, "crfdr_version") else "unknown"
    return f"the crfdr library has the version {found}, which is too old for this package"


def listed(text_at: Callable[[int], bytes | None]) -> Iterator[str]:
    """The texts of a function such as crfdr_option_name, which returns NULL past the last."""
    return (text.decode() for text in takewhile(bool, map(text_at, count())) if text)


def version() -> str:
    return str(load().crfdr_version().decode())


def options() -> dict[str, str]:
    """The name of each of the library's options, with its meaning, range and default."""
    return dict(zip(listed(load().crfdr_option_name), listed(load().crfdr_option_help), strict=True))
