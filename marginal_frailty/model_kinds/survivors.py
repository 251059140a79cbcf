"""A shared frailty in clusters that are seen only if all their members reach their entries."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.history_slopes import HistorySums
from marginal_frailty.estimation.problem.layout import Layout, over_start_stop
from marginal_frailty.estimation.problem.pairing import Pairing
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.model.likelihood.shared_clusters import AmongSurvivors, Shared
from marginal_frailty.model.likelihood.terms import Likelihood
from marginal_frailty.model_kinds.shared import SharedModel, distribution


@dataclass(frozen=True)
class SurvivorsModel(SharedModel):
    """The frailty has its distribution at time 0, so the clusters that enter late are hardier."""

    truncates_clusters = True

    def _given_entry(self, clusters: Shared) -> Likelihood:
        return AmongSurvivors(clusters)

    def lay_out(
        self,
        rows: Observations,
        settings: Settings,
        events: Bools,
        weights: Floats,
        pairing: Pairing | None,
    ) -> Layout:
        of_subjects = partial(super().lay_out, settings=settings, pairing=pairing)
        if rows.start_stop is None:
            return of_subjects(rows, events=events, weights=weights)
        return over_start_stop(rows, settings, events, weights, of_subjects)

    def history_sums(self, model: FittedModel, rows: Observations) -> HistorySums:
        if rows.start_stop is not None:  # the pieces of `tt` already reach back to time 0
            return super().history_sums(model, rows)
        from_zero = np.array([np.full(rows.n_rows, -1.0), rows.durations])
        return super().history_sums(model, rows)._replace(ends=from_zero)

    def draw(
        self,
        model: FittedModel,
        members: pd.DataFrame,
        cluster: Ints,
        survived: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        family, total = distribution(model.frailty), sum_by(cluster, survived, 0)
        frailty, shock, _ = family.draw(None, members, cluster, rng)
        shares = rng.random((1, len(total)))
        (hardier,) = family.posterior_quantiles(np.zeros(len(total), np.intp), total, shares)
        if np.isnan(hardier[total > 0]).any():
            raise NotImplementedError(
                f"simulate needs the {family.name} frailty of clusters that reached their entries, "
                f"but {type(family).__name__} has no density or posterior_quantiles."
            )
        with np.errstate(divide="ignore"):
            return survived + shock / np.where(total[cluster] > 0, hardier[cluster], frailty)

    def describe(self, model: FittedModel) -> list[tuple[str, str]]:
        return [
            *super().describe(model),
            ("truncation", "cluster: all members reached their entries"),
        ]
