"""``log Lambda`` as a natural cubic spline in log time, counted from an origin: equation (29)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from marginal_frailty.arrays import Floats
from marginal_frailty.model.baseline.shape import Evaluator, LogTerms, Shape

# Over a shorter interval in log time, a difference of the basis loses more than its slope does.
_NARROW = 1e-5
_CELLS = 8  # between two knots, in each of which the slope is bounded from below


@dataclass(frozen=True, repr=False)
class Spline(Shape):
    """The parameters are ``log Lambda`` at the knots. Beyond the outer two it is straight."""

    knots: Floats
    origin: float = 0.0

    def __repr__(self) -> str:
        return (
            f"spline{self._start}, with knots at {', '.join(f'{knot:.4g}' for knot in self.knots)}"
        )

    @property
    def anchors(self) -> Floats:
        return self.knots

    @property
    def breaks(self) -> Floats:
        return self.knots

    @cached_property
    def from_zero(self) -> Shape:
        return Spline(self.knots - self.origin)

    @cached_property
    def _log_knots(self) -> Floats:
        return np.log(self.knots - self.origin)

    @cached_property
    def _cardinal(self) -> CubicSpline:
        return CubicSpline(self._log_knots, np.eye(len(self.knots)), axis=1, bc_type="natural")

    def _basis(self, x: Floats, *, slope: bool = False) -> Floats:
        """Return the (q, m) basis at log times ``x``, or its slope."""
        inside = np.clip(x, *self._log_knots[[0, -1]])
        values = np.ascontiguousarray(self._cardinal(inside, int(slope)))
        if not slope and len(beyond := np.flatnonzero(inside != x)):
            values[:, beyond] += self._cardinal(inside[beyond], 1) * (x - inside)[beyond]
        return values

    def log_cumulative(self, times: Floats) -> Evaluator:
        started = times > self.origin
        basis = self._basis(np.log(np.where(started, times - self.origin, 1.0))) * started
        offset = np.where(started, 0.0, -np.inf)
        return lambda parameters: LogTerms(_dot(basis, parameters) + offset, basis)

    def log_jump(self, lower: Floats, upper: Floats) -> Evaluator:
        lower, upper = lower - self.origin, upper - self.origin
        exact, from_zero = lower == upper, (lower <= 0) & (lower < upper)
        x = np.log(upper)
        start = np.where(from_zero, upper, lower)
        width = np.log1p((upper - start) / start)
        top, rise = self._basis(x), self._basis(x - width / 2.0, slope=True)
        rise *= np.where(exact | from_zero, 1.0, width)
        wide = np.flatnonzero(width > _NARROW)
        rise[:, wide] = top[:, wide] - self._basis(np.log(start[wide]))

        def evaluate(parameters: Floats) -> LogTerms:
            gap = np.where(from_zero, np.inf, _dot(rise, parameters))
            history = 1.0 / np.where(exact, gap, np.expm1(gap))
            share = np.where(exact, np.log(gap) - x, -np.log1p(history))
            share[~(gap > 0)] = -np.inf
            root = np.sqrt(history * (history + ~exact))
            return LogTerms(_dot(top, parameters) + share, top + history * rise, None, root * rise)

        return evaluate

    def inverse(self, parameters: Floats, values: Floats) -> Floats:
        grid = np.linspace(self._log_knots[0], self._log_knots[-1], 4097)
        table, edges = parameters @ self._basis(grid), np.concatenate([[-np.inf], grid, [np.inf]])
        with np.errstate(all="ignore"):
            target = np.clip(np.log(values), -1e6, 1e6)
            x, cell = np.interp(target, table, grid), np.searchsorted(table, target)
            for _ in range(3):
                error = parameters @ self._basis(x) - target
                x -= error / (parameters @ self._basis(x, slope=True))
                x = np.clip(x, edges[cell], edges[cell + 1])
            return np.asarray(self.origin + np.exp(x))

    def of_unit_rate(self) -> Floats:
        return self._log_knots

    @cached_property
    def slopes(self) -> Floats:
        """The Bernstein coefficients of the slope, which is a quadratic in each cell."""
        count = len(self.knots)
        if count == 2:
            return self._basis(np.zeros(1), slope=True).T
        places = np.linspace(0, count - 1, 2 * _CELLS * (count - 1) + 1)
        rows = self._basis(np.interp(places, np.arange(count), self._log_knots), slope=True).T
        rows[1::2] = 2.0 * rows[1::2] - (rows[:-1:2] + rows[2::2]) / 2.0
        # The slope at an inner cell's end lies between its neighbours', and is flat at the outer.
        return rows[1::2]

    def fault(self, lower: Floats, upper: Floats) -> str:
        if (upper == 0).any():
            return (
                f"{(upper == 0).sum()} event(s) are at time 0, where a spline in log time has no "
                "density. Give each a small positive time or, in fit_interval_censoring, an "
                "upper bound above 0; or use baseline_estimation_method='piecewise'."
            )
        if len(upper) < len(self.knots):
            return f"{len(upper)} event(s) are too few for {len(self.knots)} knots. {self._cure}"
        return ""

    def advice(self, parameter: int) -> str:
        knot = self.knots[parameter]
        return f"the data do not determine the spline at its knot {knot:.4g}. {self._cure}"

    @property
    def _cure(self) -> str:
        if len(self.knots) == 2:
            return "No spline has fewer knots; use baseline_estimation_method='piecewise'."
        return "Use fewer knots, inside the range in which subjects both fail and survive."


def _dot(basis: Floats, parameters: Floats) -> Floats:
    if parameters.shape[1] == 1:
        return parameters[:, 0] @ basis
    return np.asarray(np.einsum("qm,qm->m", basis, parameters))
