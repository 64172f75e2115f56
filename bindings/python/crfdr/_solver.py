"""A problem, its options and its current point."""

import os
from _ctypes import CFuncPtr
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, Self, TypeVar, cast

from numpy.typing import ArrayLike

from ._arrays import Shape, factors, matrix_shape, positions, whole
from ._bar import Bar
from ._callbacks import Callbacks, Cone, FactoredValue, Gradient, GradientProduct, Lifted, Value, ValueAndGradient
from ._data import Data, read
from ._errors import UndeterminedWarning, message, warn
from ._fit import Fit, warn_if_unsure
from ._handle import Handle
from ._library import load
from ._linear import Constraints, packed, terms
from ._parameters import Bounds, ParameterGradient, box, start_vector
from ._progress import Setting
from ._relay import Relay
from ._values import RealValues

T = TypeVar("T")
Start = Fit | tuple[ArrayLike, ArrayLike]

# The keywords that take a function of the caller's, or None. Each is a call crfdr_set_<keyword>.
_HOOKS = ("progress", "log", "stage", "preconditioner", "sum")

# What a Python function of the factors is taken to cost: for a call, and for each entry of the factors.
_CALL_SECONDS = 3e-3
_ENTRY_SECONDS = 5e-8

# Above this error, the library's message names the wrong part of a gradient.
_WRONG_GRADIENT = 1e-5


