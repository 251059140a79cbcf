"""Bias, coverage and test size of the shared-frailty fit.

Run ``python -m benchmarks.studies.shared``.
"""

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import SharedFrailtyFitter

COEF = {"own": 0.7, "shared": -0.8}
PROFILE = pd.DataFrame({"own": [0.0], "shared": [0]})


def _frailties(rng: np.random.Generator, n: int, variance: float) -> np.ndarray:
    return rng.gamma(1 / variance, variance, n) if variance else np.ones(n)


def clusters(rng: np.random.Generator, n: int, size: int, variance: float) -> pd.DataFrame:
    """One covariate varies within clusters, and one between them. The baseline hazard is 1."""
    cluster = np.arange(n).repeat(size)
    df = pd.DataFrame({"cluster": cluster, "own": rng.normal(size=n * size), "shared": cluster % 2})
    rate = _frailties(rng, n, variance)[cluster] * np.exp(df[list(COEF)] @ pd.Series(COEF))
    life, end = rng.exponential(size=len(df)) / rate, rng.uniform(0.5, 4, len(df))
    return df.assign(time=np.minimum(life, end), event=life < end)


def gap_times(rng: np.random.Generator, n: int, variance: float) -> pd.DataFrame:
    """A row for each gap time, until a person's follow-up ends."""
    rows = []
    for person, frailty in enumerate(_frailties(rng, n, variance)):
        left = rng.uniform(1, 4)
        while left > 0:
            own, shared = rng.normal(), person % 2
            gap = rng.exponential() / frailty / np.exp(COEF["own"] * own + COEF["shared"] * shared)
            rows.append((person, own, shared, min(gap, left), gap < left))
            left -= gap
    return pd.DataFrame(rows, columns=["cluster", "own", "shared", "time", "event"])


def sample(rng: np.random.Generator, n: int, size: int | None, variance: float) -> dict[str, float]:
    df = gap_times(rng, n, variance) if size is None else clusters(rng, n, size, variance)
    model = SharedFrailtyFitter().fit(df, "time", "event", "cluster")
    row, (low, high) = model.frailty_summary.iloc[0], model.predict_survival_interval(PROFILE, [1])
    survival = (1 + variance) ** (-1 / variance) if variance else np.exp(-1)
    return study.coefficient_errors(model, COEF) | {
        "variance": row["variance"],
        "covers variance": row["variance lower 95%"] <= variance <= row["variance upper 95%"],
        "covers survival": low.iloc[0, 0] <= survival <= high.iloc[0, 0],
        "rejects": row["p"] < 0.05,
    }


def columns(group: pd.DataFrame) -> Row:
    row = {}
    for name, value in COEF.items():
        row[f"Bias, {name}"] = study.bias(group[f"error {name}"] / value)
        row[f"Covers, {name}"] = study.coverage(group[f"covers {name}"])
    return row | {
        "Variance": study.mean_and_error(group["variance"], 1, 3),
        "Covers it": study.coverage(group["covers variance"]),
        "Covers S(1)": study.coverage(group["covers survival"]),
        "Rejects 0": study.mean_and_error(group["rejects"]),
    }


DESIGNS = {
    "300 pairs": (300, 2),
    "100 litters of 6": (100, 6),
    "30 centres of 100": (30, 100),
    "waits of 200 people": (200, None),
}
SETTINGS = {
    f"{name}, variance {variance}": {"n": n, "size": size, "variance": variance}
    for name, (n, size) in DESIGNS.items()
    for variance in (0, 0.5, 2)
} | {f"{n} centres of 40, variance 0.5": {"n": n, "size": 40, "variance": 0.5} for n in (10, 20)}

if __name__ == "__main__":
    runs = study.Study(__file__, 1000)
    results = runs.run(sample, SETTINGS)
    # A setting's name seeds its samples, so only its label can be reworded.
    results["setting"] = results["setting"].str.replace("waits", "gap times")
    runs.report("shared", study.table(results, "Setting", columns))
