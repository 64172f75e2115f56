"""The caller's functions as the C interface's callbacks. They get copies, and their results are checked."""

import ctypes as c
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _errors, _library
from ._arrays import Array, Shape, factors, matrix, numbers, whole
from ._handle import Handle
from ._parameters import Parameters

# Stored pickles name Progress by this module.
from ._progress import Loan, Progress, Setting
from ._relay import Relay
from ._values import RealValues


@dataclass(frozen=True, eq=False)
class Stage:
    """The end of a stage of the rank-increasing algorithm. `next_bound` is the library's own choice."""

    index: int
    rank_bound: int
    next_bound: int
    value: float
    stationarity: float
    tolerance: float
    U: Array
    s: Array
    Vt: Array


# With parameters, each of these six takes t after its point, and one that returns gradients adds dt.
Value = Callable[..., float]
Gradient = Callable[..., ArrayLike | tuple[ArrayLike, ArrayLike]]
ValueAndGradient = Callable[..., tuple[float, ArrayLike] | tuple[float, ArrayLike, ArrayLike]]
Lifted = Callable[..., tuple[float, ArrayLike, ArrayLike] | tuple[float, ArrayLike, ArrayLike, ArrayLike]]
FactoredValue = Callable[..., float]
GradientProduct = Callable[..., ArrayLike]
Preconditioner = Callable[[Array, Array, bool], ArrayLike]
Order = Literal["C", "F"]
Cone = Callable[[Callable[[ArrayLike, bool], Array], int], tuple[ArrayLike, ArrayLike]]


def _view(address: int, *shape: int, scalar: type = float, order: Order = "F") -> Array:
    """The library's array, which must not outlive the callback. An empty one may be NULL."""
    size = math.prod(shape) * (2 if scalar is complex else 1)
    memory = memoryview((c.c_double * size).from_address(address)) if size else bytearray()
    return np.frombuffer(memory, scalar).reshape(shape, order=order)


def _parts(name: str, result: object, *parts: str) -> tuple[Any, ...]:
    if not isinstance(result, tuple | list) or len(result) != len(parts):
        found = f"{len(result)} items" if isinstance(result, tuple | list) else type(result).__name__
        raise TypeError(f"{name} must return ({', '.join(parts)}), not {found}")
    return tuple(result)


