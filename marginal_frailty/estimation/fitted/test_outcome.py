"""The outcome of a test, and its reference distribution."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc


@dataclass(frozen=True)
class Test:
    """The outcome of a test."""

    name: str
    statistic: float
    df: int
    p: float
    distribution: str = "chi squared"


def refer_to_clusters(name: str, statistic: float, df: int, clusters: float) -> Test:
    """Use the chi-squared distribution or, with few ``clusters``, Hotelling's."""
    if np.isnan(clusters):
        return Test(name, np.nan, df, np.nan)
    if np.isinf(clusters):
        return Test(name, statistic, df, float(chdtrc(df, statistic)))
    left = clusters - df + 1
    p = fdtrc(df, left, statistic * left / (df * clusters)) if left > 0 else np.nan
    return Test(
        name, statistic, df, float(p), f"Hotelling's T squared ({df}, {round(clusters, 1):g})"
    )
