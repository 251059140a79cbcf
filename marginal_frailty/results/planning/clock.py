"""The baseline that new event times follow."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.base import Baseline
from marginal_frailty.model.baseline.steps import Steps
from marginal_frailty.results.curves.period_table import PeriodTable


@dataclass(frozen=True)
class JoinedSteps:
    """Straight lines from each step to the next, so that Lambda is as fitted at the event times.

    Draws from the steps themselves would pile up on the old event times, and ties bias a refit.
    """

    baseline: Steps

    def _corners(self, stratum: int) -> tuple[Floats, Floats]:
        times, values = self.baseline.steps(stratum)
        origin = 0.0 if self.baseline.origins is None else self.baseline.origins[stratum]
        # A step at the origin is spread over the time until the next, unless it is the only one.
        kept = (times > origin) | (len(times) == 1)
        return np.append(origin, times[kept]), np.append(0.0, values[kept])

    def at(self, stratum: int, times: Floats) -> Floats:
        """Return Lambda."""
        return np.asarray(np.interp(times, *self._corners(stratum)))

    def inverse(self, stratum: int, values: Floats) -> Floats:
        """Return the time at which Lambda reaches each value, or infinity."""
        times, own = self._corners(stratum)
        return np.asarray(np.interp(values, own, times, right=np.inf))


def clock_of(model: FittedModel) -> Baseline | JoinedSteps:
    """Return the baseline for draws. Grouped times keep to their visits, as that model has it."""
    if isinstance(model.baseline, Steps) and model.settings.ties != "grouped":
        return JoinedSteps(model.baseline)
    return model.baseline


@dataclass(frozen=True)
class Clock:
    """From time to the u of each of a table's members, and back."""

    table: PeriodTable
    baseline: Baseline | JoinedSteps

    @classmethod
    def of(cls, table: PeriodTable) -> "Clock":
        baseline = clock_of(table.model)
        if isinstance(baseline, JoinedSteps):
            at = partial(baseline.at, table.stratum)
            table = replace(table, between=lambda start, stop: at(stop) - at(start))
        return cls(table, baseline)

    @property
    def members(self) -> Ints:
        return self.table.members

    def scaled_baseline(self, entries: Floats) -> Floats:
        """Return the u that each member has outlived at its entry."""
        table, own = self.table, np.arange(len(entries))
        period, gain = table.locate(entries)
        u = table.before[period, own] + table.ratios[period, own] * gain
        return np.where(entries > 0, u, 0.0)

    def time_of(self, u: Floats) -> Floats:
        """Return when each member reaches its own u, or infinity."""
        table, own = self.table, np.arange(len(u))
        period = np.maximum((table.before < u).sum(axis=0) - 1, 0)
        with np.errstate(over="ignore"):
            gain = (u - table.before[period, own]) / table.ratios[period, own]
        at_start = self.baseline.at(table.stratum, table.starts)
        return self.baseline.inverse(table.stratum, np.append(0.0, at_start[1:])[period] + gain)


def follow_up_ends(model: FittedModel) -> Floats:
    """Return the time in each stratum beyond which its baseline is not known."""
    baseline, n_strata = model.baseline, len(model.schema.strata_labels)
    if model.stratum_ends is not None:
        return model.stratum_ends
    if model.observations is not None:
        return model.observations.stratum_ends(n_strata)
    if n_strata > 1 and isinstance(baseline, Steps):
        # Older pickles without their data know only each stratum's last event.
        lasts = [baseline.steps(each)[0] for each in range(n_strata)]
        return np.array([own[-1] if len(own) else baseline.times[-1] for own in lasts])
    return np.full(n_strata, baseline.times[-1])