class Callbacks:
    """Each method returns a C function pointer, which must be kept for as long as the library holds it."""

    def __init__(self, handle: Handle, relay: Relay) -> None:
        self._library, self._shape, self._relay = handle.library, handle.shape, relay
        self._handle, self._scalar = handle, handle.scalar
        # The latest point of a function that gives both, with its value and gradient.
        self._latest: tuple[tuple[int, bytes], float, Array] | None = None
        self.values = RealValues()
        self.parameters = Parameters(relay)
        # That of the option factor_layout.
        self.order: Order = "F"
        self.setting = Setting()

    def forget(self) -> None:
        """Between two calls of the library, the caller's function may have become another."""
        self._latest = None
        self.values.begin()

    def _relayed(self, prototype: Any, body: Callable[..., int | None]) -> object:
        relay = self._relay
        # The last argument of every callback is `user`.
        return prototype(lambda *arguments: relay.ask(lambda: body(*arguments[:-1])))

    def _view(self, address: int, *shape: int, order: Order = "F") -> Array:
        return _view(address, *shape, scalar=self._scalar, order=order)

    def _copy(self, address: int, *shape: int, order: Order = "F") -> Array:
        return self._view(address, *shape, order=order).copy(order=order)

    def _write(self, name: str, result: object, address: int, *shape: int, order: Order = "F") -> None:
        self._view(address, *shape, order=order)[...] = numbers(f"the result of {name}", result, shape, self._scalar)

    def _sides(self, transpose: object) -> Shape:
        """The numbers of rows of a product with the gradient, and of its block."""
        return self._shape[::-1] if transpose else self._shape

    def _factors(self, k: int, left: int, right: int, order: Order) -> tuple[Array, Array]:
        return self._copy(left, self._shape[0], k, order=order), self._copy(right, self._shape[1], k, order=order)

    def entrywise(self, f: Value, gradient: Gradient, *shape: int) -> tuple[object, object]:
        """f and its gradient, for all of X or for a vector of its entries."""

        def value(x: int, out: Any) -> None:
            out[0] = self.values.real("the result of f", f(self._copy(x, *shape), *self.parameters.arguments()))

        def slope(x: int, out: int) -> None:
            result = gradient(self._copy(x, *shape), *self.parameters.arguments())
            if names := self.parameters.results():
                result, *further = _parts("gradient", result, "gradient", *names)
                self.parameters.keep("gradient", further)
            self._write("gradient", result, out, *shape)

        return self._relayed(_library.VALUE_FN, value), self._relayed(_library.GRADIENT_FN, slope)

    def combined(self, both: ValueAndGradient, *shape: int) -> tuple[object, object]:
        """As `entrywise`, from one function that is called once for each point."""

        def value(x: int, out: Any) -> None:
            point = self.parameters.loads, self._view(x, *shape).tobytes(order="F")
            if not self._latest or self._latest[0] != point or not math.isfinite(self._latest[1]):
                result = both(self._copy(x, *shape), *self.parameters.arguments())
                f, gradient, *further = _parts("f", result, "value", "gradient", *self.parameters.results())
                f = self.values.real("the value of f", f)
                # Outside the domain, the gradient may be anything.
                gradient = numbers("the gradient of f", gradient, shape, self._scalar) if math.isfinite(f) else ()
                if math.isfinite(f):
                    self.parameters.keep("f", further)
                self._latest = point, f, np.array(gradient, order="F")
            out[0] = self._latest[1]

        # This runs none of the caller's code, and so needs no relay.
        def slope(_x: int, out: int, _user: int) -> int:
            if self._latest:
                self._view(out, *shape)[...] = self._latest[2]
            return 0

        return self._relayed(_library.VALUE_FN, value), _library.GRADIENT_FN(slope)

    def lifted(self, fn: Lifted) -> object:
        def body(k: int, left: int, right: int, out: Any, to_left: int | None, to_right: int | None) -> None:
            result = fn(*self._factors(k, left, right, self.order), *self.parameters.arguments())
            f, dL, dR, *further = _parts("fn", result, "value", "dL", "dR", *self.parameters.results())
            out[0] = f = self.values.real("the value of fn", f)
            if to_left and math.isfinite(f):
                self.parameters.keep("fn", further)
            for name, gradient, address, rows in zip("LR", (dL, dR), (to_left, to_right), self._shape, strict=True):
                if address and math.isfinite(f):
                    checked = numbers(f"the d{name} of fn", gradient, (rows, k), self._scalar)
                    self._view(address, rows, k, order=self.order)[...] = checked

        return self._relayed(_library.LIFTED_FN, body)

    def factored(self, f: FactoredValue, product: GradientProduct) -> tuple[object, object]:
        def value(k: int, left: int, right: int, out: Any) -> None:
            point = self._factors(k, left, right, self.order)
            if further := self.parameters.arguments():
                self.parameters.factors = tuple(np.copy(factor) for factor in point)
            out[0] = self.values.real("the result of f", f(*point, *further))

        def multiply(k: int, left: int, right: int, transpose: int, p: int, block: int, out: int) -> None:
            outer, inner = self._sides(transpose)
            point = *self._factors(k, left, right, self.order), *self.parameters.arguments()
            given = *point, self._copy(block, inner, p, order=self.order)
            self._write("product", product(*given, bool(transpose)), out, outer, p, order=self.order)

        return self._relayed(_library.FACTORED_VALUE_FN, value), self._relayed(_library.GRADIENT_PRODUCT_FN, multiply)

    def preconditioner(self, solve: Preconditioner) -> object:
        def body(k: int, basis: int, transpose: int, block: int, out: int) -> None:
            outer, inner = self._sides(transpose)
            given = self._copy(basis, inner, k, order=self.order), self._copy(block, outer, k, order=self.order)
            self._write("preconditioner", solve(*given, bool(transpose)), out, outer, k, order=self.order)

        return self._relayed(_library.PRECONDITIONER_FN, body)

    def progress(self, watch: Callable[[Progress], object]) -> object:
        def body(loan: Loan) -> int:
            answer = watch(loan.progress())
            # Not any true value: a function that ends in `file.write(...)` returns a count.
            return answer is True or answer is np.True_

        # The loan ends on the solve's thread, where no Ctrl-C can skip that.
        def lend(state: Any, _user: int) -> int:
            loan = Loan(self._handle, self.setting, state)
            try:
                return self._relay.ask(lambda: body(loan))
            finally:
                loan.end()

        return _library.PROGRESS_FN(lend)

    def log(self, write: Callable[[str], object]) -> object:
        def body(line: bytes) -> None:
            write(line.decode())

        return self._relayed(_library.LOG_FN, body)

    def stage(self, choose: Callable[[Stage], int | None]) -> object:
        def body(pointer: Any, bound: Any) -> None:
            at = pointer[0]
            u, v = self._factors(at.rank, at.u, at.v, "F")
            figures = (at.index, at.rank_bound, bound[0], at.value, at.stationarity, at.tolerance)
            chosen = choose(Stage(*figures, u, _view(at.sigma, at.rank).copy(), v.T))
            if chosen is not None:
                bound[0] = whole("the result of stage", chosen)

        return self._relayed(_library.STAGE_FN, body)

    def cone(self, project: Cone) -> object:
        def body(gradient: int | None, capacity: int, k: Any, left: int, right: int) -> None:
            def product(block: ArrayLike, transpose: bool = False) -> Array:
                if gradient is None:
                    raise ValueError("the gradient's product is valid only during the call of the cone that got it")
                outer, inner = self._sides(transpose)
                given = matrix("block", block, inner)
                out = np.empty((outer, given.shape[1]), order="F")
                arguments = (bool(transpose), given.shape[1], given.ctypes.data, out.ctypes.data)
                _errors.check(self._library, None, self._library.crfdr_gradient_product(gradient, *arguments))
                return out

            try:
                projection = factors("the result of cone", project(product, capacity), self._shape)
            finally:
                gradient = None
            k[0] = projection[0].shape[1]
            if k[0] > capacity:
                raise ValueError(f"the result of cone has {k[0]} columns, but there is room for {capacity}")
            for address, factor in zip((left, right), projection, strict=True):
                self._write("cone", factor, address, *factor.shape)

        return self._relayed(_library.CONE_FN, body)

    def sum(self, add: Callable[[Array], ArrayLike]) -> object:
        def body(buffer: int, count: int) -> None:
            doubles = _view(buffer, count)
            doubles[...] = numbers("the result of sum", add(doubles.copy()), (count,))

        return self._relayed(_library.SUM_FN, body)
