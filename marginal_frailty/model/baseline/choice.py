"""Choosing the baseline, and its knots or breakpoints, from lifelines' arguments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats, counted_quantiles, rows_by_group, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.one_or_many import read_time_argument
from marginal_frailty.messages import require_choice, require_count, warn
from marginal_frailty.model.baseline.pieces import Pieces
from marginal_frailty.model.baseline.shape import ByStratum, Shape, Shapes, Undetermined
from marginal_frailty.model.baseline.spline import Spline
from marginal_frailty.model.baseline.weibull import Weibull

# A default baseline gains a parameter, beyond two, at each of these numbers of events.
_EVENTS_FOR_MORE = [30, 100, 1_000]
_METHODS = ["breslow", "spline", "piecewise", "weibull"]
_APART = 1e-6  # the least distance between two knots, as a share of the later one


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
            require_choice("baseline_estimation_method", method, _METHODS)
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

    @property
    def is_open(self) -> bool:
        """Whether the knots or breakpoints are left to the library."""
        return self.knots is None and self.breakpoints is None

    def shapes(
        self,
        observations: Observations,
        *,
        counts: bool,
        most: int | None = None,
        only_choice: bool = False,
    ) -> Iterator[Shapes]:
        """Yield the smooth shapes to try, best first.

        Unless knots were given, they lie at quantiles of the event times: first of all strata
        together, and then of each. Unless their number was given, ever fewer are tried, starting
        from no more than ``most``. With ``only_choice``, a Weibull advises no other baseline.
        """
        if self.method == "weibull":
            seen = observations.events & (observations.durations > 0)
            weights = observations.row_counts(weights_are_counts=counts)[seen]
            yield Weibull.around(observations.durations[seen], weights, only_choice=only_choice)
            return
        origins = observations.first_entries
        if self.knots is not None:
            yield self._build(_after_entry(self.knots, origins), origins)
            return
        if self.breakpoints is not None:
            yield self._build([self.breakpoints] * len(origins), origins)
            return
        events = observations.events
        weights = (observations.row_weights if counts else np.ones(len(events)))[events]
        times, stratum = observations.durations[events], observations.stratum[events]
        fewest = np.bincount(stratum, weights).min(initial=np.inf)
        if observations.lower is not None:
            times = np.append(times, observations.lower[events])
            weights, stratum = np.tile(weights, 2), np.tile(stratum, 2)
        inside = times > origins[stratum]
        times, weights, stratum = times[inside], weights[inside], stratum[inside]
        pooled, least = _tally(times, weights), self.n_knots or 1 + (self.method == "spline")
        if self.method == "spline" and len(pooled[0]) < least:
            raise Undetermined(
                f"A spline with {least} knots needs as many distinct positive times of events, "
                f"but there are {len(pooled[0])}. Use {'fewer knots, or ' * (least > 2)}"
                "baseline_estimation_method='piecewise'."
            )
        default = 2 + int(np.searchsorted(_EVENTS_FOR_MORE, fewest, "right"))
        place = _knots if self.method == "spline" else _breakpoints
        first = self.n_knots or max(min(default, len(pooled[0]), most or default), least)
        for count in range(first, least - 1, -1):
            shared = place(*pooled, count, origins.min())
            if (shared > origins.max()).all():
                yield self._build([shared] * len(origins), origins)
            if len(origins) > 1:
                own = [shared - origins.min() + origin for origin in origins]
                for rows in rows_by_group(stratum):
                    index, tally = stratum[rows[0]], _tally(times[rows], weights[rows])
                    if len(tally[0]) >= count:
                        found = place(*tally, count, origins[index])
                        own[index] = found if len(found) == len(shared) else own[index]
                yield self._build(own, origins)

    def _build(self, places: list[Floats], origins: Floats) -> Shapes:
        kind = Spline if self.method == "spline" else Pieces
        shapes: list[Shape] = list(map(kind, places, origins.tolist()))
        alike = not np.ptp(origins) and not np.ptp(places, axis=0).any()
        return shapes[0] if alike else ByStratum(shapes)

    def within(self, end: float) -> list["BaselineChoice"]:
        """Return the choices that may suit follow-up up to ``end``, the closest to this first."""
        default = BaselineChoice(self.method, None, None, None)
        if self.breakpoints is not None:
            return [replace(self, breakpoints=self.breakpoints[self.breakpoints < end]), default]
        return [self, default] if self.n_knots else [default]


def _after_entry(knots: Floats, origins: Floats) -> list[Floats]:
    """Return each stratum's knots, with any before its origin spread out up to the next."""
    places = []
    for origin in origins:
        later = knots[knots > origin * (1.0 + _APART)]
        later = later if len(later) else origin + knots[-1:]
        moved = np.linspace(origin, later[0], len(knots) - len(later) + 2)[1:-1]
        places.append(np.append(moved, later))
    # Two knots give the same model wherever they lie.
    if len(knots) > 2 and (last := places[origins.argmax()])[0] != knots[0]:
        warn(
            f"A spline starts at its stratum's first entry, here {origins.max():g}, and knots "
            f"cannot lie before that. They were moved to {', '.join(f'{x:.4g}' for x in last)}. "
            "Give later knots, or leave them out."
        )
    return places


def _tally(times: Floats, weights: Floats) -> tuple[Floats, Floats]:
    distinct, codes = np.unique(times, return_inverse=True)
    return distinct, sum_by(codes, weights, len(distinct))


def _breakpoints(distinct: Floats, weights: Floats, n_pieces: int, origin: float) -> Floats:
    shares = np.arange(1, n_pieces) / n_pieces
    cuts = distinct[np.searchsorted(np.cumsum(weights), shares * weights.sum())]
    return np.unique(cuts[cuts < distinct.max(initial=origin)])


def _knots(distinct: Floats, weights: Floats, count: int, origin: float) -> Floats:
    shares = np.linspace(0.05, 0.95, count)
    knots = counted_quantiles(distinct, weights, shares)
    # Where times repeat so much that two knots would meet, each counts once.
    apart = (np.diff(knots) > _APART * (knots[1:] - origin)).all()
    return knots if apart else np.quantile(distinct, shares)


def _read_places(argument: str, values: Any, least: int) -> Floats | None:
    if values is None:
        return None
    places = np.sort(read_time_argument(argument, values)) if np.size(values) else np.empty(0)
    if len(places) < least:
        raise ValueError(
            f"{argument} needs at least {least} times: the outer two are the boundary."
        )
    if (places == 0).any() or (np.diff(places) <= _APART * places[1:]).any():
        raise ValueError(f"{argument} must be distinct positive times, not {places.tolist()}.")
    return places
