"""The terms of the rows with a competing event, as running sums over the ends of follow-up.

Row i contributes ``-weight_i * sum of chance_a * H(Lambda_a exp(z_i'beta))``, over its ends a.
Derivatives are in ``log u``. Each summand reads one step, so the baseline's curvature is diagonal.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.estimation.subdistribution.extended_risk_sets import ExtendedRiskSets
from marginal_frailty.estimation.subdistribution.nodes import Node, nodes
from marginal_frailty.model.baseline.step_basis import StepReading
from marginal_frailty.model.jets import slope_of
from marginal_frailty.model.likelihood.other_margins import of_log
from marginal_frailty.model.margin import Margin


@dataclass(frozen=True)
class Tail:
    """The terms at given parameters."""

    risk_sets: ExtendedRiskSets
    margin: Margin
    covariates: Floats  # (p, m)
    predictor: Floats  # (m,)
    reading: StepReading

    def _at_ends(self, by_slot: Floats) -> Floats:
        return np.append(by_slot, 0.0)[self.risk_sets.slot]

    def _by_slot(self, by_end: Floats) -> Floats:
        return sum_by(self.risk_sets.slot, self.risk_sets.chance * by_end, len(self.reading.s) + 1)[
            :-1
        ]

    def _nodes(self) -> Iterator[tuple[Node, Floats, Floats, Floats]]:
        """Yield each node, with H and its two derivatives at every end."""
        cumulative = self._at_ends(np.exp(self.reading.s))
        for node in nodes(self.margin, self.predictor, cumulative):
            hazard = self.margin.hazard(of_log(0, node.ratio * cumulative))
            yield node, hazard.value, slope_of(hazard, 0), slope_of(hazard, 0, 0)

    def _over_rows(self, node: Node, values: Floats) -> Floats:
        """Add up, for each end, the ``values`` of the rows that may have it."""
        ends, first = self.risk_sets.ends, self.risk_sets.first[node.rows]
        return ends.accumulate(ends.total(first, node.loading * values[node.rows]))

    def _add_over_ends(self, total: Floats, node: Node, values: Floats) -> None:
        """Add to each row's ``total`` the ``values`` of its ends, times their chances."""
        sums = self.risk_sets.ends.accumulate(self.risk_sets.chance * values, reverse=True)
        total[node.rows] += node.loading * sums[self.risk_sets.first[node.rows]]

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        """Two derivatives by row; and by end, the value, two derivatives, and the second by z."""
        weight = self.risk_sets.weight
        weighted = weight * self.covariates
        by_row, by_end = (
            np.zeros((2, len(weight))),
            np.zeros((3 + len(weighted), len(self.risk_sets.slot))),
        )
        for node, *derivatives in self._nodes():
            at_risk = self._over_rows(node, weight)
            for total, values in zip(by_end[:3], derivatives, strict=True):
                total += at_risk * values
            for total, values in zip(by_end[3:], weighted, strict=True):
                total += self._over_rows(node, values) * derivatives[2]
            for total, values in zip(by_row, derivatives[1:], strict=True):
                self._add_over_ends(total, node, values)
        return by_row * weight, by_end

    @property
    def value(self) -> float:
        return -float(self.risk_sets.chance @ self._sums[1][0])

    @property
    def gradient(self) -> Floats:
        """The gradient in beta and the baseline."""
        by_row, by_end = self._sums
        return -np.append(self.covariates @ by_row[0], self._by_slot(by_end[1]))

    @property
    def information(self) -> tuple[Floats, Floats, Floats]:
        """The negative Hessian: in beta, between beta and the baseline, and in the baseline."""
        (by_row, by_end), z = self._sums, self.covariates
        with_baseline = np.array([self._by_slot(each) for each in by_end[2:]])
        return (z * by_row[1]) @ z.T, with_baseline[1:], with_baseline[0]

    def scores(self, x: Floats) -> Floats:
        """Return each of the n rows' share of the slope along ``x``, with its influence on G."""
        risk_sets, p = self.risk_sets, len(self.covariates)
        shift, rise = x[:p] @ self.covariates, self._at_ends(x[p:])
        by_row, by_end, shifted = (
            np.zeros(len(shift)),
            np.zeros(len(rise)),
            risk_sets.weight * shift,
        )
        for node, _, slope, _ in self._nodes():
            self._add_over_ends(by_row, node, slope * rise)
            by_end += slope * self._over_rows(node, shifted)
        by_row = risk_sets.weight * by_row + self._sums[0][0] * shift
        scores = risk_sets.through_censoring(by_row, by_end + self._sums[1][1] * rise)
        scores[risk_sets.rows] += by_row
        return -scores

    def row_information(self, directions: Floats) -> Iterator[tuple[int, int, Floats]]:
        """Yield each two directions' positions, and the m rows' negative Hessians between them."""
        p, weight, bend = len(self.covariates), self.risk_sets.weight, self._sums[0][1]
        shifts, rises = (
            directions[:, :p] @ self.covariates,
            [*map(self._at_ends, directions[:, p:])],
        )
        means = np.zeros(shifts.shape)
        for a, rise in enumerate(rises):
            products = np.zeros((a + 1, len(weight)))
            for node, *_, second in self._nodes():
                moved = second * rise
                self._add_over_ends(means[a], node, moved)
                for total, other in zip(products, rises, strict=False):
                    self._add_over_ends(total, node, moved * other)
            for b, product in enumerate(products):
                mixed = shifts[a] * means[b] + shifts[b] * means[a]
                yield a, b, bend * shifts[a] * shifts[b] + weight * (mixed + product)
