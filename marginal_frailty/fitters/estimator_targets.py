"""What an estimator predicts: one kind of event, or one of several competing causes."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats
from marginal_frailty.competing.cause_scores import cause_concordance, risk_scores
from marginal_frailty.competing.incidence_tables import hazard_table, read_subjects
from marginal_frailty.data.columns import match_labels, require_present
from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.data.outcomes.structured import split_causes, split_outcome
from marginal_frailty.fitters.base_fitter import BaseFitter
from marginal_frailty.fitters.competing_fitter import CompetingRisksFitter
from marginal_frailty.messages import listing
from marginal_frailty.results.curves.survival import expectation
from marginal_frailty.results.goodness_of_fit.concordance import concordance


class Target(Protocol):
    """What an estimator asks about its ``y``, and about the fitter that suits it."""

    def split(self, y: Any, n_rows: int) -> tuple[Any, Floats]:
        """Return the events and the times."""

    def after_fit(self, fitter: Any) -> "Target":
        """Return the target with what it must know of the fit."""

    def fits(self, fitter: Any) -> list[BaseFitter]:
        """Return the fits of one outcome that the fitter is made of."""

    def risk(self, fitter: Any, frame: pd.DataFrame) -> Floats:
        """Return the risk scores."""

    def concordance(
        self,
        fitter: Any,
        frame: pd.DataFrame,
        events: Any,
        times: Floats,
        weights: Floats,
        entries: Floats | None,
        /,
    ) -> float:
        """Return the concordance of the risk scores with the outcomes, or NaN."""

    def survival(self, fitter: Any, X: pd.DataFrame, times: Any = None) -> pd.DataFrame:
        """Return the chance of no event of any kind."""

    def cumulative_hazard(self, fitter: Any, X: pd.DataFrame, times: Any = None) -> pd.DataFrame:
        """Return minus its logarithm."""


@dataclass(frozen=True)
class OneEvent:
    """Each subject either has the event or is censored."""

    horizon: float | None = None  # the last event time, if effects change with time

    def split(self, y: Any, n_rows: int) -> tuple[Bools, Floats]:
        return split_outcome(y, n_rows)

    def after_fit(self, fitter: BaseFitter) -> "OneEvent":
        if fitter._model.schema.periods is None:
            return self
        data = fitter._model.data("A fit").whole
        return OneEvent(float(data.durations[data.events].max()))

    def fits(self, fitter: BaseFitter) -> list[BaseFitter]:
        return [fitter]

    def risk(self, fitter: BaseFitter, frame: pd.DataFrame) -> Floats:
        if self.horizon is None:
            return np.array(fitter.predict_log_partial_hazard(frame))
        model = fitter._model
        return self.horizon - expectation(model, model.schema.subjects(frame), self.horizon, None)

    def concordance(
        self,
        fitter: BaseFitter,
        frame: pd.DataFrame,
        events: Bools,
        times: Floats,
        weights: Floats,
        entries: Floats | None,
    ) -> float:
        risk, stratum = self.risk(fitter, frame), np.zeros(len(frame), dtype=np.intp)
        if strata := as_list(fitter.strata):
            for name in strata:
                require_present(frame[name])
            stratum = frame.groupby(strata, observed=True).ngroup().to_numpy()
        return concordance(times, events, risk, weights, stratum, entries)

    def survival(self, fitter: BaseFitter, X: pd.DataFrame, times: Any = None) -> pd.DataFrame:
        return fitter.predict_survival_function(X, times)

    def cumulative_hazard(
        self, fitter: BaseFitter, X: pd.DataFrame, times: Any = None
    ) -> pd.DataFrame:
        return fitter.predict_cumulative_hazard(X, times)


@dataclass(frozen=True)
class OneCause:
    """Each subject has one of several causes, or is censored. Risk scores are for ``cause``."""

    cause: Hashable | None

    def split(self, y: Any, n_rows: int) -> tuple[Any, Floats]:
        return split_causes(y, n_rows)

    def after_fit(self, fitter: CompetingRisksFitter) -> "OneCause":
        """Check the cause against those that were fitted. If there is one, it needs no naming."""
        causes = fitter.causes_
        if self.cause is None and len(causes) > 1:
            raise ValueError(
                f"y has the causes {listing(causes)}. Set event_of_interest to the one whose risk "
                "predict and score are about."
            )
        return OneCause(fitter._fits.deciding(causes[0] if self.cause is None else self.cause)[0])

    def fits(self, fitter: CompetingRisksFitter) -> list[BaseFitter]:
        return list(fitter.fitters_.values())

    def risk(self, fitter: CompetingRisksFitter, frame: pd.DataFrame) -> Floats:
        fits = fitter._fits
        causes = fits.deciding(self.cause)
        return risk_scores(fits, causes, read_subjects(fits, causes, frame))

    def concordance(
        self,
        fitter: CompetingRisksFitter,
        frame: pd.DataFrame,
        causes: pd.Series,
        times: Floats,
        weights: Floats,
        entries: Floats | None,
    ) -> float:
        status = match_labels(causes, fitter._fits.model(self.cause).schema.roles.statuses)
        risk = self.risk(fitter, frame)
        return cause_concordance(times, status == 0, status > 1, risk, weights, entries)

    def survival(
        self, fitter: CompetingRisksFitter, X: pd.DataFrame, times: Any = None
    ) -> pd.DataFrame:
        return fitter.predict_survival_function(X, times)

    def cumulative_hazard(
        self, fitter: CompetingRisksFitter, X: pd.DataFrame, times: Any = None
    ) -> pd.DataFrame:
        return hazard_table(fitter._fits, X, times, fitter.max_prediction_cells)

    def incidence(
        self, fitter: CompetingRisksFitter, X: pd.DataFrame, times: Any = None
    ) -> pd.DataFrame:
        return fitter.predict_cumulative_incidence(X, self.cause, times)
