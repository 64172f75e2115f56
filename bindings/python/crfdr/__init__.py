"""Minimises a smooth function over matrices of bounded rank, and fills in incomplete tables."""

from typing import TYPE_CHECKING

from ._callbacks import Stage
from ._data import Samples
from ._errors import Error, LimitWarning, UndeterminedWarning
from ._fit import Fit
from ._library import options, version
from ._progress import Progress
from ._shortcuts import complete, minimize, minimize_factors, minimize_linear
from ._solver import Solver

__version__ = version()

# LowRankImputer is left out, so that `import *` works without scikit-learn.
__all__ = [
    "Error",
    "Fit",
    "LimitWarning",
    "Progress",
    "Samples",
    "Solver",
    "Stage",
    "UndeterminedWarning",
    "complete",
    "minimize",
    "minimize_factors",
    "minimize_linear",
    "options",
]

if TYPE_CHECKING:
    from ._imputer import LowRankImputer as LowRankImputer
else:

    def __getattr__(name: str) -> type:
        if name != "LowRankImputer":
            raise AttributeError(f"module 'crfdr' has no attribute {name!r}")
        try:
            from ._imputer import LowRankImputer
        except ImportError as error:
            raise ImportError("LowRankImputer needs scikit-learn 1.6 or later: pip install scikit-learn") from error
        return LowRankImputer
