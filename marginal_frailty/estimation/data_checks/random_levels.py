"""Warnings of random effects with few levels, few events in each, or a distant origin."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.groupings import INTERCEPT, Grouping, Memberships
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.messages import listing, show

# benchmarks/studies/mixed.py measures the coverage and the bias around these.
FEW_DEGREES, _FEW_LEVELS, _FEW_EVENTS = 30, 15, 4
_FAR = 4.0  # standard deviations; a covariate that is coded 1 and 2 in equal shares is at 3
ROUGH_COVERAGE = (
    "In simulations with 20 levels, the 95% interval of a slope's standard deviation covered the "
    "truth about 93 to 98% of the time."
)


def thin_levels(model: MixedFit, degrees: Floats, *, related: bool) -> Iterator[str]:
    """Yield the warnings. ``degrees`` are each coefficient's degrees of freedom."""
    groupings = model.random.groupings
    if (few := degrees < FEW_DEGREES).any() and not model.settings.small_sample:
        yield (
            f"Few levels stand behind the coefficient of "
            f"{listing(compress(model.schema.design.names, few))}, which is compared between them "
            f"on as few as {degrees.min():.0f} degrees of freedom. Its normal confidence interval "
            "is too narrow. Fit with small_sample=True, for t intervals and tests. The intervals "
            f"of the standard deviations are approximate too, with or without it. {ROUGH_COVERAGE}"
        )
    for grouping in groupings:
        name, count = show(grouping.name), len(grouping.labels)
        if count < _FEW_LEVELS:
            yield (
                f"Too few levels for a reliable variance: {name} has {count}. Its standard "
                "deviations tend to be too small, and their intervals are approximate. Those of "
                "curves tend to be too narrow. To adjust for these levels alone, make them strata "
                "or an ordinary term."
            )
        if model.n_events < _FEW_EVENTS * count:
            plain = len(groupings) == len(grouping.effects) == 1 and not related
            cure = (
                f"SharedFrailtyFitter, with cluster_col={name} and frailty='lognormal', integrates "
                "a random intercept exactly."
                if plain and grouping.designs == [None] and len(grouping.columns) == 1
                else "To measure that bias, fit again to data from this model's simulate()."
            )
            yield (
                f"Few events for Laplace's approximation: {model.n_events / count:.2g} for each "
                f"level of {name}. It then underestimates the variance, and shrinks the "
                f"coefficients a little. {cure}"
            )


def distant_zeros(groupings: list[Grouping], memberships: list[Memberships]) -> Iterator[str]:
    """Yield a warning for each random slope whose covariate is nowhere near 0."""
    for grouping, rows in zip(groupings, memberships, strict=True):
        for place, (effect, x) in enumerate(zip(grouping.effects, rows.values, strict=True)):
            if np.ptp(x) == 0 or x.min() <= 0 <= x.max() or abs(x.mean()) < _FAR * x.std():
                continue
            block = next(each for each in grouping.blocks if place in each)
            harm = (
                "The intercepts, with their standard deviation, correlations and plot, compare the "
                "levels at 0"
                if INTERCEPT in [grouping.effects[each] for each in block]
                else "Without a correlated intercept, the levels are taken to be most alike at 0"
            )
            yield (
                f"The random slope of {show(effect)} in {show(grouping.name)} turns about 0, but "
                f"its values run from {x.min():.6g} to {x.max():.6g}. {harm}, far from the data. "
                f"Subtract a typical value from it, such as {np.median(x):.6g}, and fit again."
            )
