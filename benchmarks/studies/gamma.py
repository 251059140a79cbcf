"""Bias, coverage and the size of the tests with gamma frailties, in two stages.

Run ``python -m benchmarks.studies.gamma``.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from benchmarks import study
from benchmarks.studies.designs import TRUTH, coefficient_columns, members
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, correlation, simulate
from marginal_frailty.model.correlated_gamma import Gamma


def censoring_for(share: float, margins: str) -> float:
    """Return the mean of exponential censoring times that leaves this share of events."""
    times = simulate(2000, margins=margins, censoring=None, follow_up=np.inf, seed=0)["time"]
    return brentq(lambda mean: np.exp(-times / mean).mean() - share, 1e-3, 1e3)


def sample(
    rng: np.random.Generator,
    n: int,
    size: int,
    events: float,
    variance: float,
    truth: Any,
    margins: str = "odds",
    corr: Any = "exchangeable",
    **options: Any,
) -> dict[str, float]:
    df = members(n, place=range(size)).assign(kind=lambda df: df["cluster"] % 2)
    design = {"corr": corr, "rho": truth, "frailty_variance": variance, "margins": margins}
    df = simulate(
        df, censoring=censoring_for(events, margins), follow_up=np.inf, seed=rng, **design
    )
    model = MarginalFrailtyFitter(margins=margins).fit(
        df, "time", "event", "cluster", corr, formula="z1 + z2", frailty="gamma", **options
    )
    table, own = model.correlation_summary, model.frailty_summary.iloc[0]
    rho = pd.Series(truth, table.index).to_numpy(float)
    tau = Gamma(variance).kendall_tau(rho)
    # The margin only absorbs round-off where the truth is on a bound.
    covers = (table["kendall tau lower 95%"] - 1e-9 <= tau) & (
        tau <= table["kendall tau upper 95%"] + 1e-9
    )
    found = {
        **study.coefficient_errors(model, TRUTH),
        "tau": tau.max(),
        "covers tau": covers.mean(),
    }
    if not rho.any():
        return {**found, "independence": table["p"].iloc[0] < 0.05}
    found["covers variance"] = own["variance lower 95%"] <= variance <= own["variance upper 95%"]
    if variance == 1:
        found["the paper's model"] = own["p"] < 0.05
    if len(rho) > 1 and np.ptp(rho) == 0:
        found["equal correlations"] = model.correlation_equality_test().p_value < 0.05
    return found


def _setting(n: int, size: int, events: float, variance: float, truth: Any, **more: Any) -> Row:
    return {"n": n, "size": size, "events": events, "variance": variance, "truth": truth, **more}


TWINS = correlation.ByGroup("kind")
SETTINGS = {
    "200 pairs, 70%, rho 0": _setting(200, 2, 0.7, 1, 0.0),
    "200 pairs, 70%, variance 1, rho 0.5": _setting(200, 2, 0.7, 1, 0.5),
    "200 pairs, 40%, variance 3, rho 0.7": _setting(200, 2, 0.4, 3, 0.7),
    "200 pairs, 70%, variance 8, rho 1": _setting(200, 2, 0.7, 8, 1.0),
    "200 pairs, 40%, variance 2, `rho=1`, hazards": _setting(
        200, 2, 0.4, 2, 1.0, margins="hazards", rho=1
    ),
    "200 twin pairs, 70%, variance 3, rho 0.6 in both": _setting(200, 2, 0.7, 3, 0.6, corr=TWINS),
    "2,000 twin pairs, 5%, variance 10, rho 0.35 and 0.7": _setting(
        2000, 2, 0.05, 10, {0: 0.35, 1: 0.7}, corr=TWINS
    ),
    "2,000 pairs, 40%, variance 1, rho 0.8, hazards": _setting(
        2000, 2, 0.4, 1, 0.8, margins="hazards"
    ),
    "200 AR(1) series of 5, 40%, variance 4, rho 0.8": _setting(200, 5, 0.4, 4, 0.8, corr="ar1"),
    "200 centres of 20, 5%, variance 2, rho 0.3, full": _setting(
        200, 20, 0.05, 2, 0.3, likelihood="full"
    ),
}


def other_copula(rng: np.random.Generator, family: str, tau: float) -> dict[str, float]:
    """Fit 200 clusters of three, whose margins are right and whose dependence is not gamma."""
    df = simulate(200, cluster_size=3, seed=rng)
    if family == "Gaussian":
        r = np.sin(np.pi * tau / 2)
        shared, own = rng.standard_normal(200)[df["cluster"]], rng.standard_normal(600)
        survival = ndtr(np.sqrt(r) * shared + np.sqrt(1 - r) * own)
    else:
        # Kanter's representation of a positive stable frailty.
        a, angle, shock = 1 - tau, rng.uniform(0, np.pi, 200), rng.exponential(size=200)
        stable = np.sin(a * angle) / np.sin(angle) ** (1 / a)
        stable *= (np.sin(tau * angle) / shock) ** (tau / a)
        survival = np.exp(-((rng.exponential(size=600) / stable[df["cluster"]]) ** a))
    u = (1 / survival - 1) / np.exp(df[list(TRUTH)] @ pd.Series(TRUTH))
    failure, end = (1.5 * u) ** (2 / 3), rng.exponential(3.64, 600)
    df = df.assign(time=np.minimum(failure, end), event=failure <= end)
    model = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", frailty="gamma")
    return study.coefficient_errors(model, TRUTH)


COPULAS = {
    f"{family}, tau {tau}": {"family": family, "tau": tau}
    for family in ("Gaussian", "Gumbel")
    for tau in (0.4, 0.8)
}


def _columns(group: pd.DataFrame) -> Row:
    variance = group["covers variance"]
    return {
        "Tau": f"{group['tau'].mean():.2f}",
        **coefficient_columns(group),
        "Covers tau": study.rate(group["covers tau"], 93, 100),
        "Covers variance": study.mean_and_error(variance.fillna(0)) if variance.count() else "",
    }


if __name__ == "__main__":
    runner = study.Study(__file__, 1000)
    results = runner.run(sample, SETTINGS)
    runner.report("gamma", study.table(results, "Clusters, events, truth", _columns))
    sizes = [
        {"Test of": test, "Setting": name, "Rejects": study.rate(group[test], 3, 7)}
        for test in ("independence", "the paper's model", "equal correlations")
        for name, group in study.by_setting(results)
        if group[test].count()
    ]
    runner.report("gamma tests", sizes)
    results = runner.run(other_copula, COPULAS)
    runner.report("copulas", study.table(results, "True copula", coefficient_columns))
