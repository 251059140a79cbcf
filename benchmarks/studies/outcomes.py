"""Bias and coverage for a covariate that changes, and for events seen only at irregular visits.

Run ``python -m benchmarks.studies.outcomes``.
"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.studies.designs import coefficient_columns
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, simulate

TRUTH = {"z1": 1.2, "exposed": 0.8}
# Each baseline Lambda, and its inverse. No spline in log time equals the second.
BASELINES = {
    "power": (lambda t: t**1.5 / 1.5, lambda u: (1.5 * u) ** (2 / 3)),
    "Gompertz": (lambda t: np.expm1(t) / 3, lambda u: np.log1p(3 * u)),
}


def _needed(rng: np.random.Generator, margins: str, variance: float) -> pd.DataFrame:
    """Return 300 families of three, and as ``time`` the Lambda at which each member fails."""
    design = {"coef": {"z1": TRUTH["z1"]}, "margins": margins, "frailty_variance": variance}
    never = {"inverse_baseline": lambda u: u, "censoring": None, "follow_up": np.inf}
    return simulate(300, cluster_size=3, rho=0.6, seed=rng, **design, **never)


def _errors(model: MarginalFrailtyFitter, X: pd.DataFrame, u: float) -> dict[str, float]:
    """Judge the coefficients, and the curve of ``X`` at time 1, with scaled baseline ``u``."""
    survival = np.exp(-u) if model.margins == "hazards" else 1 / (1 + u)
    low, high = (each.iloc[0, 0] for each in model.predict_survival_interval(X, 1.0))
    return {**study.coefficient_errors(model, TRUTH), "covers curve": low <= survival <= high}


def switching(
    rng: np.random.Generator, margins: str = "odds", variance: float = 1.0, **options: Any
) -> dict[str, float]:
    """Each member becomes exposed at a random time, if it lasts that long."""
    df, (baseline, inverse) = _needed(rng, margins, variance), BASELINES["power"]
    switch, end = rng.exponential(1.0, len(df)), rng.exponential(3.64, len(df))
    left, ratio = df["time"] - baseline(switch), np.exp(TRUTH["exposed"])
    failure = inverse(np.where(left > 0, baseline(switch) + left / ratio, df["time"]))
    df = df.assign(id=df.index, stop=np.minimum(failure, end), event=failure <= end)
    cut = switch < df["stop"]
    before = df.assign(start=0.0, stop=switch, event=False, exposed=0)[cut]
    start_stop = pd.concat([before, df.assign(start=switch * cut, exposed=1 * cut)])
    model = MarginalFrailtyFitter(margins=margins).fit_time_varying(
        start_stop, "event", id_col="id", cluster_col="cluster", formula="z1 + exposed", **options
    )
    path = pd.DataFrame({"start": [0, 0.5], "stop": [0.5, 1], "z1": 0.0, "exposed": [0, 1]})
    return _errors(model, path, baseline(0.5) + ratio * (baseline(1.0) - baseline(0.5)))


def visits(
    rng: np.random.Generator,
    margins: str = "odds",
    variance: float = 1.0,
    shape: str = "power",
    count: int = 4,
    **options: Any,
) -> dict[str, float]:
    """Each member is seen at its own random times, up to time 3."""
    df, (baseline, inverse) = _needed(rng, margins, variance), BASELINES[shape]
    df["exposed"] = 1 * (rng.random(len(df)) < 0.5)
    failure = inverse(df["time"] / np.exp(TRUTH["exposed"] * df["exposed"])).to_numpy()[:, None]
    seen = rng.uniform(0, 3, (len(df), count))
    df["lower"] = np.where(seen < failure, seen, 0).max(axis=1)
    df["upper"] = np.where(seen >= failure, seen, np.inf).min(axis=1)
    model = MarginalFrailtyFitter(margins=margins).fit_interval_censoring(
        df, "lower", "upper", cluster_col="cluster", formula="z1 + exposed", **options
    )
    return _errors(model, pd.DataFrame({"z1": [0.0], "exposed": 0}), baseline(1.0))


def sample(rng: np.random.Generator, kind: study.Sample, **arguments: Any) -> dict[str, float]:
    return kind(rng, **arguments)


GAMMA = {"margins": "hazards", "variance": 4.0, "frailty": "gamma"}
SETTINGS = {
    "A switch, the paper's model": {"kind": switching},
    "A switch, hazards, gamma frailties": {"kind": switching, **GAMMA},
    "Four visits, the paper's model": {"kind": visits},
    "Four visits, Gompertz baseline": {"kind": visits, "shape": "Gompertz"},
    "Four visits, Gompertz, hazards, gamma frailties": {
        "kind": visits,
        "shape": "Gompertz",
        **GAMMA,
    },
    "One visit": {"kind": visits, "count": 1},
}


def _columns(group: pd.DataFrame) -> Row:
    return {
        **coefficient_columns(group, TRUTH),
        "Covers curve": study.coverage(group["covers curve"]),
    }


if __name__ == "__main__":
    runner = study.Study(__file__, 1000)
    runner.report("outcomes", study.table(runner.run(sample, SETTINGS), "Design", _columns))
