"""Completion as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._arrays import numbers, whole
from ._data import is_frame
from ._shortcuts import complete
from ._stored import stamped, unstamped


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills the NaNs of a table from a low-rank model, and keeps the known entries.

    `max_rank` is lowered to what the table's shape allows. The other parameters are the library's
    options of those names. `nuclear_knee` and `nuclear_balance` are by default "auto" if `nuclear` is, and
    otherwise off. The fitted model is `model_`, a `Fit`.
    """

    def __init__(
        self,
        max_rank: int = 20,
        *,
        nuclear: float | str = "auto",
        nuclear_knee: float | str | None = None,
        nuclear_balance: float | str | None = None,
        offsets: str = "columns",
        scale: str = "columns",
        seed: int = 0,
        threads: int = 0,
    ) -> None:
        self.max_rank = max_rank
        self.nuclear = nuclear
        self.nuclear_knee = nuclear_knee
        self.nuclear_balance = nuclear_balance
        self.offsets = offsets
        self.scale = scale
        self.seed = seed
        self.threads = threads

    def fit(self, X: Any, y: object = None) -> Self:
        table = self._table(X, reset=True)
        max_rank = min(whole("max_rank", self.max_rank), *table.shape)
        options = {name: getattr(self, name) for name in ("nuclear", "offsets", "scale", "seed", "threads")}
        for name in ("nuclear_knee", "nuclear_balance"):
            if (given := getattr(self, name)) is not None or self.nuclear == "auto":
                options[name] = "auto" if given is None else given
        if min(table.shape) == 1:
            # Nothing can be held out of a single row or column, and no penalty would change what fills a gap.
            fixed = {"nuclear": 1, "nuclear_knee": np.inf, "nuclear_balance": 0}
            options |= {name: number for name, number in fixed.items() if options.get(name) == "auto"}
        self.model_ = complete(table, max_rank, **options)
        return self

    def transform(self, X: Any) -> Any:
        """X with its gaps filled, each row from its own known entries. A frame keeps its labels."""
        check_is_fitted(self)
        table = self._table(X, reset=False).copy()
        has_gaps = np.isnan(table).any(axis=1)
        if has_gaps.any():
            rows = table[has_gaps]
            table[has_gaps] = np.where(np.isnan(rows), self.model_.fold_in(rows), rows)
        if is_frame(X):
            import pandas

            return pandas.DataFrame(table, X.index, X.columns, copy=False)
        return table

    def _table(self, X: Any, reset: bool) -> NDArray[Any]:
        # scikit-learn would drop the mask.
        given = numbers("X", X) if isinstance(X, np.ma.MaskedArray) else X
        kinds = (np.float64, np.float32)
        return np.asarray(validate_data(self, given, reset=reset, dtype=kinds, ensure_all_finite="allow-nan"))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return stamped(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An imputer of an earlier format keeps the plain penalty.
        self.__dict__.update({"nuclear_knee": np.inf, "nuclear_balance": 0} | unstamped(state))
