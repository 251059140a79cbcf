"""The size and power of the global test of proportional hazards, with few clusters.

Run ``python -m benchmarks.studies.global_test``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, simulate

TRUTH = {"arm": -0.7, "centre": -0.5, "z": 0.3, "a": 0.0, "b": 0.0, "c": 0.0}
FIFTEEN = {"sizes": [30] * 15}
SETTINGS: dict[str, dict[str, Any]] = {
    "Proportional, 10 of 30": {"sizes": [30] * 10},
    "Proportional, 15 of 30": FIFTEEN,
    "Proportional, 15 of 30, `small_sample`": FIFTEEN | {"small_sample": True},
    "Proportional, 30 of 2 to 150": {"sizes": [2, 2, 2, 2, 3, 3, 5, 8, 20, 150] * 3},
    "Proportional, 100 of 4, exchangeable": {"sizes": [4] * 100, "corr": "exchangeable"},
    "Crossing, 15 of 30": FIFTEEN | {"bend": 0.5},
    "Crossing, 15 of 30, `small_sample`": FIFTEEN | {"bend": 0.5, "small_sample": True},
}


def sample(
    rng: np.random.Generator,
    sizes: Sequence[int],
    bend: float = 0.0,
    corr: str = "independence",
    small_sample: bool = False,
) -> dict[str, float]:
    """Test six coefficients. The log hazard ratio of ``arm`` changes by ``1.5 * bend * log(t)``."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    df = pd.DataFrame(rng.normal(size=(len(cluster), 4)), columns=["z", "a", "b", "c"])
    df = df.assign(cluster=cluster, arm=rng.integers(2, size=len(df)), centre=cluster % 2)
    df = simulate(df, coef=TRUTH, margins="hazards", censoring=None, follow_up=np.inf, seed=rng)
    time, limit = df["time"] ** (1 / (1 + bend * df["arm"])), rng.uniform(1, 4, len(df))
    df = df.assign(time=np.minimum(time, limit), event=time <= limit)
    model = MarginalFrailtyFitter(margins="hazards")
    model.fit(df, "time", "event", "cluster", corr, small_sample=small_sample)
    study.require_converged(model)
    statistic, degrees, p = model.proportional_odds_test().loc["(global)"]
    return {"beta": p < 0.05, "chi-squared": chdtrc(degrees, statistic) < 0.05}


def _columns(group: pd.DataFrame) -> Row:
    target = (3, 7) if group["setting"].iloc[0].startswith("Proportional") else (0, 100)
    return {
        "Rejects": study.rate(group["beta"], *target),
        "Chi-squared would reject": study.mean_and_error(group["chi-squared"]),
    }


if __name__ == "__main__":
    runner = study.Study(__file__, 1000)
    results = runner.run(sample, SETTINGS)
    runner.report("global test", study.table(results, "Hazards, clusters", _columns))
