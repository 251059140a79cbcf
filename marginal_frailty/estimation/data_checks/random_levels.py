"""Warnings of random effects with few levels, or with few events in each."""

from collections.abc import Iterator
from itertools import compress

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.messages import listing, show

# benchmarks/studies/mixed.py measures the coverage and the bias around these.
FEW_DEGREES, _FEW_LEVELS, _FEW_EVENTS = 30, 15, 4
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
