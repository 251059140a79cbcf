"""The coverage of nested correlations' intervals, where the order between them often binds.

Run ``python -m benchmarks.studies.nested``.
"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, correlation, simulate

WARDS = correlation.Nested("ward")


def sample(
    rng: np.random.Generator, shape: tuple[int, int, int], rho: tuple[float, float], **options: Any
) -> dict[str, float]:
    """``shape`` counts the clusters, the wards in each, and the members of a ward."""
    cluster, ward, _ = np.indices(shape).reshape(3, -1)
    truth = dict(zip(["cluster", "ward"], rho, strict=True))
    members = pd.DataFrame({"cluster": cluster, "ward": ward})
    variance = 2.0 if options else None
    df = simulate(members, corr=WARDS, rho=truth, frailty_variance=variance, seed=rng)
    model = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", WARDS, **options)
    found = {}
    for level, value in truth.items():
        lower, upper = model.correlation_summary.loc[level, ["rho lower 95%", "rho upper 95%"]]
        found[f"{level} covers"] = lower <= value <= upper
        found[f"{level} too high"] = lower > value
    return found


def columns(group: pd.DataFrame) -> Row:
    row = {}
    for level in ("ward", "cluster"):
        row[f"{level.title()}: covers"] = study.coverage(group[f"{level} covers"])
        row[f"{level.title()}: too high"] = study.mean_and_error(group[f"{level} too high"])
    return row


SETTINGS = {
    "100 x 10 x 4, rhos 0.4 and 0.4": {"shape": (100, 10, 4), "rho": (0.4, 0.4)},
    "60 x 20 x 10, rhos 0.4 and 0.43": {"shape": (60, 20, 10), "rho": (0.4, 0.43)},
    "200 x 2 x 2, rhos 0.4 and 0.4": {"shape": (200, 2, 2), "rho": (0.4, 0.4)},
    "200 x 2 x 2, rhos 0.2 and 0.6": {"shape": (200, 2, 2), "rho": (0.2, 0.6)},
    "60 x 8 x 3, rhos 0.4 and 0.4, gamma": {
        "shape": (60, 8, 3),
        "rho": (0.4, 0.4),
        "frailty": "gamma",
    },
}

if __name__ == "__main__":
    runs = study.Study(__file__, 120)
    runs.report("nested", study.table(runs.run(sample, SETTINGS), "Design", columns))
