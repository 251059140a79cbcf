"""Coverage, and how often the fit warns, where a coefficient rests on few clusters.

Run ``python -m benchmarks.studies.few_clusters``.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, simulate

# With no effect of x or z2, their joint test has a true null.
TRUTH = {"z1": 1.2, "z2": 0.0, "x": 0.0}
SUBJECT, TIME, SURVIVAL = pd.DataFrame({"z1": [0.0], "z2": 0.0, "x": 1.0}), 1.0, 0.6
HOSPITALS = [2, 2, 2, 2, 3, 3, 5, 8, 20, 150] * 6

SETTINGS: dict[str, dict[str, Any]] = {
    **{f"{k} of 120 clusters of 4": {"sizes": [4] * 120, "exposed": k} for k in (1, 2, 3, 5, 10)},
    "30 of 60 hospitals of 2 to 150": {
        "sizes": HOSPITALS,
        "exposed": 30,
        "rho": 0.7,
        "corr": "independence",
    },
    "5 of 10 clusters of 20": {"sizes": [20] * 10, "exposed": 5},
    "7 of 15 clusters of 20": {"sizes": [20] * 15, "exposed": 7},
}


def _covers(model: MarginalFrailtyFitter, label: str) -> dict[str, float]:
    table = model.summary
    covers = (table["coef"] - pd.Series(TRUTH)).abs() <= table["coef upper 95%"] - table["coef"]
    joint = model.wald_test(["x", "z2"]).p_value > 0.05
    return {f"{label} x": covers["x"], f"{label} z1": covers["z1"], f"{label} joint": joint}


def sample(
    rng: np.random.Generator,
    sizes: Sequence[int],
    exposed: int,
    rho: float = 0.5,
    corr: str = "exchangeable",
) -> dict[str, float]:
    """Fit with and without ``small_sample``, where x is 1 in the first ``exposed`` clusters."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    members = pd.DataFrame({"cluster": cluster, "x": 1.0 * (cluster < exposed)})
    data = simulate(members, coef=TRUTH, rho=rho, seed=rng), "time", "event", "cluster", corr
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plain = MarginalFrailtyFitter().fit(*data)
    study.require_converged(plain)
    named = any("coefficient of" in str(x.message) and "'x'" in str(x.message) for x in caught)
    if np.isnan(plain.standard_errors_["x"]):
        return {"warns": named}
    small = MarginalFrailtyFitter().fit(*data, small_sample=True, initial_point=plain.params_)
    lower, upper = small.predict_survival_interval(SUBJECT, [TIME])
    return {
        "warns": named,
        "df": small.summary.loc["x", "df"],
        **_covers(plain, "plain"),
        **_covers(small, "small"),
        "small curve": lower.iloc[0, 0] <= SURVIVAL <= upper.iloc[0, 0],
    }


def _columns(group: pd.DataFrame) -> Row:
    def coverage(name: str) -> str:
        return study.coverage(group[name]) if group[name].notna().any() else "none"

    df = group["df"].dropna()
    return {
        "Names x": f"{100 * group['warns'].mean():.0f}",
        **{f"Default: {name}": coverage(f"plain {name}") for name in ("x", "joint")},
        "df of x": f"{df.median():.1f}" if len(df) else "none",
        **{f"Small: {name}": coverage(f"small {name}") for name in ("x", "joint", "curve", "z1")},
    }


if __name__ == "__main__":
    runner = study.Study(__file__, 1000)
    results = runner.run(sample, SETTINGS)
    runner.report("few clusters", study.table(results, "Clusters with x = 1", _columns))
