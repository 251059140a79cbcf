"""The bootstrap of all the causes together."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import pandas as pd

from marginal_frailty.competing.cause_summary import stacked
from marginal_frailty.results.bootstrap.replicates import BootstrapResult


def by_cause(
    causes: Sequence[Hashable], found: Sequence[BootstrapResult], *, of_statistic: bool
) -> BootstrapResult:
    """Label the causes' replicates by cause first. A statistic is that of them all."""

    def side_by_side(name: str) -> pd.DataFrame:
        return stacked(causes, [getattr(each, name).T for each in found]).T

    def one_below_another(name: str) -> pd.DataFrame:
        return stacked(causes, [getattr(each, name) for each in found])

    variances = pd.DataFrame(dict(enumerate(each.frailty_variance for each in found)))
    result = replace(
        found[0],
        rho=side_by_side("rho"),
        correlation_summary=one_below_another("correlation_summary"),
        frailty_variance=variances.set_axis(pd.Index(causes, name="cause"), axis=1),
        frailty_summary=one_below_another("frailty_summary"),
    )
    if of_statistic:
        return result
    return replace(result, params=side_by_side("params"), summary=one_below_another("summary"))
