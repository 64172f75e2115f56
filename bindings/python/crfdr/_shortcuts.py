"""A whole solve in one call."""

from collections.abc import Callable
from typing import Any, Literal

from ._arrays import Shape, scalar_of
from ._callbacks import Gradient, Lifted, Value, ValueAndGradient
from ._data import Data, read
from ._fit import Fit
from ._linear import terms
from ._progress import Progress
from ._solver import Solver, Start


def complete(
    A: Any,
    max_rank: int,
    weights: Any = None,
    start: Start | None = None,
    progress: Callable[[Progress], object] | bool | None = None,
    structure: str | None = None,
    **options: Any,
) -> Fit:
    """Fits a matrix of rank at most `max_rank` to the known entries of A.

    A is an array or a pandas frame with NaN for the unknown entries, a masked array, a SciPy sparse
    matrix whose stored entries are the known ones, or `Samples`. `weights` has A's shape, or that of the
    values of `Samples`. `start` is a `Fit` or factors (L, R). `progress` is True for a bar, or a function
    that gets a `Progress` and returns True to stop. `structure` is as for `Solver`, and by default is
    "complex" or "general", as A is. With complex A, "psd" is Hermitian. `crfdr.options()` lists the `options`.
    """
    data = read("A", A, weights, _scalar_for(structure))
    solver = Solver(data.shape, max_rank, structure=_structure_for(data, structure), progress=progress, **options)
    solver._set_data(data)
    # The library has its own copy now.
    del data
    return solver.set(start=start).solve()


def minimize(
    f: Value | ValueAndGradient, gradient: Gradient | Literal[True], shape: Shape, max_rank: int, **options: Any
) -> Fit:
    """Minimises f(X) over matrices of this shape with rank at most `max_rank`.

    `gradient(X)` returns a matrix of that shape, and f returns inf outside its domain. If `gradient`
    is True, f returns the value and the gradient together. The `options` are as for `Solver`,
    and include `structure` and `constraints`.

    With `parameters=start`, and optionally `bounds=(lower, upper)`, a vector t is fitted together with X.
    Then `f(X, t)` returns (value, G, dt), or it returns the value and `gradient(X, t)` returns (G, dt).
    """
    return Solver(shape, max_rank, **options).set_dense_objective(f, gradient).solve()


def minimize_factors(fn: Lifted, shape: Shape, max_rank: int, **options: Any) -> Fit:
    """As `minimize`, for an f that is written in terms of factors.

    `fn(L, R)` returns f(L R'), and its gradients with respect to L and R. The factors have `max_rank`
    columns, or one larger number of them. With `parameters`, `fn(L, R, t)` returns (value, dL, dR, dt).
    """
    return Solver(shape, max_rank, **options).set_lifted_objective(fn).solve()


def minimize_linear(C: Any, max_rank: int, *, structure: str | None = None, **options: Any) -> Fit:
    """Minimises the real part of sum(conj(C) * X). With the structure "psd", that is a semidefinite program.

    C is an array, a SciPy sparse matrix or `Samples`, and `structure` is as for `complete`. The `options` are as
    for `Solver`. Some of `unit_diagonal`, `trace` and `constraints` are needed for there to be a minimum.
    """
    data = terms("C", C, _scalar_for(structure))
    solver = Solver(data.shape, max_rank, structure=_structure_for(data, structure), **options)._set_linear(data)
    # The library has its own copy now.
    del data
    return solver.solve()


def _scalar_for(structure: str | None) -> type | None:
    """None where the data decides between real and complex."""
    return None if structure is None or structure == "psd" else scalar_of(str(structure))


def _structure_for(data: Data, structure: str | None) -> str:
    if data.values.dtype.kind == "c":
        return "complex" if structure in (None, "complex") else "hermitian_psd"
    return structure or "general"
