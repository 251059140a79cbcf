"""Coverage of pooled results, with 30% of a confounder missing at random.

The frames are imputed by the function that docs/missing-data.md shows.
Run ``python -m benchmarks.studies.imputation``.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks import study
from benchmarks.studies.designs import members
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, pool, simulate

PAGE = "missing-data.md"
COEF, TIME, MISSING = {"treated": -0.7, "marker": 0.6}, 1.5, 0.3
N_CLUSTERS, SIZE, N_IMPUTATIONS = 150, 4, 10
SUBJECT = pd.DataFrame({"treated": [1], "marker": [1.0]})
QUANTITIES = {
    "marker": "Coefficient of the marker",
    "treated": "Coefficient of the treatment",
    "curve": "Survival of one subject",
    "difference": "Standardized difference",
    "dependence": "rho, or the variance",
}


@cache
def recipe() -> Callable[..., list[pd.DataFrame]]:
    """Return the manual's own ``impute``."""
    blocks = re.findall(r"```python\n(.*?)```", (study.DOCS / PAGE).read_text("utf-8"), re.DOTALL)
    names: dict[str, Any] = {}
    exec(next(block for block in blocks if "def impute(" in block), names)
    return names["impute"]


def survival(treated: int, marker: Any, r: float) -> Any:
    u = TIME**1.5 / 1.5 * np.exp(COEF["treated"] * treated + COEF["marker"] * marker)
    return (1.0 + r * u) ** (-1.0 / r)


def draw(rng: np.random.Generator, r: float, rho: float) -> pd.DataFrame:
    """The marker is standard normal. It is more often missing in the treated and censored."""
    df = members(N_CLUSTERS, place=range(SIZE))
    shared = rng.standard_normal(N_CLUSTERS)[df["cluster"]]
    df["marker"] = np.sqrt(0.3) * shared + np.sqrt(0.7) * rng.standard_normal(len(df))
    df["treated"] = 1 * (rng.random(len(df)) < expit(0.8 * df["marker"]))
    df = simulate(df, coef=COEF, margins=r, rho=rho, frailty_variance=r, seed=rng)
    odds = (df["treated"] - df["event"]).to_numpy()
    shift = brentq(lambda x: expit(odds + x).mean() - MISSING, -5.0, 5.0)
    return df.assign(marker=df["marker"].mask(rng.random(len(df)) < expit(odds + shift)))


def sample(rng: np.random.Generator, shared: bool) -> dict[str, float]:
    """Draw from the paper's model with rho 0.5, or from a shared frailty of variance 0.5."""
    r, rho = (0.5, 1.0) if shared else (1.0, 0.5)
    df, fitter = draw(rng, r, rho), SharedFrailtyFitter if shared else MarginalFrailtyFitter
    columns, formula = ("time", "event", "cluster"), " + ".join(COEF)
    frames = recipe()(df, list(COEF), *columns, N_IMPUTATIONS, rng)
    pooled = pool(fitter().fit(frame, *columns, formula=formula) for frame in frames)

    summary = pooled.summary[["coef", "coef lower 95%", "coef upper 95%"]]
    curve = pooled.predict_survival_function(SUBJECT, [TIME])
    limits = pooled.predict_survival_interval(SUBJECT, [TIME])
    difference = pooled.standardize(frames, "treated", [0, 1], [TIME]).difference
    dependence = pooled.frailty_summary if shared else pooled.correlation_summary
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    gain = np.average(survival(1, nodes, r) - survival(0, nodes, r), weights=weights)
    found = {
        **{name: (value, *summary.loc[name]) for name, value in COEF.items()},
        "curve": (survival(1, 1.0, r), *(table.iloc[0, 0] for table in (curve, *limits))),
        "difference": (gain, *difference.iloc[0, [0, 2, 3]]),
        "dependence": (0.5, *dependence.iloc[0, [0, 2, 3]]),
    }
    results = {}
    for name, (truth, estimate, lower, upper) in found.items():
        results[f"error {name}"] = estimate / truth - 1.0
        results[f"covers {name}"] = lower <= truth <= upper
    return results


SETTINGS = {"`MarginalFrailtyFitter`": {"shared": False}, "`SharedFrailtyFitter`": {"shared": True}}


def rows(results: pd.DataFrame) -> list[Row]:
    return [
        {
            "Fitter": setting,
            "Quantity": words,
            "Failed": group["failure"].count(),
            "Bias, %": study.bias(group[f"error {name}"]),
            "Coverage, %": study.coverage(group[f"covers {name}"]),
        }
        for setting, group in study.by_setting(results)
        for name, words in QUANTITIES.items()
    ]


if __name__ == "__main__":
    runner = study.Study(__file__, 500)
    runner.report("coverage", rows(runner.run(sample, SETTINGS)))
