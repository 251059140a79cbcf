"""The subdistribution written out with a table of rows by event times. It shares no code."""

import numpy as np
import pandas as pd

from marginal_frailty import MarginalFrailtyFitter
from marginal_frailty.fitters.fit_arguments import FitArguments
from marginal_frailty.fitters.subdistribution_arguments import fit_subdistribution
from tests.helpers import quiet

NAMES = ["x", "b"]


def sample(n=90, seed=0, decimals=None):
    """Draw two causes, with censoring that depends on ``site``, and pairs that share a frailty."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"x": rng.normal(size=n), "b": rng.integers(2, size=n)})
    df = df.assign(cluster=np.arange(n) // 3, site=rng.integers(3, size=n))
    frailty = rng.gamma(2.0, 0.5, n)[df["cluster"]]
    rates = [0.3 + 0.5 * df["site"], frailty * np.exp(0.8 * df["x"] - 0.5 * df["b"]), frailty]
    times = rng.exponential(size=(3, n)) / np.array(rates)
    time = times.min(axis=0) if decimals is None else times.min(axis=0).round(decimals)
    return df.assign(
        time=time,
        cause=times.argmin(axis=0),
        ward=rng.integers(2, size=n),
        weight=rng.uniform(0.5, 2.0, n),
    )


def fit(df, cluster_col="cluster", *, fitter=None, censoring_strata=None, **options):
    model = MarginalFrailtyFitter(**{"margins": "hazards", **(fitter or {})})
    unset = "order_col strata weights_col entry_col rho robust initial_point timeline fit_options"
    defaults = dict.fromkeys([*unset.split(), "frailty_variance"]) | {
        "corr": "independence",
        "formula": " + ".join(NAMES),
        "likelihood": "pairwise",
        "solver": "auto",
        "small_sample": False,
        "show_progress": False,
        "frailty": "exponential",
    }
    arguments = FitArguments(
        margins=model.margins,
        df=df,
        event_col="cause",
        cluster_col=cluster_col,
        **defaults | options,
    )
    with quiet():
        fit_subdistribution(model, arguments, "time", [1, 0, 2], censoring_strata)
    return model


class Dense:
    """Each row's log-likelihood as a function of (beta, log jumps) and of all the weights."""

    def __init__(self, df, r, strata=None, censoring_strata=None, weights_col=None):
        self.df, self.r, self.z = df, r, df[NAMES].to_numpy(float)
        time, self.cause = df["time"].to_numpy(), df["cause"].to_numpy()
        stratum, group = (df[x].to_numpy() if x else 0 * time for x in (strata, censoring_strata))
        self.weights = df[weights_col].to_numpy() if weights_col else np.ones(len(df))
        self.steps = sorted(set(zip(stratum[self.cause == 1], time[self.cause == 1], strict=True)))
        owner, at = np.array(self.steps).T
        self.own = stratum[:, None] == owner
        self.until = self.own & (at <= time[:, None])
        self.jumps_at = self.own & (at == time[:, None]) & (self.cause == 1)[:, None]
        self.cumulate = (owner[:, None] == owner) & (at[:, None] <= at)
        kind, ends = np.array(sorted({*zip(group, time, strict=True)})).T
        alike = group[:, None] == kind
        self.leaves = alike & (time[:, None] == ends) & (self.cause == 0)[:, None]
        self.at_risk = self.leaves | alike & (time[:, None] > ends)
        self.since = alike & (time[:, None] <= ends)
        self.before = ends[:, None] < at
        self.members = (df["cluster"].to_numpy() == df["cluster"].unique()[:, None]) * 1.0

    def point(self, model):
        scale = np.exp(-np.average(self.z, axis=0) @ model.params_.to_numpy())
        table = model.baseline_hazard_
        jumps = [table.iloc[:, int(owner)][time] * scale for owner, time in self.steps]
        return np.append(model.params_, np.log(jumps))

    def hazard(self, u):
        return np.log(1 + self.r * u) / self.r if self.r else u

    def risk_weights(self, weights):
        """Return 1 until a row's own time, and then G(t-) / G(T-) after a competing event."""
        staying = 1 - (weights @ self.leaves) / np.maximum(weights @ self.at_risk, 1e-300)
        later = np.exp((self.since * np.log(np.maximum(staying, 1e-300))) @ self.before)
        return np.where(self.until, 1.0, later * self.own * (self.cause == 2)[:, None])

    def by_row(self, x, at_risk):
        predictor, jumps = self.z @ x[:2], np.exp(x[2:])
        u, rise = (
            np.outer(np.exp(predictor), jumps @ self.cumulate),
            np.outer(np.exp(predictor), jumps),
        )
        events = (self.jumps_at * (np.log(rise) - np.log(1 + self.r * u))).sum(axis=1)
        return events - (at_risk * (self.hazard(u) - self.hazard(u - rise))).sum(axis=1)

    def row_scores(self, x, weights):
        at_risk = self.risk_weights(weights)
        steps = 1e-30j * np.eye(len(x))
        return np.array([self.by_row(x + h, at_risk).imag * 1e30 for h in steps]) * weights

    def row_information(self, x):
        w = self.weights
        steps = 1e-5 * np.eye(len(x))
        return (
            np.array([self.row_scores(x - h, w) - self.row_scores(x + h, w) for h in steps]) / 2e-5
        )

    def cluster_scores(self, x):
        """Return the slope of the whole score in each cluster's weight, with G estimated again."""
        w = self.weights
        changes = [
            self.row_scores(x, w + h) - self.row_scores(x, w - h) for h in 1e-5 * self.members * w
        ]
        return np.sum(changes, axis=2).T / 2e-5
