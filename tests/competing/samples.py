import numpy as np
import pandas as pd

from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, simulate
from tests.helpers import quiet

X = pd.DataFrame({"x": [0, 1, 1], "z": [-0.5, 0.2, 1.0], "arm": ["a", "b", "a"]})
TIMES = [0.3, 0.8, 1.5]
HAZARDS = MarginalFrailtyFitter(margins="hazards")
ODDS = MarginalFrailtyFitter()
WEIBULL = MarginalFrailtyFitter(
    margins="hazards", baseline_estimation_method="spline", knots=[0.2, 2.0]
)
PIECES = MarginalFrailtyFitter(baseline_estimation_method="piecewise", breakpoints=[0.5])


def sample(n_clusters=60, size=3, n_causes=2, seed=1, variance=1.0):
    """Each cause has its own frailties, and its own shape in time."""
    rng, n = np.random.default_rng(seed), n_clusters * size
    df = pd.DataFrame(
        {
            "cluster": np.arange(n) // size,
            "x": rng.integers(0, 2, n),
            "z": rng.normal(size=n),
            "arm": rng.choice(["a", "b"], n),
        }
    )
    times = [rng.uniform(0.5, 4.0, n)]
    for cause in range(1, n_causes + 1):
        drawn = simulate(
            df,
            coef={"x": 0.6 * (-1) ** cause, "z": 0.5 / cause},
            rho=0.7,
            frailty_variance=variance,
            margins="hazards",
            inverse_baseline=lambda u, cause=cause: (2.0 * u) ** (1.4 / cause),
            censoring=None,
            follow_up=np.inf,
            seed=rng,
        )
        times.append(drawn["time"])
    df = df.assign(time=np.min(times, axis=0), cause=np.argmin(times, axis=0), w=1.0)
    return df.assign(entry=df["time"] * rng.random(n) * (rng.random(n) < 0.3))


def in_start_stop_rows(df):
    """Split each row in two, of which the first ends in nothing."""
    df = df.assign(id=np.arange(len(df)), start=0.0, stop=df["time"])
    halves = df.assign(stop=df["time"] / 2, cause=0), df.assign(start=df["time"] / 2)
    return pd.concat(halves, ignore_index=True)


def fit(df, fitter=None, approach="cause-specific", cluster_col="cluster", **options):
    model, options = CompetingRisksFitter(fitter, approach), {"formula": "x + z"} | options
    with quiet():
        if "start" in df:
            return model.fit_time_varying(
                df, "cause", id_col="id", cluster_col=cluster_col, **options
            )
        return model.fit(df, "time", "cause", cluster_col, **options)
