"""A population's mean survival and restricted mean, where effects change with time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.results.curves.blocks import blocks
from marginal_frailty.results.curves.period_table import PeriodTable, SumSlopes
from marginal_frailty.results.standardization.averages import Average

# Beyond so many subjects times nodes, neighbouring nodes are read at their mean Lambda.
_MOST_EXACT, _LEAST_NODES = 20_000_000, 500


class _Sum:
    """A weighted sum over points in time of the risks in one stratum, with its slopes."""

    def __init__(self, table: PeriodTable, shares: Floats, n_parameters: int) -> None:
        self.table, self.shares = table, shares[table.members]
        self.by_member, self.slopes = np.zeros(len(self.shares)), SumSlopes(table, n_parameters)
        self.in_margin = np.zeros(table.model.margin.n_parameters)

    def add(self, times: Floats, widths: Floats, group: Ints) -> None:
        """Add the risks at rising times. Those of a ``group`` in one period are read once."""
        table, margin = self.table, self.table.model.margin
        period, gain = table.locate(times)
        # An infinite gain stands alone, so that it does not spread to its neighbours.
        opens = np.diff([group, period, np.isinf(gain)], prepend=-1).any(axis=0)
        node = np.cumsum(opens) - 1
        lengths, period = sum_by(node, widths, 0), period[opens]
        gain, in_lambda = sum_by(node, widths * gain, 0) / lengths, np.zeros(len(lengths))
        for some in blocks(len(self.shares), len(lengths), least=2**17):
            u = np.minimum(table.scaled_baseline(period, gain, some), 1e300)
            hazard = margin.hazard(u)
            self.by_member[some] -= lengths @ np.expm1(-hazard)
            with np.errstate(divide="ignore", invalid="ignore"):
                in_u = np.where(u > 0, np.exp(margin.log_slope(u) - hazard), 0.0)
            in_u *= np.outer(lengths, self.shares[some])
            in_lambda += self.slopes.add(period, gain, in_u, some)
            self.in_margin += [(in_u * u * shift).sum() for shift in margin.parameter_shifts(u)]
        self.slopes.read_at(times, (in_lambda / lengths)[node] * widths)

    def add_to(self, total: Average, sign: float) -> None:
        in_coef, in_level, in_baseline = self.slopes.totals()
        total.by_subject[self.table.members] += sign * self.by_member
        total.in_coef[:] += sign * np.append(in_coef, self.in_margin)
        total.in_level[self.table.stratum] += sign * in_level
        total.in_baseline[:] += sign * in_baseline


def _groups(widths: Floats, count: int) -> Ints:
    """Gather nodes into about so many runs, none of which is long in time or in events."""
    if len(widths) <= count:
        return np.arange(len(widths))
    progress = np.cumsum(widths / widths.sum() + 1.0 / len(widths)) / 2.0
    return np.asarray(np.ceil(progress * count), dtype=np.intp)


def period_averages(
    model: FittedModel, subjects: Subjects, shares: Floats, times: Floats, n_parameters: int
) -> Iterator[tuple[Average, Average]]:
    """Yield the mean risk and the restricted mean at increasing times, as `averages` does."""
    tables = list(PeriodTable.by_stratum(model, subjects))
    lost = [_Sum(table, shares, n_parameters) for table in tables]
    rules, count = [], max(_MOST_EXACT // len(shares), _LEAST_NODES)
    for table in tables:
        ends = np.union1d(times, table.starts[(table.starts > 0) & (table.starts < times[-1])])
        nodes, widths = model.baseline.quadrature(table.stratum, ends)
        kept = (widths > 0) & (nodes < times[-1])
        rules.append((nodes[kept], widths[kept], _groups(widths[kept], count)))
    for start, stop in pairwise([0.0, *times]):
        risk, area = (Average.zero(model, len(shares), n_parameters) for _ in range(2))
        area.by_subject[:] = stop
        for table, so_far, (nodes, widths, group) in zip(tables, lost, rules, strict=True):
            now = _Sum(table, shares, n_parameters)
            now.add(np.array([stop]), np.ones(1), np.zeros(1, dtype=np.intp))
            now.add_to(risk, 1.0)
            if len(nodes[stretch := slice(*np.searchsorted(nodes, [start, stop]))]):
                so_far.add(nodes[stretch], widths[stretch], group[stretch])
            so_far.add_to(area, -1.0)
        yield risk, area
