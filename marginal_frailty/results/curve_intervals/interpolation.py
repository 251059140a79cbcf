"""The variances of a long step baseline, from solves at a few of its steps."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from marginal_frailty.arrays import Floats, Ints

# The exact variances are themselves rough, the more so the fewer the events and clusters.
LEAST_STEPS, LEAST_CLUSTERS = 100_000, 30_000
_NODES, _NODES_BY_STEPS = 15, 9e6
_MOST_ERROR = 0.01  # of a variance, at a node that is left out


def interpolated(solve: Callable[[Ints], Floats], steps: Ints, spread: Floats) -> Floats:
    """Return ``solve(steps)``: by step, its covariance with the coefficients, then its variance.

    ``spread`` is the coefficients' standard errors. Both ends are exact, and nodes are added round
    any that the others do not predict.
    """
    inner = steps[1:-1]
    x = np.log(inner - steps[0]) - np.log(steps[-1] - inner)
    count = max(_NODES, int(_NODES_BY_STEPS / np.ptp(steps)))
    nodes = np.unique(np.abs(x[:, None] - np.linspace(x[0], x[-1], count)).argmin(axis=0))
    while True:
        table = solve(inner[nodes])[:, 0]
        se = np.sqrt(table[:, -1:])
        # Correlations, and the log variance.
        smooth = np.hstack([table[:, :-1] / (se * np.maximum(spread, 1e-300)), 2.0 * np.log(se)])
        others = (np.delete(np.arange(len(nodes)), each) for each in range(1, len(nodes) - 1))
        guesses = [
            CubicSpline(x[nodes[kept]], smooth[kept])(x[node])
            for kept, node in zip(others, nodes[1:-1], strict=True)
        ]
        missed = np.abs(guesses - smooth[1:-1]).max(axis=1) > _MOST_ERROR
        middles = (nodes[:-1] + nodes[1:]) // 2
        finer = np.union1d(nodes, middles[np.append(missed, False) | np.append(False, missed)])
        if len(finer) == len(nodes):
            break
        nodes = finer
    values = CubicSpline(x[nodes], smooth)(x)
    se = np.exp(values[:, -1:] / 2.0)
    first, last = solve(steps[[0, -1]])
    return np.vstack([first, np.hstack([values[:, :-1] * se * spread, se**2]), last])[:, None]
