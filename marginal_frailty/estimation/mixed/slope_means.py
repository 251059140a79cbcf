"""The coefficients about which the random slopes vary."""

import numpy as np

from marginal_frailty.arrays import Floats

_EXACT = 1e-14  # the share of a covariate's variance that round-off leaves


def mean_weights(covariates: Floats, values: Floats) -> Floats:
    """Return how far (p, n) covariates move with each of (k, n) effects' values, as (k, p).

    Names cannot tell that ``age`` is the mean slope of ``I(age - 60)``. So each covariate that is
    a linear function of the values is found by regression, and any other has weights of 0.
    """
    weights, slopes = np.zeros((len(values), len(covariates))), np.ptp(values, axis=1) > 0
    if not (slopes.any() and len(covariates)):
        return weights
    scale = values[slopes].std(axis=1, keepdims=True)
    z = (values[slopes] - values[slopes].mean(axis=1, keepdims=True)) / scale
    x = covariates - covariates.mean(axis=1, keepdims=True)
    found, _, rank, _ = np.linalg.lstsq(z.T, x.T, 1e-10)
    # With an effect for every category, each is an intercept there, and none is a slope.
    if rank == len(z):
        exact = ((x - found.T @ z) ** 2).sum(axis=1) <= _EXACT * (x**2).sum(axis=1)
        counts = found**2 > _EXACT * x.var(axis=1)
        weights[slopes] = np.where(exact & counts, found / scale, 0.0)
    return weights
