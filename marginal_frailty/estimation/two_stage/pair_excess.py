"""The second stage's objective: how far the pairs' log-likelihood exceeds that of independence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats, Ints, sum_by
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.estimation.two_stage.excess import Excess, Request
from marginal_frailty.model.frailty import Frailty, Member
from marginal_frailty.model.jets import Value, slope_of, value_of, variable
from marginal_frailty.model.likelihood.pair_blocks import Block, Pairs

_RHO, _VARIANCE, _MARGINS = 0, 1, 2  # numbers of the jets' variables
_PAIRS_PER_PASS = 12_288  # so that a formula's many temporaries stay in the cache
_PAIRS_TO_SPLIT = 4_000


@dataclass(frozen=True)
class PairExcess:
    """Pairs of members whose margins are known."""

    frailty: Frailty
    pairs: Pairs
    correlation: PairCorrelation
    cluster: Ints
    pair_weight: Floats  # by member, the weight of every pair in its cluster
    members: Member
    entry_hazard: Floats | None
    stride: float = 1.0  # the number of pairs that each of a sample's stands for

    def sample(self, size: int, most_stride: float = np.inf) -> "PairExcess":
        """Return a stand-in with at least this many pairs, for derivatives up to the second."""
        if (stride := int(min(len(self.pairs.first) // size, most_stride))) <= 2:
            return self
        chosen, pairs = self.pairs.thinned(stride)
        return replace(self, pairs=pairs, correlation=self.correlation.take(chosen), stride=stride)

    @property
    def _channels(self) -> list[Floats]:
        every = [self.members.hazard, self.members.log_width, self.entry_hazard]
        return [each for each in every if each is not None]

    def __call__(self, request: Request) -> Excess:
        sums = _Sums(len(request.rho), len(self.cluster), len(self._channels), request.order)
        # Threads would only contend: each pass is many short steps, all under Python's lock.
        for block in self.pairs.blocks:
            self._add_block(sums, request, block)
        if request.order < 3:
            return Excess(sums.value, sums.gradient, sums.hessian)
        scores = np.array([sum_by(self.cluster, each, 0) for each in sums.scores])
        return Excess(sums.value, sums.gradient, sums.hessian, scores, sums.cross, sums.spread)

    def _passes(self, block: Block) -> Iterator[tuple[slice, Any]]:
        """Yield some pairs, and whether their members have events if that is the same for all."""
        start, stop = block.pairs.start, block.pairs.stop
        if stop - start < _PAIRS_TO_SPLIT:
            yield slice(start, stop), None
            return
        cuts = pairwise([start, start + block.two_events, start + block.any_event, stop])
        for (low, high), kind in zip(
            cuts, [(True, True), (True, False), (False, False)], strict=True
        ):
            count = -((low - high) // _PAIRS_PER_PASS)
            for a, b in pairwise(np.linspace(low, high, count + 1).astype(int)):
                yield slice(a, b), kind

    def _add_block(self, sums: "_Sums", request: Request, block: Block) -> None:
        for pairs, kind in self._passes(block):
            ends = self.pairs.first, self.pairs.second
            rows: list[Ints] = [each[pairs].astype(np.intp) for each in ends]
            with np.errstate(all="ignore"):
                terms = self._terms(request, pairs, rows, kind)
                parameter = self.correlation.parameter
                sums.add(
                    terms,
                    self.pair_weight[rows[0]] * self.stride,
                    None if parameter is None else parameter[pairs].astype(np.intp),
                    block.rows,
                    [each - block.rows.start for each in rows],
                )

    def _terms(self, request: Request, pairs: slice, rows: list[Ints], kind: Any) -> Value:
        rho, order = self._rho(request, pairs), request.order
        variance: Value = request.variance
        if request.by_variance and order:
            variance = variable(_VARIANCE, variance, order=order)
        frailty, ends, entries = replace(self.frailty, variance=variance), [], []
        for side, own in enumerate(rows):
            values: list[Value] = [each[own] for each in self._channels]
            if order > 2:
                values = [variable(_MARGINS + 2 * c + side, x) for c, x in enumerate(values)]
            if self.entry_hazard is not None:
                entries.append(Member(values.pop(), False))
            event = self.members.event[own] if kind is None else kind[side]
            ends.append(Member(values[0], event, *values[1:]))
        terms = frailty.excess(ends[0], ends[1], rho)
        return terms - frailty.excess(entries[0], entries[1], rho) if entries else terms

    def _rho(self, request: Request, pairs: slice) -> Value:
        """Return the pairs' correlations, as a function of ``x = -log(1 - parameter)``."""
        value, slope, bend = self.correlation.at(request.rho, pairs)
        if not (request.by_rho and request.order):
            return value
        parameter = self.correlation.parameter
        pace = 1.0 - request.rho[0 if parameter is None else parameter[pairs]]
        first = pace if slope is None else slope * pace
        second = -first if bend is None else bend * pace**2 - first
        return variable(_RHO, value, first, second, order=request.order)


class _Sums:
    """Adds up pairs: into the parameters, and for the sandwich into the rows."""

    def __init__(self, n_rho: int, size: int, channels: int, order: int) -> None:
        self.r, self.order = n_rho, order
        m, rows = n_rho + 1, size * (order > 2)
        self.value, self.gradient = 0.0, np.zeros(m)
        self.hessian, self.spread = np.zeros((2, m, m))
        self.scores, self.cross = np.zeros((m, rows)), np.zeros((m, channels, rows))

    def add(
        self, terms: Value, weight: Floats, parameter: Ints | None, span: slice, rows: list[Ints]
    ) -> None:
        """Add pairs whose members are at ``rows`` within a ``span`` of all the rows."""
        r, size = self.r, span.stop - span.start

        def by_parameter(values: Any) -> Any:
            values = weight * values
            return values.sum() if parameter is None else sum_by(parameter, values, r)

        def symmetric(matrix: Floats, own: Any, mixed: Any, last: Any) -> None:
            matrix[np.arange(r), np.arange(r)] += by_parameter(own)
            matrix[r, :r] += by_parameter(mixed)
            matrix[:r, r] = matrix[r, :r]
            matrix[r, r] += (weight * last).sum()

        def into_rows(target: Floats, own: Ints, of_rho: Any, of_variance: Any) -> None:
            cells = own if parameter is None else own + size * parameter
            target[:r, span] += sum_by(cells, weight * of_rho, r * size).reshape(r, size)
            target[r, span] += sum_by(own, weight * of_variance, size)

        by_rho, by_variance = slope_of(terms, _RHO), slope_of(terms, _VARIANCE)
        self.value += float((weight * value_of(terms)).sum())
        self.gradient[:r] += by_parameter(by_rho)
        self.gradient[r] += (weight * by_variance).sum()
        if self.order > 1:
            symmetric(self.hessian, *(slope_of(terms, *key) for key in [(0, 0), (0, 1), (1, 1)]))
        if self.order > 2:
            symmetric(self.spread, by_rho**2, by_rho * by_variance, by_variance**2)
            into_rows(self.scores, rows[0], by_rho, by_variance)
            for channel, side in np.ndindex(self.cross.shape[1], 2):
                own = _MARGINS + 2 * channel + side
                mixed = slope_of(terms, _RHO, own), slope_of(terms, _VARIANCE, own)
                into_rows(self.cross[:, channel], rows[side], *mixed)
