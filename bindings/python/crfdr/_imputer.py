"""Completion as a scikit-learn transformer."""

import warnings
from typing import Any, Self

import numpy as np
import sklearn
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ._arrays import Array, numbers, whole
from ._data import Data
from ._frames import Labels, are_positions, frame_values, labels_of, matched, order
from ._shortcuts import complete
from ._stored import stamped, unstamped


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills the NaNs of a table from a low-rank model, and keeps the known entries.

    `max_rank` is lowered to what the table's shape allows. Fills are clipped to `min_value` and `max_value`,
    each a number or one for each column. The other parameters are the library's options of those names.
    `nuclear_knee` and `nuclear_balance` are by default "auto" if `nuclear` is, and
    otherwise off. The fitted model is `model_`, a `Fit`.
    """

    columns_: list[Any] | None

    def __init__(
        self,
        max_rank: int = 20,
        *,
        nuclear: float | str = "auto",
        nuclear_knee: float | str | None = None,
        nuclear_balance: float | str | None = None,
        offsets: str = "columns",
        scale: str = "columns",
        min_value: ArrayLike | None = -np.inf,
        max_value: ArrayLike | None = np.inf,
        seed: int = 0,
        threads: int = 0,
    ) -> None:
        self.max_rank = max_rank
        self.nuclear = nuclear
        self.nuclear_knee = nuclear_knee
        self.nuclear_balance = nuclear_balance
        self.offsets = offsets
        self.scale = scale
        self.min_value = min_value
        self.max_value = max_value
        self.seed = seed
        self.threads = threads

    def fit(self, X: Any, y: object = None) -> Self:
        table = self._table(X, reset=True)[0]
        self._limits()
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
        """X with its gaps filled, each row from its own known entries.

        A frame's columns are matched by their labels, and come back in the order of `fit`. Unless
        `set_output` says otherwise, a pandas frame gives one.
        """
        check_is_fitted(self)
        table, labels = self._table(X, reset=False)
        table, has_gaps = table.copy(), np.isnan(table).any(axis=1)
        if has_gaps.any():
            rows = table[has_gaps]
            guesses = np.clip(np.asarray(self.model_.fold_in(rows)), *self._limits())
            table[has_gaps] = np.where(np.isnan(rows), guesses, rows)
        is_wrapped = (
            getattr(self, "_sklearn_output_config", None) or sklearn.get_config()["transform_output"] != "default"
        )
        if labels and labels.rows is not None and not is_wrapped:
            import pandas

            return pandas.DataFrame(table, *labels, copy=False)
        return table

    def _table(self, X: Any, reset: bool) -> tuple[NDArray[Any], Labels | None]:
        """The numbers, and the labels of a frame."""
        rules = {"dtype": (np.float64, np.float32), "ensure_all_finite": False}
        if labels := labels_of(X):
            is_single = all(str(dtype).lower() == "float32" for dtype in X.dtypes)
            table = check_array(frame_values("X", X).astype(np.float32 if is_single else float, copy=False), **rules)
            if reset or self.columns_ is None or are_positions(self.columns_, labels.columns):
                # scikit-learn takes only strings for names.
                has_names = all(isinstance(label, str) for label in labels.columns)
                validate_data(self, X if has_names else table, reset=reset, skip_check_array=True)
            else:
                picked = order("columns of X", labels.columns, self.columns_)
                columns = self.columns_ if labels.rows is None else labels.columns[picked]
                table, labels = table[:, picked], Labels(labels.rows, columns)
        else:
            # scikit-learn would drop a mask, and does not know pandas' marks for a gap among objects.
            is_marked = isinstance(X, np.ma.MaskedArray) or (isinstance(X, np.ndarray) and X.dtype == object)
            table = validate_data(self, numbers("X", X) if is_marked else X, reset=reset, **rules)
        if len(infinite := np.flatnonzero(np.isinf(table).T)):
            place = Data(table.shape, table, None, labels=labels).place_names()(infinite[0])
            raise ValueError(f"X contains infinity in {place}, but must be finite, or NaN for a gap")
        if reset:
            self.columns_ = list(labels.columns) if labels else None
        return np.asarray(table), labels

    def _limits(self) -> list[Array]:
        """The least and the greatest fill of each column."""
        limits = []
        for name, widest in (("min_value", -np.inf), ("max_value", np.inf)):
            given = getattr(self, name)
            given = matched(name, given, Labels(None, self.columns_) if self.columns_ else None)
            limit = numbers(name, widest if given is None else given)
            if limit.size != 1 and limit.shape != (self.n_features_in_,):
                raise ValueError(f"{name} has the shape {limit.shape}, but X has {self.n_features_in_} columns")
            limits.append(limit)
        if not np.all(limits[0] < limits[1]):
            raise ValueError("min_value must be below max_value in each column")
        return limits

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return stamped(self.__dict__ | {"_sklearn_version": sklearn.__version__})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = unstamped(state)
        if (version := state.pop("_sklearn_version", sklearn.__version__)) != sklearn.__version__:
            versions = {"current_sklearn_version": sklearn.__version__, "original_sklearn_version": version}
            warnings.warn(InconsistentVersionWarning(estimator_name=type(self).__name__, **versions), stacklevel=2)
        # An imputer of an earlier format keeps the plain penalty, and knows only names as labels.
        earlier: dict[str, Any] = {
            "nuclear_knee": np.inf,
            "nuclear_balance": 0,
            "min_value": -np.inf,
            "max_value": np.inf,
        }
        if "model_" in state:
            earlier["columns_"] = list(state.get("feature_names_in_", ())) or None
        self.__dict__.update(earlier | state)
