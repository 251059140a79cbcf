"""Frames that stand in for imputations. Arithmetic fills them, so that R can make the same."""

import numpy as np

from marginal_frailty import MarginalFrailtyFitter, datasets
from tests.helpers import quiet

EYES = datasets.load_retinopathy()
ROW = np.arange(len(EYES))
FRAMES = [
    EYES.assign(risk=np.where(ROW % 10 < 3, 6 + (ROW * k + ROW // 7) % 7, EYES["risk"]))
    for k in range(1, 6)
]
CLUSTER_DF = 196


def fit(df, formula="trt + risk", fitter=MarginalFrailtyFitter, cluster_col="id", **options):
    with quiet():
        return fitter().fit(df, "futime", "status", cluster_col, formula=formula, **options)


def fits(frames=FRAMES[:3], *args, **options):
    return [fit(frame, *args, **options) for frame in frames]


def by_hand(estimates, errors, complete_df=CLUSTER_DF):
    """Return the estimate, its error and Barnard and Rubin's degrees of freedom."""
    m = len(estimates)
    between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + between
    old = (m - 1) * (total / between) ** 2
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - between / total)
    return np.mean(estimates, axis=0), np.sqrt(total), old * observed / (old + observed)
