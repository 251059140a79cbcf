"""Sums over all the pairs of large groups, without visiting the pairs.

A pair's term is a smooth function of one number for each member, its position. The function is
evaluated on a grid of Chebyshev nodes and interpolated, so a member's sum over its partners needs
only its group's sums of the Chebyshev polynomials.

The terms that are summed here have no singularity within pi of the real line, whatever rho is. That
fixes how many nodes a panel of a given width needs. The singularities also end at a known position,
the knee, so panels can widen beyond it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.sparse import csr_array

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.model.chebyshev_nodes import Chebyshev
from marginal_frailty.threads import ordered_map

# The width of a panel, and its nodes. Both rules interpolate to about 1e-11. The first costs less
# for each row, and the second needs fewer nodes for a long range.
_NARROW_RULE, _WIDE_RULE = (1.0, 10), (4.0, 22)
_LONG_RANGE, _WIDEST_PANEL = 24.0, 8.0
_PAIRS_PER_PASS = 16_384
_LEAST_POSITION = 1e-100  # so that a term may be divided by two positions

# Takes the positions of members and of their partners, and whether each side has events. Returns
# several quantities for each pair, as (q, pairs).
PairFunction = Callable[[Floats, Floats, bool, bool], Floats]


@dataclass(frozen=True)
class Share:
    """The correlation ``factor * rho[parameter]``, and the sign of the pairs' terms at it."""

    parameter: int
    factor: float = 1.0
    sign: float = 1.0


@dataclass(frozen=True)
class LargeGroups:
    """Groups whose pairs all count at one correlation.

    Groups that lie within larger ones have a second share, which takes back what the larger ones
    counted for the same pairs.
    """

    rows: Ints  # those with events come first
    group: Ints  # of each of those rows, counted from 0
    n_events: int
    shares: tuple[Share, ...]
    inner: Ints  # rows with one code here have a closer correlation of their own

    @classmethod
    def of(
        cls, rows: Ints, group: Ints, events: Bools, shares: tuple[Share, ...], inner: Ints
    ) -> "LargeGroups":
        """Pick some ``rows``, from arrays that cover all of them."""
        rows = np.concatenate([rows[events[rows]], rows[~events[rows]]])
        codes = np.cumsum(np.bincount(group[rows]) > 0) - 1
        return cls(rows, codes[group[rows]], int(events[rows].sum()), shares, inner[rows])

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.group)


@dataclass(frozen=True)
class _Table:
    """A function's Chebyshev coefficients, for members in some cells and partners in any."""

    cells: slice
    apart: Floats  # (partners' nodes, members' nodes), zero where both share a cell
    together: Floats  # (cells, partners' nodes, members' nodes) where they do


