"""A fitted model with normal random effects, as data."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.groupings import Grouping, Memberships
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import EffectiveClusters
from marginal_frailty.model.baseline.steps import Steps
from marginal_frailty.model.mixed.effect_layout import Roots


@dataclass(frozen=True)
class RandomEffects:
    """The estimates of the random part. Each list has an entry for each grouping."""

    groupings: list[Grouping]
    bases: list[Floats]  # as in `EffectLayout`
    roots: Roots  # of the standardised covariances
    effects: list[Floats]  # (levels, k) at their mode, in the user's units
    unit_effects: Floats  # v

    @property
    def user_roots(self) -> Roots:
        """The roots of the covariances in the user's units."""
        return [basis @ root for basis, root in zip(self.bases, self.roots, strict=True)]

    def known_part(self, rows: list[Memberships]) -> Floats:
        """Return what the levels of the fit add to each row's linear predictor."""
        total = np.zeros(len(rows[0].level))
        for own, effects in zip(rows, self.effects, strict=True):
            for values, effect in zip(own.values, effects.T, strict=True):
                total += np.where(own.level >= 0, values * effect[own.level], 0.0)
        return total

    def new_variance(self, rows: list[Memberships]) -> Floats:
        """Return the variance of what new levels add to it."""
        total = np.zeros(len(rows[0].level))
        for own, root in zip(rows, self.user_roots, strict=True):
            for loadings in root.T:
                total += (own.level < 0) * (own.values * loadings[:, None]).sum(axis=0) ** 2
        return total


@dataclass(frozen=True)
class LevelDegrees(EffectiveClusters):
    """Degrees of freedom that come from the levels. A contrast has the fewest of its parts."""

    def joint_df(self, chosen: Ints) -> float:
        return float(self.df[chosen].min())

    def contrast_df(
        self, slopes: Floats, levels: Floats | None = None, strata: Ints | None = None
    ) -> Floats:
        return np.asarray(np.where(slopes != 0, self.df[:, None], np.inf).min(0, initial=np.inf))


@dataclass(frozen=True, kw_only=True)
class MixedFit(FittedModel):
    """The baseline is that at random effects of 0, and ``n_clusters`` counts the fewest levels."""

    baseline: Steps = field(kw_only=False)
    random: RandomEffects
    memberships: list[Memberships] | None  # of the training rows, while they are kept
    integrated_partial: float  # Laplace's approximation, as R's coxme gives it, without a penalty
    slope_means: list[Floats] | None = None  # by grouping; None in fits that were stored without it

    @property
    def n_parameters(self) -> int:
        return len(self.coef) + sum(each.n_parameters for each in self.random.groupings)

    @property
    def grouping_columns(self) -> list[Hashable]:
        return list(dict.fromkeys(x for each in self.random.groupings for x in each.columns))

    def own_coefficients(self, grouping: int) -> Floats:
        """Return the (k, p) weights of the coefficients about which a grouping's effects vary."""
        if self.slope_means is not None:
            return self.slope_means[grouping]
        effects = self.random.groupings[grouping].effects
        same = [[float(x == name) for name in self.schema.design.names] for x in effects]
        return np.reshape(same, (len(effects), len(self.coef)))

    def training_levels(self, purpose: str) -> list[Memberships]:
        """Return the training rows' levels, or say that they were removed."""
        self.data(purpose)
        assert self.memberships is not None
        return self.memberships