class Solver:
    """Minimises over matrices of this shape with rank at most `max_rank`. `options` are as for `set`.

    `structure` is "general", "psd", "complex" or "hermitian_psd". With complex entries every transpose
    is the conjugate one, and df = Re <gradient, dX>.

    Any callback may be a ctypes function with the signature in crfdr.h, which the library calls
    directly, with `user`. `library` is the file of another build of the shared library.
    """

    def __init__(
        self,
        shape: Shape,
        max_rank: int,
        *,
        structure: str = "general",
        user: object = None,
        library: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        self._max_rank = whole("max_rank", max_rank)
        loaded = load(os.fspath(library)) if library else load()
        self._handle = Handle.new(loaded, matrix_shape(shape), self._max_rank, structure)
        self._relay = Relay(self._handle.cancel)
        self._callbacks = Callbacks(self._handle, self._relay)
        self._user = user
        self._options: dict[str, float | str] = {}
        # What the library holds pointers to.
        self._lent: dict[str, object] = {}
        # Which of the objective and the preconditioner have a ctypes function of the caller's.
        self._is_compiled = {"objective": False, "preconditioner": False}
        self._takes_factors = False
        # Why the objective cannot take parameters.
        self._obstacle: str | None = None
        self._has_data = False
        self._labels: tuple[Any, Any] = (None, None)
        self._bar: Bar | None = None
        # The library's own stdout is not a notebook's.
        self.set(**{"log": print, **options})

    def set(self, **options: Any) -> Self:
        """Sets any of `crfdr.options()`, and these keywords.

        They are `start`, `constraints`, `parameters` with `bounds`, `progress`, `log`, `stage`, `preconditioner`
        and `sum`. `start` is X alone, so to go on from a fit pass `parameters=fit.parameters` too.
        """
        if "parameters" in options or options.get("bounds") is not None:
            self.set_parameters(options.pop("parameters", None), options.get("bounds"))
        options.pop("bounds", None)
        for name, value in options.items():
            if name == "start":
                self._set_start(value)
            elif name == "constraints":
                self.set_constraints(value)
            elif name in _HOOKS:
                self._set_hook(name, value)
            else:
                self._options[name] = self._handle.set_option(name, value)
        return self

    def set_data(self, A: Any, weights: Any = None) -> Self:
        """Makes f the sum of weight * loss over the known entries of A, which is as for `complete`."""
        return self._set_data(read("A", A, weights, self._handle.scalar))

    def set_dense_objective(self, f: Value | ValueAndGradient, gradient: Gradient | Literal[True]) -> Self:
        """`f(X)` and `gradient(X)` take all of X. f returns inf outside its domain.

        If `gradient` is True, f returns the value and the gradient together. With parameters, both
        take t after X, and the one that returns the gradient returns dt after it.
        """
        return self._set_objective("dense", (f, gradient), *self._entrywise(f, gradient, *self._handle.shape))

    def set_sampled_objective(
        self, f: Value | ValueAndGradient, gradient: Gradient | Literal[True], rows: ArrayLike, cols: ArrayLike
    ) -> Self:
        """As `set_dense_objective`, but `f(x)` and `gradient(x)` take the vector x = X[rows, cols]."""
        i, j = positions(rows, cols)
        return self._set_objective("sampled", (f, gradient), len(i), i, j, 0, *self._entrywise(f, gradient, len(i)))

    def set_factored_objective(
        self, f: FactoredValue, product: GradientProduct, parameter_gradient: ParameterGradient | None = None
    ) -> Self:
        """`f(L, R)` is f at L R'. `product(L, R, block, transpose)` is the gradient, or its transpose, times block.

        With parameters, both take t after R, and `parameter_gradient(L, R, t)` returns dt.
        """
        if parameter_gradient is not None and not callable(parameter_gradient):
            raise TypeError(f"parameter_gradient must be a function, not {type(parameter_gradient).__name__}")
        value, multiply = self._callbacks.factored(f, product)
        self._set_objective("factored", (f, product), _pointer("f", f, value), _pointer("product", product, multiply))
        if parameter_gradient is None:
            self._obstacle = self._obstacle or "set_factored_objective needs a parameter_gradient(L, R, t)"
        self._callbacks.parameters.derive = parameter_gradient
        self._is_compiled["objective"] = isinstance(f, CFuncPtr) or isinstance(product, CFuncPtr)
        return self

    def set_lifted_objective(self, fn: Lifted) -> Self:
        """`fn(L, R)` returns f at L R', and its gradients with respect to L and R.

        With parameters, `fn(L, R, t)` returns (value, dL, dR, dt).
        """
        self._set_objective("lifted", (fn,), _pointer("fn", fn, self._callbacks.lifted(fn)))
        self._is_compiled["objective"] = isinstance(fn, CFuncPtr)
        return self

    def set_linear_objective(self, C: Any) -> Self:
        """Makes f(X) the real part of sum(conj(C) * X). C is an array, a SciPy sparse matrix or `Samples`."""
        return self._set_linear(terms("C", C, self._handle.scalar))

    def set_constraints(self, constraints: Constraints) -> Self:
        """Requires lb <= A @ X.ravel() <= ub, for a `scipy.optimize.LinearConstraint` or each of a list of them.

        With complex entries the bounds are on the real part of A.conj() @ X.ravel(). These replace the
        earlier constraints, and None removes them.
        """
        given = packed(constraints, self._handle.shape, self._handle.scalar)
        self._handle.call_naming(given.place_name, "set_constraints", *given.arguments(self._handle.shape))
        self._handle.constraint_count = len(given.lower)
        return self

    def set_parameters(self, start: ArrayLike | None, bounds: Bounds = None) -> Self:
        """Gives f a vector t of further real unknowns, which a solve fits together with X.

        `bounds` is (lower, upper) or a `scipy.optimize.Bounds`. A side is a vector, one number for all, or None.
        These replace the earlier parameters and bounds, and a `start` of None removes them.
        """
        if start is None and bounds is not None:
            raise ValueError("bounds apply to parameters, so give them together with parameters")
        vector = start_vector(start)
        pointers = self._callbacks.parameters.pointers()
        self._handle.call("set_parameters", len(vector), vector, *box(bounds, len(vector)), *pointers, None)
        self._lent["parameters"] = pointers
        self._handle.parameter_count = len(vector)
        self._callbacks.parameters.resize(None if start is None else len(vector))
        return self

    def set_cone(self, project: Cone | None, kappa1: float = 1) -> Self:
        """`project(product, capacity)` returns factors (L, R) of the negative gradient's projection onto a cone.

        It reads the gradient through `product(block, transpose)`. None returns to the option `cone`.
        """
        pointer = None if project is None else _pointer("project", project, self._callbacks.cone(project))
        self._handle.call("set_cone", pointer, float(kappa1), self._user)
        self._lent["cone"] = pointer
        return self

    def solve(self) -> Fit:
        """Minimises from the current point. Any exception, Ctrl-C too, carries the best point as `best_fit`."""
        fit = None
        try:
            self._evaluating(lambda: self._handle.call("solve"))
            fit = self._fit()
        except BaseException as error:
            # Neither a busy solver nor an exception that takes no attributes may hide the first error.
            with suppress(Exception):
                best = self._fit()
                # The library knows only that a callback failed, or that it was cancelled.
                if isinstance(error, KeyboardInterrupt):
                    best = replace(best, status="stopped", message="stopped by Ctrl-C")
                vars(error)["best_fit"] = best
                if best.info["iterations"]:
                    error.add_note("crfdr: the best point so far is this exception's best_fit")
            raise
        finally:
            if self._bar:
                self._bar.close(fit is not None and fit.status != "stopped")
        warn_if_unsure(fit)
        return fit

    def cancel(self) -> None:
        """Ends the running solve before its next evaluation. For another thread, or a callback."""
        self._handle.cancel()

    def check_gradient(self) -> float:
        """The gradient's relative error against finite differences. About 1e-6 or less is agreement.

        With parameters it is the worst of both parts, and above 1e-5 a warning says which part that is.
        """
        error = self._evaluating(lambda: self._handle.number("check_gradient"))
        if self._handle.parameter_count and error > _WRONG_GRADIENT:
            warn(message(self._handle.library, self._handle.pointer), UserWarning)
        return error

    def measure_stationarity(self, rank_bound: int | None = None) -> float:
        """The exact stationarity of the current point among matrices of rank at most `rank_bound`, or `max_rank`."""
        bound = 0 if rank_bound is None else whole("rank_bound", rank_bound)
        return self._evaluating(lambda: self._handle.number("measure_stationarity", bound))

    def _fit(self) -> Fit:
        options = dict(self._options) if self._has_data else None
        return Fit(**self._handle.results(), options=options, index=self._labels[0], columns=self._labels[1])

    def _set_data(self, data: Data) -> Self:
        if data.shape != self._handle.shape:
            raise ValueError(f"A has the shape {data.shape}, but the solver has {self._handle.shape}")
        handle, before = self._handle, self._handle.place_names
        handle.place_names = data.place_names()
        try:
            if data.positions:
                handle.call("set_sampled_data", *data.sampled())
            else:
                handle.call("set_dense_data", data.values, data.weights)
            # A later loss may refuse a value too, but that is not worth keeping the positions for.
            before = None if data.positions else handle.place_names
        finally:
            handle.place_names = before
        self._lent["objective"], self._has_data, self._labels = None, True, data.labels or (None, None)
        if data.has_one_value():
            advice = "for clicks and the like, add zeros at some of the other positions"
            warn(f"all known entries have one value, so the fit ranks nothing: {advice}", UndeterminedWarning)
        return self

    def _set_linear(self, C: Data) -> Self:
        if C.shape != self._handle.shape:
            raise ValueError(f"C has the shape {C.shape}, but the solver has {self._handle.shape}")
        count, rows, cols, base, values, _ = C.sampled()
        self._handle.call_naming(C.place_names(), "set_linear_objective", count, rows, cols, base, values)
        self._handle.place_names = None
        self._takes_factors = False
        self._lent["objective"], self._has_data, self._labels = None, False, (None, None)
        return self

    def _entrywise(
        self, f: Value | ValueAndGradient, gradient: Gradient | Literal[True], *shape: int
    ) -> tuple[object, object]:
        if gradient is not True:
            value, slope = self._callbacks.entrywise(cast(Value, f), gradient, *shape)
            return _pointer("f", f, value), _pointer("gradient", gradient, slope)
        if isinstance(f, CFuncPtr):
            raise TypeError("gradient is True, but a ctypes function gives only the value")
        value, slope = self._callbacks.combined(cast(ValueAndGradient, f), *shape)
        return _pointer("f", f, value), slope

    def _set_objective(self, form: str, functions: tuple[object, ...], *arguments: object) -> Self:
        self._handle.call(f"set_{form}_objective", *arguments, self._user)
        self._callbacks.values = RealValues()
        self._callbacks.parameters.derive = None
        is_compiled = any(isinstance(each, CFuncPtr) for each in functions)
        self._obstacle = "f and its gradient must be Python functions, not ctypes ones" if is_compiled else None
        self._takes_factors = form in ("factored", "lifted")
        pointers = [each for each in arguments if isinstance(each, CFuncPtr)]
        self._lent["objective"], self._has_data, self._labels = pointers, False, (None, None)
        return self

    def _choose_layout(self) -> None:
        """Rows, as NumPy has them, unless the caller has chosen or a ctypes function expects columns."""
        layout = self._options.get("factor_layout")
        if layout is None:
            layout = "column_major" if any(self._is_compiled.values()) else "row_major"
            # An earlier release lacks the option.
            if self._handle.library.crfdr_set_choice(self._handle.pointer, b"factor_layout", layout.encode()):
                layout = "column_major"
        self._callbacks.order = "C" if layout == "row_major" else "F"

    def _guess_cost(self) -> None:
        """The library's own guess for a function of the factors suits compiled code."""
        if "evaluation_seconds" not in self._options:
            is_slow = self._takes_factors and not self._has_data and not self._is_compiled["objective"]
            seconds = _CALL_SECONDS + _ENTRY_SECONDS * sum(self._handle.shape) * self._max_rank if is_slow else 0.0
            # An earlier release lacks the option, and refuses it.
            self._handle.library.crfdr_set_number(self._handle.pointer, b"evaluation_seconds", seconds)

    def _evaluating(self, call: Callable[[], T]) -> T:
        """Makes a call of the library that evaluates f."""
        if self._handle.parameter_count and self._obstacle and self._lent["objective"]:
            raise TypeError(f"with parameters, {self._obstacle}")

        def afresh() -> T:
            self._choose_layout()
            self._guess_cost()
            is_shifted = any(self._options.get(name, "none") != "none" for name in ("offsets", "scale"))
            self._callbacks.setting = Setting(self._labels, is_shifted)
            self._callbacks.forget()
            result = call()
            self._callbacks.values.end()
            return result

        return self._relay.run(afresh)

    def _set_start(self, start: Start | None) -> None:
        if start is None:
            self._handle.call("set_start", 0, None, None)
            return
        if isinstance(start, Fit):
            kept = slice(self._max_rank)
            start = (start.U[:, kept] * start.s[kept], start.Vt[kept].conj().T)
        left, right = factors("start", start, self._handle.shape, self._handle.scalar)
        self._handle.call("set_start", left.shape[1], left, right)

    def _set_hook(self, name: str, function: object) -> None:
        bar = None
        if name == "progress" and isinstance(function, bool):
            function = bar = Bar(self._options) if function else None
        pointer = None if function is None else _pointer(name, function, getattr(self._callbacks, name)(function))
        self._handle.call("set_" + name, pointer, self._user)
        self._lent[name] = pointer
        if name == "preconditioner":
            self._is_compiled[name] = isinstance(function, CFuncPtr)
        if name == "progress":
            self._bar = bar


def _pointer(name: str, given: object, wrapped: object) -> object:
    """What the library is to call for the function `given`."""
    if not callable(given):
        raise TypeError(f"{name} must be a function, not {type(given).__name__}")
    return given if isinstance(given, CFuncPtr) else wrapped