class Grid:
    """The rows of large groups, placed in cells: a panel of positions, with or without an event."""

    def __init__(self, groups: LargeGroups, position: Floats, knee: float, threads: int) -> None:
        self._groups, self._threads = groups, threads
        self._position = position = np.maximum(position, _LEAST_POSITION)
        top = float(position.max())
        width, self._order = _NARROW_RULE if min(top, knee) <= _LONG_RANGE else _WIDE_RULE
        edges = _edges(top, knee, width)
        middle, radius = (edges[1:] + edges[:-1]) / 2.0, np.diff(edges) / 2.0
        # Edges are whole numbers, so a table replaces the search.
        panel = np.repeat(np.arange(len(middle)), np.diff(edges))[position.astype(np.intp)]
        place = (position - middle[panel]) / radius[panel]
        panel[groups.n_events :] += len(middle)
        occupied = np.bincount(panel, minlength=2 * len(middle)) > 0
        used, self._event_cells = np.flatnonzero(occupied), int(occupied[: len(middle)].sum())
        chebyshev, used = Chebyshev(self._order), used % len(middle)
        self._nodes = middle[used, None] + radius[used, None] * chebyshev.nodes
        self._to_coefficients = chebyshev.to_series
        slot = groups.group * len(used) + (np.cumsum(occupied) - 1)[panel]
        counts = np.bincount(slot, minlength=len(groups.sizes) * len(used))
        # A row's term with itself may dwarf those with its partners, so it could not be subtracted
        # accurately. That happens only to a row that is alone in its cell, which skips the cell.
        self._shared_cell = (counts > 1).reshape(-1, len(used))
        self._has_company = counts[slot] > 1
        self._basis = _basis(place, slot, len(counts), self._order)
        self._transposed = self._basis.T

    def sum_over_partners(
        self, function: PairFunction, *, last_as_matrix: bool = False
    ) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Return each row's sums of a function over its partners, as (q, rows).

        With ``last_as_matrix`` the last quantity is not summed. It is the matrix with which the
        second result multiplies a vector.
        """
        own = self._with_themselves(function)
        q, moments = len(own) - last_as_matrix, self._moments(np.ones(own.shape[1]))
        fields, kept = np.empty((q, *moments.shape)), []
        for tables in self._tabulate(function):
            for field, table in zip(fields, tables[:q], strict=True):
                self._apply(table, moments, field)
            kept += tables[q:]
        sums = np.empty((q, own.shape[1]))
        at_rows = ordered_map(lambda field: self._basis @ field.ravel(), fields, self._threads)
        for index, values in enumerate(at_rows):
            np.subtract(values, own[index], out=sums[index])
        diagonal = own[-1].copy()

        def multiply(x: Floats) -> Floats:
            weighted = self._moments(x)
            field = np.empty_like(weighted)
            for table in kept:
                self._apply(table, weighted, field)
            result: Floats = self._basis @ field.ravel()
            result -= diagonal * x
            return result

        return sums, multiply

    def _moments(self, x: Floats) -> Floats:
        """Return the sums of ``x`` times each polynomial, as (groups, cells, polynomials)."""
        return np.asarray(self._transposed @ x).reshape(-1, *self._nodes.shape)

    def _apply(self, table: _Table, moments: Floats, field: Floats) -> None:
        """Write the coefficients of the sum over a group, for members in the table's cells."""
        total = moments.reshape(len(moments), -1) @ table.apart
        near = (moments[:, table.cells].swapaxes(0, 1) @ table.together).swapaxes(0, 1)
        near *= self._shared_cell[:, table.cells, None]
        np.add(total.reshape(near.shape), near, out=field[:, table.cells])

    def _tabulate(self, function: PairFunction) -> Iterator[list[_Table]]:
        """Yield a table of each quantity, for a few of the members' cells at a time."""
        nodes, order, transform = self._nodes, self._order, self._to_coefficients
        step = max(4 * _PAIRS_PER_PASS // (nodes.size * order), 1)
        kinds = list(_passes(self._event_cells, len(nodes), len(nodes)))
        for cells, event in _passes(self._event_cells, len(nodes), step):
            own, parts = nodes[cells].ravel(), []
            for others, other_event in kinds:
                partners = nodes[others].ravel()
                members = np.tile(own, len(partners))
                parts.append(function(members, partners.repeat(len(own)), event, other_event))
            values = np.hstack(parts)
            # Callers refuse real pairs that overflow, so no pair reads these entries.
            values[~np.isfinite(values)] = 0.0
            values = (values.reshape(-1, order) @ transform.T).reshape(-1, order, len(own))
            values = (transform @ values).reshape(-1, len(nodes), order, len(own) // order, order)
            index, tables = np.arange(len(own) // order), []
            for each in values:
                together = each[index + cells.start, :, index]
                each[index + cells.start, :, index] = 0.0
                tables.append(_Table(cells, each.reshape(nodes.size, -1).copy(), together))
            yield tables

    def _with_themselves(self, function: PairFunction) -> Floats:
        """Return the terms of rows paired with themselves, which the sums over groups include."""

        def evaluate(part: tuple[slice, bool]) -> Floats:
            rows, event = part
            position = self._position[rows]
            return np.where(self._has_company[rows], function(position, position, event, event), 0)

        parts = _passes(self._groups.n_events, len(self._position), _PAIRS_PER_PASS)
        return np.hstack(list(ordered_map(evaluate, parts, self._threads)))


def _passes(n_events: int, size: int, step: int) -> Iterator[tuple[slice, bool]]:
    """Yield slices of things whose first ``n_events`` have events, and whether a slice has."""
    for low, high, event in ((0, n_events, True), (n_events, size, False)):
        for start in range(low, high, step):
            yield slice(start, min(start + step, high)), event


def _edges(top: float, knee: float, width: float) -> Ints:
    """Cover the positions with panels. The same rho gives the same panels, whatever the range."""
    edges = [0]
    while edges[-1] <= top:
        beyond = edges[-1] - np.ceil(knee)
        edges.append(edges[-1] + int(np.clip(beyond / 2.0, width, _WIDEST_PANEL)))
    return np.array(edges)


def _basis(place: Floats, slot: Ints, n_slots: int, order: int) -> csr_array:
    """Return the polynomials of each row's place in its panel, in the columns of its slot."""
    n = len(place)
    kind: Any = np.int32 if max(n, n_slots) * order < 2**31 else np.int64
    values = np.empty((n, order))
    for start in range(0, n, _PAIRS_PER_PASS // 4):
        rows = slice(start, start + _PAIRS_PER_PASS // 4)
        values[rows] = chebvander(place[rows], order - 1)
    columns = (slot * order).astype(kind)[:, None] + np.arange(order, dtype=kind)
    starts = np.arange(0, (n + 1) * order, order, dtype=kind)
    return csr_array((values.ravel(), columns.ravel(), starts), (n, n_slots * order))


def knee_of(correlation: float, variance: float = 1.0) -> float:
    """Return the variance times H beyond which a pair's term has no singularity."""
    return float(np.log((1.0 + variance) / (1.0 - correlation))) if correlation < 1 else np.inf
