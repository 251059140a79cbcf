"""The coverage of an effect that changes with time, and the cost of merging event times.

Run ``python -m benchmarks.studies.time_effects``.
"""

from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, simulate
from marginal_frailty.data.time_effects import cuts

MAIN, CHANGE, BREAK = 0.8, -0.4, 0.6
TERMS = {"log": "tt(x, 'log')", "steps": f"tt(x, [{BREAK}])"}
TIMES = np.array([0.2, 1.5])


def true_u(x: Any, t: Any, shape: str) -> Any:
    """Integrate the partial hazard, under a baseline whose rate is 1."""
    if shape == "log":
        return np.exp(MAIN * x) * t ** (1 + CHANGE * x) / (1 + CHANGE * x)
    return np.exp(MAIN * x) * (np.minimum(t, BREAK) + np.exp(CHANGE * x) * np.maximum(t - BREAK, 0))


def draw(
    rng: np.random.Generator, n_clusters: int, shape: str, late: bool = False, **model: Any
) -> pd.DataFrame:
    """Draw the u at which each member of some trios fails, and turn it into a time."""
    df = pd.DataFrame({"cluster": np.arange(3 * n_clusters) // 3})
    df["x"] = x = rng.uniform(-1, 1, len(df))
    endless = {"censoring": None, "follow_up": np.inf, "inverse_baseline": lambda u: u}
    u = simulate(df, coef={"x": 0.0}, seed=rng, **endless, **model)["time"] * np.exp(-MAIN * x)
    if shape == "log":
        time = (u * (1 + CHANGE * x)) ** (1 / (1 + CHANGE * x))
    else:
        time = np.minimum(u, BREAK) + np.maximum(u - BREAK, 0) * np.exp(-CHANGE * x)
    end = np.minimum(rng.exponential(6.0, len(df)), 4.0)
    df = df.assign(time=np.minimum(time, end), event=1 * (time < end))
    df["entry"] = late * np.maximum(rng.uniform(-0.4, 0.8, len(df)), 0.0)
    return df[df["time"] > df["entry"]]


def coverage(
    rng: np.random.Generator,
    margins: str,
    shape: str,
    late: bool,
    baseline: str = "breslow",
    n_clusters: int = 150,
) -> dict[str, float]:
    options: dict[str, Any] = {"baseline_estimation_method": baseline}
    if margins == "shared":
        df, model = draw(rng, n_clusters, shape, rho=1.0), SharedFrailtyFitter(**options)
    else:
        df = draw(rng, n_clusters, shape, late, margins=margins)
        model = MarginalFrailtyFitter(margins=margins, **options)
    formula = f"x + {TERMS[shape]}"
    model.fit(df, "time", "event", "cluster", formula=formula, entry_col="entry" if late else None)
    study.require_converged(model)
    X, change = pd.DataFrame({"x": [0.5, -0.5]}), model.summary.iloc[1]
    ratios = model.contrast(X[:1], X[1:], TIMES)
    truth = MAIN + CHANGE * (np.log(TIMES) if shape == "log" else TIMES > BREAK)
    covers = (ratios["coef lower 95%"] <= truth) & (truth <= ratios["coef upper 95%"])
    lower, upper = (each.squeeze() for each in model.predict_survival_interval(X[:1], TIMES[1]))
    u = true_u(0.5, TIMES[1], shape)
    return {
        "error": change["coef"] - CHANGE,
        "change": change["coef lower 95%"] <= CHANGE <= change["coef upper 95%"],
        "early": covers.iloc[0],
        "late": covers.iloc[1],
        "curve": lower <= (np.exp(-u) if margins == "hazards" else 1 / (1 + u)) <= upper,
    }


def coverage_columns(group: pd.DataFrame) -> Row:
    names = {"change": "The change", "early": "Early ratio", "late": "Late ratio", "curve": "Curve"}
    return {
        "Bias of the change": study.mean_and_error(group["error"], 1.0, 3),
        **{heading: study.coverage(group[name]) for name, heading in names.items()},
    }


def merging(rng: np.random.Generator, margins: str, term: str) -> dict[str, float]:
    df = draw(rng, 150, "log", margins=margins)

    def fit() -> MarginalFrailtyFitter:
        model = MarginalFrailtyFitter(margins=margins)
        return model.fit(df, "time", "event", "cluster", formula=f"x + {term}")

    exact = fit()
    with patch.object(cuts, "MOST_EXACT", 0):
        return {"distance": ((fit().params_ - exact.params_) / exact.standard_errors_).abs().max()}


def merging_columns(group: pd.DataFrame) -> Row:
    distance = group["distance"]
    return {"Median": f"{distance.median():.3f}", "Largest": f"{distance.max():.3f}"}


COVERAGE = {
    f"{margins.capitalize()}, {shape}" + ", late entry" * late: {
        "margins": margins,
        "shape": shape,
        "late": late,
    }
    for margins in ("odds", "hazards")
    for shape in TERMS
    for late in (False, True)
} | {
    "Shared frailty, log": {"margins": "shared", "shape": "log", "late": False},
}
SLOW = {
    "Odds, log, late entry, Weibull": {
        "margins": "odds",
        "shape": "log",
        "late": True,
        "baseline": "weibull",
    }
} | {
    f"{name}, 1,500 trios": {**COVERAGE[name], "n_clusters": 1500}
    for name in ("Odds, log, late entry", "Hazards, log")
}
MERGING = {
    "Odds, log": {"margins": "odds", "term": "tt(x, 'log')"},
    "Hazards, linear": {"margins": "hazards", "term": "tt(x, 'linear')"},
    "Hazards, spline": {"margins": "hazards", "term": "tt(x, 'spline')"},
}

if __name__ == "__main__":
    runs = study.Study(__file__, 1000)
    results = runs.run(coverage, COVERAGE)
    runs.options.samples = runs.options.samples * 2 // 5
    results = pd.concat([results, runs.run(coverage, SLOW)])
    runs.report("coverage", study.table(results, "Design", coverage_columns))
    runs.options.samples //= 10
    runs.report("merging", study.table(runs.run(merging, MERGING), "Design", merging_columns))
