"""The state that all the fitter's methods share."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.columns import read_times
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.observations import Observations
from marginal_frailty.inference.analysis import Analysis
from marginal_frailty.messages import show, suggestion
from marginal_frailty.model.fitted import Model


def as_list(names: Any) -> list[Any]:
    """Accept nothing, one name, or several."""
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def read_time_argument(argument: str, values: Any) -> Floats:
    """Accept one time or several, as numbers or time spans."""
    values = values if isinstance(values, np.ndarray | pd.Series | pd.Index) else as_list(values)
    values = np.atleast_1d(values) if isinstance(values, np.ndarray) else values
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{argument} must be one time, or a flat sequence of at least one.")
    return read_times(pd.Series(values, name=argument)).copy()


class FitterState:
    """Holds the fitted model, and builds its derivatives when a method first needs them."""

    alpha: float
    label: str | None
    max_prediction_cells: float = 250_000_000
    _result: Model | None = None
    _timeline: Floats | None = None
    _analysis: Analysis | None = None

    @property
    def _model(self) -> Model:
        if self._result is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        return self._result

    @property
    def _alpha(self) -> float:
        if not isinstance(self.alpha, float | np.floating) or not 0 < self.alpha < 1:
            raise ValueError(f"alpha must be between 0 and 1, not {show(self.alpha)}.")
        return float(self.alpha)

    @property
    def timeline(self) -> pd.Index:
        """The default times of curves: those given to `fit`, or else the distinct durations."""
        return pd.Index(self._default_times)

    @property
    def _default_times(self) -> Floats:
        times = self._model.baseline.times
        return (times if self._timeline is None else self._timeline).copy()

    def _analyse(self) -> Analysis:
        if self._analysis is None:
            self._analysis = Analysis.of(self._model, self._model.data("This result"))
        return self._analysis

    def _read(self, df: Any, argument: str = "df") -> Observations:
        return self._model.schema.read(as_frame(df, argument))

    def _require_room(self, rows: int, columns: int) -> None:
        if rows * columns > self.max_prediction_cells:
            raise ValueError(
                f"The result would have {rows:,} times by {columns:,} columns, about "
                f"{rows * columns * 8e-9:.1f} GB, over the limit of "
                f"{self.max_prediction_cells:,.0f} cells. Ask for fewer times or subjects, use "
                "predict_median or predict_expectation, or raise the fitter's max_prediction_cells."
            )

    def _coefficients(self, columns: Any) -> Ints:
        """Return the positions of the named coefficients; a categorical stands for its levels."""
        names: list[Hashable] = self._model.schema.design.names
        chosen = list(range(len(names))) if columns is None else []
        for column in [columns] if isinstance(columns, tuple) else as_list(columns):
            prefixes = f"{column}[", f"C({column})["
            found = [index for index, name in enumerate(names) if name == column] or [
                index
                for index, name in enumerate(map(str, names))
                if name.startswith(prefixes) and name.endswith("]") and "]:" not in name
            ]
            if not found:
                raise ValueError(
                    f"There is no coefficient {show(column)}. {suggestion(column, names)}"
                )
            chosen += found
        if not chosen:
            raise ValueError("This needs at least one coefficient, and there is none.")
        return np.array(list(dict.fromkeys(chosen)))
