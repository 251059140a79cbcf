"""The coverage of rho's interval where the estimate often lies on a bound.

Run ``python -m benchmarks.studies.near_cap``.
"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, simulate

UNCENSORED = {"censoring": None, "follow_up": np.inf}


def sample(rng: np.random.Generator, n: int, rho: float, **design: Any) -> dict[str, float]:
    df = simulate(n, rho=rho, seed=rng, **design)
    row = MarginalFrailtyFitter().fit(df, "time", "event", "cluster").correlation_summary.iloc[0]
    lower, upper = row.filter(like="95%")
    return {"capped": row["rho"] == 1, "lower": lower, "covers": lower <= rho <= upper}


def columns(group: pd.DataFrame) -> Row:
    return {
        "At the cap": study.mean_and_error(group["capped"]),
        "Lower limit there": f"{group['lower'][group['capped'] == 1].median():.3f}",
        "Covers": study.coverage(group["covers"]),
    }


SETTINGS = {
    "400 uncensored pairs, rho 1": {"n": 400, "cluster_size": 2, "rho": 1.0, **UNCENSORED},
    "400 uncensored pairs, rho 0.98": {"n": 400, "cluster_size": 2, "rho": 0.98, **UNCENSORED},
    "400 uncensored pairs, rho 0.97": {"n": 400, "cluster_size": 2, "rho": 0.97, **UNCENSORED},
    "100 pairs, rho 0.9": {"n": 100, "cluster_size": 2, "rho": 0.9},
    "200 uncensored trios, rho 0.97": {"n": 200, "cluster_size": 3, "rho": 0.97, **UNCENSORED},
    "60 trios, rho 0.9": {"n": 60, "cluster_size": 3, "rho": 0.9},
    "50 clusters of 6, rho 0.95": {"n": 50, "cluster_size": 6, "rho": 0.95},
}

if __name__ == "__main__":
    runs = study.Study(__file__, 500)
    runs.report("near cap", study.table(runs.run(sample, SETTINGS), "Design", columns))
