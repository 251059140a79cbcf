"""Warnings of strata with few events."""

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import listing, warn

# benchmarks/studies/thresholds.py measures the bias at these.
_MANY_STRATA, _FEW_EVENTS_PER_STRATUM = 10, 30


def warn_about_strata(
    observations: Observations, schema: Schema, settings: Settings, counts: Floats
) -> None:
    """Warn of strata without events, and of so many baselines that they bias the fit."""
    names, labels = listing(schema.roles.strata), schema.strata_labels
    events = np.bincount(observations.stratum, counts * observations.events, len(labels))
    some = events[events > 0]
    small = len(some) >= _MANY_STRATA and some.mean() < _FEW_EVENTS_PER_STRATUM
    harm = _harm(settings)
    # In Cox's model small strata are matched sets, of which some are bound to have no events.
    if not events.all() and (harm or not small):
        curve = "incidence of this cause is 0" if schema.roles.statuses else "survival is 1"
        warn(
            f"Stratum {listing(labels[index] for index in np.flatnonzero(events == 0))} of {names} "
            f"has no events. It says nothing about the coefficients, and its predicted {curve}. "
            "Merge it with another."
        )
    if small and harm:
        unclustered = schema.roles.cluster_col is None
        warn(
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
