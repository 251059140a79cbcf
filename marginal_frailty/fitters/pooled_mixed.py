"""What `pool` returns for fits with random effects."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.fitters.mixed_fitter import MixedEffectsFitter
from marginal_frailty.fitters.pooled_fit import PooledFit
from marginal_frailty.messages import NoMeaning, show
from marginal_frailty.model_kinds.mixed import mixed_fit
from marginal_frailty.results.curves.curve_tables import SurvivalInterval
from marginal_frailty.results.display import render
from marginal_frailty.results.mixed import pooled_variances, variance_tables
from marginal_frailty.results.pooling.pooled_curves import hazard_scale, survival_scale
from marginal_frailty.results.standardization.effect_tables import StandardizedEffects
from marginal_frailty.results.summary import wording


class PooledMixedFit(PooledFit):
    """The fits of `MixedEffectsFitter` to multiply imputed data, as `pool` combines them."""

    def __init__(self, fitters: Sequence[MixedEffectsFitter]) -> None:
        super().__init__(fitters)
        for place, other in enumerate(fitters):
            if (
                name := pooled_variances.other_grouping(fitters[0]._model, other._model)
            ) is not None:
                raise ValueError(
                    f"models[0] and models[{place}] differ in the levels or the effects of the "
                    f"grouping {show(name)}. Only covariates may be imputed: keep every row, with "
                    "its outcome and its levels."
                )

    @property
    def variance_summary(self) -> pd.DataFrame:
        """The fitter's table of standard deviations and correlations, without the tests.

        Each estimate is the mean over the fits. Each side of an interval is pooled by itself, from
        the fits' own limits.
        """
        found = list(self._each(attrgetter("variance_summary")))
        return pooled_variances.pool_variances(found, self._alpha)

    def _dependence(self, name: str) -> pd.DataFrame:
        raise NoMeaning(f"A MixedEffectsFitter has no {name}. Read variance_summary.")

    def _dependence_tables(self) -> list[pd.DataFrame]:
        return [variance_tables.for_printing(self.variance_summary)]

    def predict_survival_function(
        self,
        X: Any,
        times: Any = None,
        conditional_after: Any = None,
        *,
        given: Any = None,
        known_levels: bool = False,
    ) -> pd.DataFrame:
        """Predict survival curves, averaged over the fits on the scale of their intervals.

        Parameters
        ----------
        X, times, conditional_after, given, known_levels
            As in `MixedEffectsFitter.predict_survival_function`. X has no missing values.

        Returns
        -------
        DataFrame
        """
        return np.exp(
            -self.predict_cumulative_hazard(
                X, times, conditional_after, given=given, known_levels=known_levels
            )
        )

    def predict_cumulative_hazard(
        self,
        X: Any,
        times: Any = None,
        conditional_after: Any = None,
        *,
        given: Any = None,
        known_levels: bool = False,
    ) -> pd.DataFrame:
        """Predict minus the logarithm of survival.

        Parameters
        ----------
        X, times, conditional_after, given, known_levels
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
        """
        ask = _asking("predict_cumulative_hazard", X, conditional_after, given, known_levels)
        return self._curves(ask, times, hazard_scale(self._model))

    def predict_survival_interval(
        self,
        X: Any,
        times: Any = None,
        *,
        simultaneous: bool = False,
        conditional_after: Any = None,
        given: Any = None,
        known_levels: bool = False,
    ) -> SurvivalInterval:
        """Return pointwise confidence intervals of `predict_survival_function`.

        Parameters
        ----------
        X, times, conditional_after, given, known_levels
            As in `MixedEffectsFitter.predict_survival_interval`.
        simultaneous : bool, default False
            True is refused, since Rubin's rules pool one time at a time.

        Returns
        -------
        lower, upper : DataFrame
        """
        if simultaneous:
            return super().predict_survival_interval(X, simultaneous=True)
        curve = _asking("predict_survival_function", X, conditional_after, given, known_levels)
        interval = _asking("predict_survival_interval", X, conditional_after, given, known_levels)
        scale = survival_scale(hazard_scale(self._model))
        return SurvivalInterval(*self._intervals(curve, interval, times, scale))

    def standardize(
        self,
        training_dfs: Any,
        covariates: Any,
        values: Any,
        times: Any = None,
        *,
        population: Any = None,
        known_levels: bool = False,
    ) -> StandardizedEffects:
        """Estimate adjusted survival curves, risk differences and ratios, and restricted means.

        Parameters
        ----------
        training_dfs, covariates, values, times, population
            As in `PooledFit.standardize`.
        known_levels
            As in `MixedEffectsFitter.standardize`.

        Returns
        -------
        StandardizedEffects
        """
        effects: StandardizedEffects = self._standardize(
            training_dfs, covariates, values, times, population, known_levels=known_levels
        )
        return effects

    def _report(
        self, decimals: int, columns: Any, further: dict[str, Any], *, dependence: bool
    ) -> render.Report:
        """Replace the first fit's own notes on its variances by those of all the fits."""
        report = super()._report(decimals, columns, further, dependence=dependence)
        of_first = wording.on_model(self._model, None)
        pooled = pooled_variances.notes([mixed_fit(each) for each in self._models]) * dependence
        notes = [each for each in report.notes if each not in of_first]
        return replace(report, notes=[*notes[:-1], *pooled, notes[-1]])


def _asking(
    method: str, X: Any, after: Any, given: Any, known_levels: bool
) -> Callable[[Any, Any], Any]:
    options = {"conditional_after": after, "given": given, "known_levels": known_levels}
    return lambda fitter, times: getattr(fitter, method)(X, times, **options)
