"""H as a short sum of products: a function of the linear predictor times one of Lambda."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct

from marginal_frailty.arrays import Floats, Ints, rows_by_group
from marginal_frailty.model.margin import Margin

_WIDEST_PANEL = 12.0
_TOLERANCE = 1e-12  # of a Chebyshev coefficient that is left out, relative to the largest
_MOST_NODES, _PROBES = 128, 32


@dataclass(frozen=True)
class Node:
    """H of some rows is the sum over their nodes of ``loading * H(ratio * Lambda)``."""

    rows: Ints | slice
    loading: Floats
    ratio: float


def nodes(margin: Margin, predictor: Floats, cumulative: Floats) -> Iterator[Node]:
    """Yield nodes that give H and its derivatives, at each predictor and value of Lambda."""
    if margin.memoryless:
        yield Node(slice(None), np.exp(predictor), 1.0)
        return
    low, width = predictor.min(), np.ptp(predictor)
    panels: list[Ints] | list[slice] = [slice(None)]
    if width > _WIDEST_PANEL:
        panels = rows_by_group(((predictor - low) // _WIDEST_PANEL).astype(np.intp))
    least = cumulative.min(where=cumulative > 0, initial=1.0)
    probes = np.linspace(np.log(least), np.log(cumulative.max(initial=least)), _PROBES)
    for rows in panels:
        yield from _interpolate(margin, rows, predictor[rows], probes)


def _interpolate(margin: Margin, rows: Ints | slice, x: Floats, probes: Floats) -> Iterator[Node]:
    """Use the barycentric formula on ``H / sqrt(u)``, which keeps digits at both extremes."""
    middle, half = (x.max() + x.min()) / 2.0, np.ptp(x) / 2.0
    count = _count(margin, middle + probes, half)
    places = chebyshev.chebpts1(count)
    signs = (-1.0) ** np.arange(count) * np.sqrt(1.0 - places**2)
    place = (x - middle) / (half or 1.0)
    place[np.isin(place, places)] += 1e-15  # the formula divides by the distance to each node
    total = sum(sign / (place - node) for sign, node in zip(signs, places, strict=True))
    scale = np.exp((x - middle) / 2.0) / total
    for sign, node in zip(signs * np.exp(-half * places / 2.0), places, strict=True):
        yield Node(rows, scale / (place - node) * sign, float(np.exp(middle + half * node)))


def _count(margin: Margin, middles: Floats, half: float) -> int:
    """Return the nodes that the slope of H needs, within ``half`` of some values of ``log u``."""
    offset = half * chebyshev.chebpts1(_MOST_NODES)
    log_u = middles[:, None] + offset
    log_slope = margin.log_slope(np.exp(log_u)) + log_u - offset / 2.0
    series = np.abs(dct(np.exp(log_slope - log_slope.max(axis=1, keepdims=True))))
    needed = ~(series <= _TOLERANCE * series.max(axis=1, keepdims=True)).all(axis=0)
    return int(np.flatnonzero(needed)[-1]) + 1
