"""How many clusters a coefficient, a curve or any other contrast rests on."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.estimation.variance.few_clusters.leverage import ALONE, Leverages, Moments

# One cluster decides an estimate if it holds this share of the variance in directions where its
# leverage is near 1, so that the sandwich cannot see it.
HIDDEN_SHARE = 0.15
LEAST_COVERAGE = 0.915
_UNKNOWN = 1e30  # a variance that outweighs any other


def critical_values(df: Floats, alpha: float) -> Floats:
    """Return the half-widths of two-sided intervals, in standard errors."""
    normal = np.isinf(df)
    by_t = stdtrit(np.where(normal, 1.0, df), alpha / 2)
    return np.asarray(-np.where(normal, ndtri(alpha / 2), by_t))


def plain_coverage(clusters: Floats, kept: Floats) -> Floats:
    """Return the coverage of normal 95% intervals, if a sandwich keeps a share of the variance."""
    df = np.maximum(clusters * kept, 1.0)
    return np.asarray(1.0 - 2.0 * stdtr(df, ndtri(0.025) * np.sqrt(kept)))


@dataclass(frozen=True)
class Contrasts:
    """What is needed to judge any contrast. Its size does not grow with the rows."""

    leverages: Leverages | Moments
    whiten: Floats  # (q, p) from the coefficients to the leverages' coordinates
    intercepts: Floats  # (q, e) the same for the levels of some strata
    strata: Ints  # (e,) those strata
    means: Floats  # (p, strata)
    variance: Floats  # (strata,) of each level that has no intercept, else zero


@dataclass(frozen=True)
class EffectiveClusters:
    """The clusters behind the estimates. Degrees of freedom are NaN where one cluster decides.

    They are those of the corrected sandwich, and are infinite unless that was asked for.
    """

    df: Floats  # (p,)
    coverage: Floats  # (p,) what plain 95% intervals would cover
    clusters: Floats  # (p,) effective numbers; only roughly, where they are many
    most_df: float
    stratum_clusters: Floats  # (strata,) effective numbers
    contrasts: Contrasts | None  # None if no contrast can differ from most_df

    @classmethod
    def uniform(cls, p: int, n_strata: int, df: float) -> "EffectiveClusters":
        """Give every estimate the same degrees of freedom, and find no fault."""
        many = np.full(p, np.inf)
        return cls(np.full(p, df), np.full(p, 0.95), many, df, np.full(n_strata, np.inf), None)

    @property
    def decided(self) -> Bools:
        """The coefficients that one cluster alone decides."""
        return np.isnan(self.df)

    @property
    def thin(self) -> Bools:
        """The other coefficients whose plain intervals are too narrow."""
        return (self.coverage < LEAST_COVERAGE) & ~self.decided

    @property
    def thin_strata(self) -> Bools:
        """The strata whose curves have plain intervals that are too narrow."""
        count = np.maximum(self.stratum_clusters, 1.0)
        return plain_coverage(count, 1.0 - 1.0 / count) < LEAST_COVERAGE

    def joint_df(self, chosen: Ints) -> float:
        """Return the degrees of freedom of Hotelling's distribution for some coefficients."""
        if self.decided[chosen].any():
            return np.nan
        if self.contrasts is None or np.isinf(self.most_df):
            return self.most_df
        vectors = self.contrasts.whiten.T[chosen]
        vectors = vectors[vectors.any(axis=1)]
        if not len(vectors):
            return self.most_df
        vectors /= np.abs(vectors).max(axis=1, keepdims=True)
        df = self.contrasts.leverages.degrees_of_freedom(vectors[None], np.zeros(1), np.ones(1))
        return float(min(max(df[0], len(vectors)), self.most_df))

    def curve_df(self, covariates: Floats, stratum: int) -> Floats:
        """Return the degrees of freedom of curves, for (p, N) covariates centred as in the fit."""
        return self.contrast_df(covariates, np.ones((1, covariates.shape[1])), np.array([stratum]))

    def contrast_df(
        self, slopes: Floats, levels: Floats | None = None, strata: Ints | None = None
    ) -> Floats:
        """Return the degrees of freedom of N estimates, from their derivatives.

        ``slopes`` (p, N) are those in the coefficients, with covariates centred as in the fit.
        ``levels`` (s, N) are those in a shift of the whole log baseline of each of ``strata``,
        which by default are all of them in order.
        """
        n = slopes.shape[1]
        levels = np.zeros((0, n)) if levels is None else levels
        strata = np.arange(len(levels)) if strata is None else strata
        if self.contrasts is None:
            return np.full(n, self.most_df)
        known, count = self.contrasts, self.stratum_clusters[strata]
        vectors = known.whiten @ (slopes - known.means[:, strata] @ levels)
        vectors = (vectors + known.intercepts @ (known.strata[:, None] == strata) @ levels).T
        parts = levels.T**2 * known.variance[strata]
        apart = parts.sum(axis=1)
        hidden = np.hstack([known.leverages.hidden(vectors), parts * (count < 1 / ALONE)])
        variance = known.leverages.variance(vectors) + apart
        df = np.full(n, self.most_df)
        if np.isfinite(self.most_df):
            squares = parts**2 @ (1.0 / np.maximum(count - 1.0, 1.0))
            n_apart = np.divide(apart**2, squares, out=np.ones(n), where=squares > 0)
            df = known.leverages.degrees_of_freedom(vectors[:, None], apart, n_apart)
            df = np.clip(df, 1.0, self.most_df)
        return np.where(hidden.max(axis=1, initial=0.0) > HIDDEN_SHARE * variance, np.nan, df)

    def without_clusters(self) -> "EffectiveClusters":
        """Keep only sums over several clusters."""
        known = self.contrasts
        if known is None or isinstance(known.leverages, Moments):
            return self
        # The means of a stratum of one cluster are that cluster's, which decides its curves.
        lone = self.stratum_clusters < 1 / ALONE
        known = replace(
            known,
            leverages=known.leverages.summed(with_df=bool(np.isfinite(self.most_df))),
            means=np.where(lone, 0.0, known.means),
            variance=np.where(lone, _UNKNOWN, known.variance),
        )
        return replace(self, contrasts=known)

    def in_units(self, scale: Floats, estimated: Bools) -> "EffectiveClusters":
        """Undo the covariates' scaling, and put back the coefficients that were held at zero."""

        def widen(values: Floats, fill: float) -> Floats:
            result = np.full((len(scale), *values.shape[1:]), fill)
            result[estimated] = values
            return result

        known = self.contrasts
        if known is not None:
            whiten, means = widen(known.whiten.T, 0.0).T, widen(known.means, 0.0)
            known = replace(known, whiten=whiten / scale, means=means * scale[:, None])
        return replace(
            self,
            df=widen(self.df, self.most_df),
            coverage=widen(self.coverage, 0.95),
            clusters=widen(self.clusters, np.inf),
            contrasts=known,
        )
