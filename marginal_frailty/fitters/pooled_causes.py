"""What `pool` returns for competing risks."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn, cast

import pandas as pd

from marginal_frailty.competing import cause_summary, incidence_plots
from marginal_frailty.competing.cause_fits import CauseFits
from marginal_frailty.competing.causes import for_each_cause
from marginal_frailty.competing.incidence_tables import IncidenceInterval, StandardizedIncidence
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.fitters.competing_fitter import CompetingRisksFitter
from marginal_frailty.fitters.imputations import Imputations
from marginal_frailty.fitters.pooled_fit import PooledFit
from marginal_frailty.messages import NoMeaning, listing, show
from marginal_frailty.results.display import render
from marginal_frailty.results.pooling import pooled_report
from marginal_frailty.results.pooling.pooled_curves import (
    OF_COUNT,
    OF_INCIDENCE,
    Scale,
    survival_scale,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PooledCompetingRisks(Imputations[CompetingRisksFitter]):
    """The fits of competing risks to multiply imputed data, as `pool` combines them.

    As for one fit, each cause's tests, contrasts and dependence are in `fitters_`.
    """

    @property
    def _first(self) -> CauseFits:
        return self._fitters[0]._fits

    @property
    def _model(self) -> FittedModel:
        return self._first.model(self._first.causes[0])

    @property
    def _alpha(self) -> float:
        return self._first.alpha

    @property
    def _by_cause(self) -> CauseFits:
        """The pooled fits in the fitters' place. A table reads only their summaries and labels."""
        return replace(self._first, fitters=cast(Any, list(self.fitters_.values())))

    @property
    def causes_(self) -> list[Hashable]:
        """The labels of the fitted causes."""
        return list(self._first.causes)

    @property
    def fitters_(self) -> dict[Hashable, PooledFit]:
        """Each cause's pooled fit, for its covariance, tests, contrasts and dependence."""
        return {x: PooledFit([own.fitters_[x] for own in self._fitters]) for x in self.causes_}

    @property
    def summary(self) -> pd.DataFrame:
        """The pooled coefficients by cause and covariate, as in `PooledFit.summary`."""
        return cause_summary.coefficient_table(self._by_cause)

    @property
    def params_(self) -> pd.Series:
        """The means of the fits' coefficients, by cause and covariate."""
        return self.summary["coef"]

    def _scale(self, event_of_interest: Hashable) -> Scale:
        counts = self._first.deciding(event_of_interest)[0] == self._first.recurrent
        return OF_COUNT if counts else OF_INCIDENCE

    def predict_cumulative_incidence(
        self,
        X: Any,
        event_of_interest: Hashable,
        times: Any = None,
        *,
        given: Any = None,
        conditional_after: Any = None,
    ) -> pd.DataFrame:
        """Predict a cause's incidence, averaged over the fits on the scale of its intervals.

        The pooled incidences and survival therefore add up to nearly 1, and not exactly.

        Parameters
        ----------
        X, event_of_interest, times, conditional_after
            As in `CompetingRisksFitter.predict_cumulative_incidence`.
        given : DataFrame or list of DataFrame, optional
            The relatives, as there: one complete frame, or an imputed one for each fit.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        return self._curves(
            lambda own, at, seen: own.predict_cumulative_incidence(
                X, event_of_interest, at, given=seen, conditional_after=conditional_after
            ),
            times,
            self._scale(event_of_interest),
            self._histories(given),
        )

    def predict_incidence_interval(
        self,
        X: Any,
        event_of_interest: Hashable,
        times: Any = None,
        *,
        conditional_after: Any = None,
    ) -> IncidenceInterval:
        """Return pointwise confidence intervals of `predict_cumulative_incidence`.

        Parameters
        ----------
        X, event_of_interest, times, conditional_after
            As in `CompetingRisksFitter.predict_incidence_interval`.

        Returns
        -------
        lower, upper : DataFrame
            A named tuple of frames shaped like the incidence.
        """
        limits = self._intervals(
            lambda own, at: own.predict_cumulative_incidence(
                X, event_of_interest, at, conditional_after=conditional_after
            ),
            lambda own, at: own.predict_incidence_interval(
                X, event_of_interest, at, conditional_after=conditional_after
            ),
            times,
            self._scale(event_of_interest),
        )
        return IncidenceInterval(*limits)

    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Predict the chance of being free of every cause, averaged on ``log(-log(S))``.

        Parameters
        ----------
        X, times, conditional_after
            As in `CompetingRisksFitter.predict_survival_function`.

        Returns
        -------
        DataFrame
            A row per time and a column per subject.
        """
        scale = survival_scale(OF_COUNT)
        return self._curves(
            lambda own, at: own.predict_survival_function(X, at, conditional_after), times, scale
        )

    def standardize(
        self,
        training_dfs: Any,
        covariates: Any,
        values: Any,
        times: Any = None,
        *,
        event_of_interest: Hashable,
        population: Any = None,
    ) -> StandardizedIncidence:
        """Estimate adjusted incidences, risk differences and ratios, and the time lost to a cause.

        Parameters
        ----------
        training_dfs, covariates, values, times, population
            As in `PooledFit.standardize`.
        event_of_interest : label
            The cause.

        Returns
        -------
        StandardizedIncidence
            It prints as a table, and ``plot()`` draws it.
        """
        effects: StandardizedIncidence = self._standardize(
            training_dfs, covariates, values, times, population, event_of_interest=event_of_interest
        )
        return effects

    def plot(
        self,
        columns: Any = None,
        hazard_ratios: bool = False,
        ax: "Axes | None" = None,
        *,
        show_values: bool = False,
        **errorbar_kwargs: Any,
    ) -> "Axes":
        """Plot each cause's pooled coefficients with their confidence intervals.

        Parameters
        ----------
        columns, hazard_ratios, ax, show_values, **errorbar_kwargs
            As in `MarginalFrailtyFitter.plot`.

        Returns
        -------
        Axes
        """
        return incidence_plots.coefficients(
            self._by_cause,
            columns,
            ax,
            errorbar_kwargs,
            ratios=hazard_ratios,
            show_values=show_values,
        )

    def _report(
        self, decimals: int, columns: Any, further: dict[str, Any], *, dependence: bool
    ) -> render.Report:
        causes, pooled, others = self.causes_, self.fitters_, []
        if dependence:
            found = for_each_cause(causes, lambda cause: pooled[cause]._dependence_tables())
            others = [cause_summary.stacked(causes, own) for own in zip(*found, strict=True)]
        headers = [
            cause_summary.report(own._fits, "", decimals, None, {}, dependence=False).header
            for own in self._fitters
        ]
        about: dict[str, list[Hashable]] = {}
        for cause, own in pooled.items():
            quantity, reading = cause_summary.ratio_of(self._first, cause)
            lines = pooled_report.notes(own._models, dependence=dependence)
            for line in [*lines, f"exp(coef) is the {quantity} ratio. {reading}"]:
                about.setdefault(line, []).append(cause)
        notes = [
            line if some == causes else f"Cause{'s' * (len(some) > 1)} {listing(some)}: {line}"
            for line, some in about.items()
        ]
        return render.Report(
            repr(self),
            pooled_report.header(headers, further),
            pooled_report.texts(self.summary, others, columns, decimals),
            [],
            [pooled_report.ON_POOLING, *notes],
        )

    def _refuse(self, name: str) -> NoReturn:
        if hasattr(PooledFit, name) and not name.startswith("predict"):
            raise NoMeaning(
                f"Each cause has its own {name}, as in fitters_[{show(self.causes_[0])}].{name}."
            )
        super()._refuse(name)
