"""The reference distribution of a robust score statistic."""

import numpy as np
from scipy.special import betainc, chdtrc

from marginal_frailty.estimation.fitted.test_outcome import Test


def refer_score(name: str, statistic: float, df: int, n_clusters: float) -> Test:
    """Return the test of a score statistic whose variance is the clusters' uncentred squares.

    It cannot exceed the number of clusters, so chi-squared would reject too seldom. Its share of
    that number is beta distributed if the scores are normal. With one degree of freedom the bound
    does the work of a t quantile, and chi-squared is the more accurate.
    """
    if df == 1:
        return Test(name, statistic, df, float(chdtrc(df, statistic)))
    if n_clusters <= df:
        return Test(name, np.nan, df, np.nan)
    a, b = df / 2.0, (n_clusters - df) / 2.0
    p = betainc(b, a, np.maximum(1.0 - statistic / n_clusters, 0.0))
    return Test(name, statistic, df, float(p), f"{n_clusters:.0f} times beta({a:.10g}, {b:.10g})")
