"""Bias and coverage under each distribution of a shared frailty, on pairs and on 40 centres.

Run ``python -m benchmarks.studies.distributions``.
"""

import warnings

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.studies.shared import COEF
from benchmarks.study import Row
from marginal_frailty import SharedFrailtyFitter, simulate

# Each has a Kendall's tau of 0.25 to 0.3.
SPREADS = {
    "gamma": {"frailty_variance": 0.8},
    "inverse-gaussian": {"frailty_variance": 1.5},
    "lognormal": {"frailty_variance": 1.0},
    "stable": {"kendall_tau": 0.3},
}


def clusters(rng: np.random.Generator, n: int, size: int, frailty: str) -> pd.DataFrame:
    """One covariate varies within clusters, and one between them. The baseline hazard is 1."""
    cluster = np.arange(n).repeat(size)
    return simulate(
        pd.DataFrame({"cluster": cluster, "own": rng.normal(size=n * size), "shared": cluster % 2}),
        coef=COEF,
        shared_frailty=frailty,
        inverse_baseline=lambda u: u,
        censoring=rng.uniform(0.5, 4, n * size),
        seed=rng,
        **SPREADS[frailty],
    )


def sample(rng: np.random.Generator, n: int, size: int, frailty: str) -> dict[str, float]:
    df, (truth,) = clusters(rng, n, size, frailty), SPREADS[frailty].values()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = SharedFrailtyFitter().fit(df, "time", "event", "cluster", frailty=frailty)
    spread, _, low, high = model.frailty_summary.iloc[0, :4]
    return study.coefficient_errors(model, COEF) | {
        "error spread": spread / truth - 1,
        "covers spread": low <= truth <= high,
        "warns": bool(said),
    }


def columns(group: pd.DataFrame) -> Row:
    row = {}
    for name, value in (COEF | {"spread": 1.0}).items():
        row[f"Bias, {name}"] = study.bias(group[f"error {name}"] / value)
        row[f"Covers, {name}"] = study.coverage(group[f"covers {name}"])
    return row | {"Warns": study.mean_and_error(group["warns"])}


SETTINGS = {
    f"{design}, {frailty}": {"n": n, "size": size, "frailty": frailty}
    for design, (n, size) in {"300 pairs": (300, 2), "40 centres of 30": (40, 30)}.items()
    for frailty in SPREADS
}

if __name__ == "__main__":
    runs = study.Study(__file__, 1000)
    runs.report("distributions", study.table(runs.run(sample, SETTINGS), "Setting", columns))
