"""Choosing the baseline, and its knots or breakpoints, from lifelines' arguments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.data.arguments import read_time_argument
from marginal_frailty.data.observations import Observations
from marginal_frailty.messages import require_choice, require_count
from marginal_frailty.model.baseline.pieces import Pieces
from marginal_frailty.model.baseline.shape import Shape
from marginal_frailty.model.baseline.spline import Spline

# A default baseline gains a parameter, beyond two, at each of these numbers of events.
_EVENTS_FOR_MORE = [30, 100, 1_000]


@dataclass(frozen=True)
class BaselineChoice:
    """The checked arguments."""

    method: str
    n_knots: int | None  # all of them, the outer two included
    knots: Floats | None
    breakpoints: Floats | None

    @classmethod
    def read(
        cls,
        method: Any,
        n_baseline_knots: Any,
        knots: Any,
        breakpoints: Any,
        default: str = "breslow",
    ) -> "BaselineChoice":
        """Refuse any argument that the method, or else the ``default``, would not use."""
        if method is not None:
            require_choice("baseline_estimation_method", method, ["breslow", "spline", "piecewise"])
        method = method or default
        given = {"n_baseline_knots": n_baseline_knots, "knots": knots, "breakpoints": breakpoints}
        for name, value in given.items():
            if value is not None and method != (
                own := "piecewise" if name == "breakpoints" else "spline"
            ):
                raise ValueError(
                    f"{name} needs baseline_estimation_method={own!r}, not {method!r}."
                )
        if n_baseline_knots is not None:
            require_count("n_baseline_knots", n_baseline_knots)
            if knots is not None:
                raise ValueError("n_baseline_knots cannot be combined with knots. Give one.")
        # lifelines places one knot more than it is asked for.
        count = None if n_baseline_knots is None else n_baseline_knots + 1
        return cls(
            method,
            count,
            _read_places("knots", knots, 2),
            _read_places("breakpoints", breakpoints, 0),
        )

    def shape(self, observations: Observations, *, counts: bool) -> Shape | None:
        """Return None for steps. Unless they were given, knots lie at quantiles of the events."""
        if self.method == "breslow":
            return None
        if self.knots is not None:
            return Spline(self.knots)
        if self.breakpoints is not None:
            return Pieces(self.breakpoints)
        events = observations.events
        weights = (observations.row_weights if counts else np.ones(len(events)))[events]
        fewest = np.bincount(observations.stratum[events], weights).min(initial=np.inf)
        times = observations.durations[events]
        if observations.lower is not None:
            times, weights = np.append(times, observations.lower[events]), np.tile(weights, 2)
        distinct, codes = np.unique(times[times > 0], return_inverse=True)
        weights = sum_by(codes, weights[times > 0], len(distinct))
        count = self.n_knots or min(
            2 + int(np.searchsorted(_EVENTS_FOR_MORE, fewest, "right")), len(distinct)
        )
        if self.method == "piecewise":
            shares = np.arange(1, count) / max(count, 1)
            cuts = distinct[np.searchsorted(np.cumsum(weights), shares * weights.sum())]
            return Pieces(np.unique(cuts[cuts < distinct.max(initial=0.0)]))
        if len(distinct) < max(count, 2):
            raise ValueError(
                f"A spline with {max(count, 2)} knots needs as many distinct positive times of "
                f"events, but there are {len(distinct)}. Use fewer knots, or "
                "baseline_estimation_method='piecewise'."
            )
        shares = np.linspace(0.05, 0.95, count)
        knots = _quantiles(distinct, weights, shares)
        # Where times repeat so much that two knots would meet, each counts once.
        return Spline(
            knots if (np.diff(knots) > 1e-6 * knots[1:]).all() else np.quantile(distinct, shares)
        )


def _quantiles(distinct: Floats, counts: Floats, shares: Floats) -> Floats:
    """Return NumPy's quantiles of the values repeated by their counts."""
    passed = np.cumsum(counts)
    whole, part = np.divmod(shares * max(passed[-1] - 1.0, 0.0), 1.0)
    below, above = distinct[np.searchsorted(passed[:-1], [whole, whole + 1.0], side="right")]
    return np.asarray(below + part * (above - below))


def _read_places(argument: str, values: Any, least: int) -> Floats | None:
    if values is None:
        return None
    places = np.sort(read_time_argument(argument, values)) if np.size(values) else np.empty(0)
    if len(places) < least:
        raise ValueError(
            f"{argument} needs at least {least} times: the outer two are the boundary."
        )
    if (places == 0).any() or (np.diff(places) <= 1e-6 * places[1:]).any():
        raise ValueError(f"{argument} must be distinct positive times, not {places.tolist()}.")
    return places
