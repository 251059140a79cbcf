"""A population's mean survival and restricted mean, with their slopes: equation (31).

Both are sums of one smooth function of ``log Lambda + z'beta``, over subjects and over time. Each
sum is moved onto a few nodes, so no table of subjects by times is ever built.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.base import Sensitivity
from marginal_frailty.model.margin import Margin
from marginal_frailty.results.curves.panels import panels


@dataclass(frozen=True)
class Average:
    """A weighted mean over subjects."""

    by_subject: Floats
    in_coef: Floats  # its slopes in the model's curve parameters
    in_baseline: Floats  # and in the baseline's parameters
    in_level: Floats  # and in a shift of each stratum's whole log baseline

    @classmethod
    def zero(cls, model: FittedModel, n_subjects: int, n_parameters: int) -> "Average":
        sizes = n_subjects, model.n_curve_parameters, n_parameters, len(model.schema.strata_labels)
        return cls(*map(np.zeros, sizes))


def _survival(margin: Margin, ratios: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return a table of survival, and of its slope in ``log u``."""
    with np.errstate(over="ignore"):
        u = np.minimum(np.outer(ratios, values), 1e300)
    survival = np.exp(-margin.hazard(u))
    return survival, -survival * np.exp(margin.log_slope(u)) * u


class _Stratum:
    """The subjects who share a baseline."""

    def __init__(self, model: FittedModel, subjects: Subjects, rows: Ints, shares: Floats) -> None:
        self.model, self.rows, self.code = model, rows, int(subjects.stratum[rows[0]])
        self.ratio = model.partial_hazard(subjects, rows)
        self.panels = list(panels(np.log(self.ratio)))
        self.nodes = np.concatenate([panel.ratios for panel in self.panels])
        weights = np.vstack([np.ones(len(rows)), model.centred(subjects, rows)]) * shares[rows]
        # The first row stands for the subjects' shares, and the others for those times z.
        self.weights = np.hstack([x.gather(weights[:, x.rows]) for x in self.panels])

    def _add_slopes(
        self, total: Average, at_nodes: Floats, found: Sensitivity, by_time: Floats
    ) -> None:
        sums = self.weights @ at_nodes
        total.in_level[self.code] += sums[0]
        total.in_coef[: len(sums) - 1] += sums[1:]
        q = found.slopes.shape[1]
        parameters = q * found.block[:, None] + np.arange(q)
        np.add.at(total.in_baseline, parameters.ravel(), (found.slopes * by_time[:, None]).ravel())

    def _add_variance_slope(self, total: Average, slopes: Floats, values: Floats) -> None:
        """Add the slope in a shared variance, from weighted (nodes, values) slopes in log u."""
        margin = self.model.margin
        if margin.n_parameters:
            shifts = margin.parameter_shifts(np.outer(self.nodes, values))
            total.in_coef[len(self.model.coef) :] += (slopes * shifts).sum(axis=2) @ self.weights[0]

    def add_risk(self, total: Average, time: float) -> None:
        """Add the chance of having failed, which keeps its digits where events are rare."""
        baseline, margin, at = self.model.baseline, self.model.margin, np.array([time])
        value = baseline.at(self.code, at)
        with np.errstate(over="ignore"):
            total.by_subject[self.rows] = -np.expm1(-margin.hazard(value * self.ratio))
        if 0 < value[0] < np.inf:
            slopes = -_survival(margin, self.nodes, value)[1]
            found = baseline.sensitivity(self.code, at)
            self._add_variance_slope(total, slopes, value)
            self._add_slopes(total, slopes[:, 0], found, self.weights[0] @ slopes)

    def add_area(self, total: Average, times: Floats, widths: Floats) -> None:
        """Add a stretch of a quadrature rule to the area under the curves."""
        baseline = self.model.baseline
        values = baseline.at(self.code, times)
        area, in_nodes = (
            np.full(len(self.nodes), widths[values == 0].sum()),
            np.zeros(len(self.nodes)),
        )
        moving = (values > 0) & (values < np.inf)
        widths, by_time = widths[moving], np.empty(np.count_nonzero(moving))
        for panel in panels(np.log(values[moving])):
            survival, slopes = _survival(self.model.margin, self.nodes, panel.ratios)
            lengths = panel.gather(widths[None, panel.rows])[0]
            area += survival @ lengths
            in_nodes += slopes @ lengths
            self._add_variance_slope(total, slopes * lengths, panel.ratios)
            by_time[panel.rows] = panel.interpolate(self.weights[0] @ slopes)
        for panel, own in zip(self.panels, area.reshape(len(self.panels), -1), strict=True):
            total.by_subject[self.rows[panel.rows]] += panel.interpolate(own)
        self._add_slopes(
            total, in_nodes, baseline.sensitivity(self.code, times[moving]), by_time * widths
        )


def averages(
    model: FittedModel, subjects: Subjects, shares: Floats, times: Floats, n_parameters: int
) -> Iterator[tuple[Average, Average]]:
    """Yield the mean risk and the restricted mean at increasing times. The second is reused."""
    strata = [_Stratum(model, subjects, rows, shares) for rows in rows_by_group(subjects.stratum)]
    rules = [model.baseline.quadrature(each.code, times) for each in strata]

    def walk() -> Iterator[tuple[Average, Average]]:
        area = Average.zero(model, len(shares), n_parameters)
        for start, stop in pairwise([0.0, *times]):
            risk = Average.zero(model, len(shares), n_parameters)
            for stratum, (nodes, widths) in zip(strata, rules, strict=True):
                stretch = slice(*np.searchsorted(nodes, [start, stop]))
                stratum.add_risk(risk, stop)
                stratum.add_area(area, nodes[stretch], widths[stretch])
            yield risk, area

    # Returned, and not yielded from, so that the subjects' covariates are not kept meanwhile.
    return walk()
