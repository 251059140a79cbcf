"""Warnings of strata with few events."""

from collections.abc import Iterator

import numpy as np

from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import listing

# benchmarks/studies/thresholds.py measures the bias at these.
_MANY_STRATA, _FEW_EVENTS_PER_STRATUM = 10, 30


def small_strata(fit: FitInputs) -> Iterator[str]:
    """Find strata without events, and so many baselines that they bias the fit."""
    observations, schema, settings, counts = fit.rows, fit.schema, fit.settings, fit.counts
    if not schema.roles.strata:
        return
    names, labels = listing(schema.roles.strata), schema.strata_labels
    events = np.bincount(observations.stratum, counts * observations.events, len(labels))
    some = events[events > 0]
    small = len(some) >= _MANY_STRATA and some.mean() < _FEW_EVENTS_PER_STRATUM
    harm = _harm(settings)
    # In Cox's model small strata are matched sets, of which some are bound to have no events.
    if not events.all() and (harm or not small):
        curve = "incidence of this cause is 0" if schema.roles.statuses else "survival is 1"
        yield (
            f"Stratum {listing(labels[index] for index in np.flatnonzero(events == 0))} of {names} "
            f"has no events. It says nothing about the coefficients, and its predicted {curve}. "
            "Merge it with another."
        )
    if small and harm:
        unclustered = schema.roles.cluster_col is None
        yield (
            f"Column {names} is split into many small strata: {len(some)}, with on average "
            f"{some.mean():.1f} events. Estimating a baseline for each {harm}. Use fewer strata"
            f"{', or name matched sets and centres as cluster_col' * unclustered}."
        )


def _harm(settings: Settings) -> str:
    """Say what many baselines do. They cancel from Cox's partial likelihood."""
    joint = settings.kind.fits_dependence_jointly(settings)
    is_cox = settings.margin.memoryless and settings.shape is None and not joint
    dependent = settings.estimates_dependence or settings.estimates_variance
    biased = ["the coefficients"] * (not is_cox) + ["the dependence"] * dependent
    return f"biases {' and '.join(biased)}" if biased else ""
