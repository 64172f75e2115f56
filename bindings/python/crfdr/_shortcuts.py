"""A whole solve in one call."""

from collections.abc import Callable
from typing import Any, Literal

from ._arrays import Shape, scalar_of
from ._callbacks import Gradient, Lifted, Progress, Value, ValueAndGradient
from ._data import read
from ._fit import Fit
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
    data = read("A", A, weights, None if structure in (None, "psd") else scalar_of(str(structure)))
    if data.values.dtype.kind == "c":
        structure = "complex" if structure in (None, "complex") else "hermitian_psd"
    solver = Solver(data.shape, max_rank, structure=structure or "general", progress=progress, **options)._set_data(
        data
    )
    # The library has its own copy now.
    del data
    return solver.set(start=start).solve()


def minimize(
    f: Value | ValueAndGradient, gradient: Gradient | Literal[True], shape: Shape, max_rank: int, **options: Any
) -> Fit:
    """Minimises f(X) over matrices of this shape with rank at most `max_rank`.

    `gradient(X)` returns a matrix of that shape, and f returns inf outside its domain. If `gradient`
    is True, f returns the value and the gradient together. The `options` are as for `Solver`,
    and include `structure`.
    """
    return Solver(shape, max_rank, **options).set_dense_objective(f, gradient).solve()


def minimize_factors(fn: Lifted, shape: Shape, max_rank: int, **options: Any) -> Fit:
    """As `minimize`, for an f that is written in terms of factors.

    `fn(L, R)` returns f(L R'), and its gradients with respect to L and R. The factors have `max_rank`
    columns, or one larger number of them.
    """
    return Solver(shape, max_rank, **options).set_lifted_objective(fn).solve()
