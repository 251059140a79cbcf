import warnings
from contextlib import contextmanager

import numpy as np
from lifelines.exceptions import StatisticalWarning

from marginal_frailty import MarginalFrailtyFitter, simulate


@contextmanager
def quiet():
    """Silence advice, such as that on few clusters. Convergence warnings still fail a test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        yield


def loud_fit(df, cluster_col="cluster", *, fitter=None, **options):
    return MarginalFrailtyFitter(**fitter or {}).fit(df, "time", "event", cluster_col, **options)


def fit(df, cluster_col="cluster", **options):
    with quiet():
        return loud_fit(df, cluster_col, **options)


def small_sample(n_clusters=60, seed=1, **options):
    return simulate(n_clusters, cluster_size=(1, 2, 3, 5), seed=seed, **options)


def assert_same_fit(one, other, rtol=1e-5):
    for name in ("params_", "standard_errors_", "rho_", "log_likelihood_"):
        np.testing.assert_allclose(
            getattr(one, name), getattr(other, name), rtol, 1e-7, err_msg=name
        )
