"""The exceptions and warnings that the library's codes and statuses become."""

import ctypes as c
import inspect
import re
import warnings
from collections.abc import Callable


class Error(RuntimeError):
    """A call of the library failed. `code` names the kind of failure, such as "bad_gradient"."""

    code: str


class LimitWarning(UserWarning):
    """`max_iterations`, `max_evaluations`, `max_seconds` or rounding ended a solve before it converged."""


class UndeterminedWarning(UserWarning):
    """The known entries cannot pin down some rows or columns of the answer."""


_BUILT_IN: dict[str, type[Exception]] = {
    "invalid_argument": ValueError,
    "unknown_name": ValueError,
    "invalid_setup": ValueError,
    "out_of_memory": MemoryError,
}


def message(library: c.CDLL, solver: c.c_void_p | None) -> str:
    """crfdr_message, with the calls that it recommends under their names here."""
    text = library.crfdr_message(solver).decode(errors="replace")
    # The keyword `start` is X here.
    text = re.sub(r"^start\[", "parameters[", text)
    methods = r"check_gradient|measure_stationarity|cancel|set_\w+_objective|set_constraints|set_parameters"
    return re.sub(rf"crfdr_(?={methods})", "Solver.", text)


def exception(code: str, text: str) -> Exception:
    if code in _BUILT_IN:
        return _BUILT_IN[code](text)
    error = Error(text)
    error.code = code
    return error


def check(library: c.CDLL, solver: c.c_void_p | None, result: int, reword: Callable[[str], str] = str) -> None:
    """Raises what a call's crfdr_error stands for."""
    if result:
        code = library.crfdr_error_name(result).decode().removeprefix("CRFDR_ERROR_").lower()
        raise exception(code, reword(message(library, solver)))


def warn(text: str, category: type[Warning]) -> None:
    """Warns at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)
