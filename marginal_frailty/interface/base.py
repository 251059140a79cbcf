"""The state that all the fitter's methods share."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.arguments import as_list
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.observations import Observations
from marginal_frailty.fitting.results import Results
from marginal_frailty.messages import show, suggestion
from marginal_frailty.model.fitted import Model


class FitterState:
    """Holds the fitted model, and builds its derivatives when a method first needs them."""

    alpha: float
    label: str | None
    max_prediction_cells: float = 250_000_000
    _fit: Results | None = None
    _timeline: Floats | None = None

    @property
    def _results(self) -> Results:
        if self._fit is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        return self._fit

    @property
    def _model(self) -> Model:
        return self._results.model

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
