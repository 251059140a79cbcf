"""Sums of the scaled baseline u over stretches of time, with their slopes in the parameters."""

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats, Ints, rows_by_group, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Subjects
from marginal_frailty.estimation.analysis import Analysis


def summed_u(
    analysis: Analysis,
    data: Observations | Subjects,
    chosen: Ints,
    ends: Floats,
    group: Ints,
    size: int,
) -> tuple[Floats, sparse.csr_array]:
    """Add up u over rows with (2, n) ``ends`` within groups, and give its slopes by group."""
    model, objective = analysis.model, analysis.problem.objective
    ratio, stratum = model.partial_hazard(data, chosen), data.stratum[chosen]
    # An empty stretch adds nothing, but far beyond the data its two ends would swamp the others.
    ratio = np.where(ends[1] > ends[0], ratio, 0.0)
    q = objective.basis.block_size
    u, slopes = np.zeros(len(group)), sparse.csr_array((size, objective.basis.size))
    for rows in rows_by_group(stratum):
        for sign, at in zip((-1.0, 1.0), ends[:, rows], strict=True):
            found = model.baseline.sensitivity(stratum[rows[0]], at)
            part = sign * ratio[rows] * found.value
            u[rows] += part
            read = found.value > 0
            places = (
                group[rows[read]].repeat(q),
                (q * found.block[read, None] + np.arange(q)).ravel(),
            )
            values = (part[:, None] * found.slopes)[read].ravel()
            slopes += sparse.csr_array((values, places), slopes.shape)
    z = model.centred(data, chosen) / analysis.problem.scale[:, None]
    in_border = np.zeros((size, objective.n_border))
    for column, x in enumerate(z):
        in_border[:, column] = sum_by(group, u * x, size)
    return sum_by(group, u, size), sparse.hstack([sparse.csr_array(in_border), slopes], "csr")


def own_u(analysis: Analysis, subjects: Subjects, at: Floats) -> tuple[Floats, sparse.csr_array]:
    """Return u at (times, subjects), and its slopes with one subject after another."""
    (n_times, n), path = at.shape, subjects.path
    owner = np.arange(n) if path is None else path.start_stop.subject
    start, stop = (-np.inf, np.inf) if path is None else (path.start[:, None], path.stop[:, None])
    stops = at.T[owner]
    ends = np.clip([np.full(stops.shape, -1.0), stops], start, stop).reshape(2, -1)
    group = (owner[:, None] * n_times + np.arange(n_times)).ravel()
    rows = np.arange(len(owner)).repeat(n_times)
    u, slopes = summed_u(analysis, subjects, rows, ends, group, at.size)
    return u.reshape(n, n_times).T, slopes
