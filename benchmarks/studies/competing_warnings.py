"""How often the competing model's warnings are given, on data with and without their faults.

Run ``python -m benchmarks.studies.competing_warnings``.
"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from marginal_frailty import CompetingRisksFitter
from marginal_frailty.messages import collected

UNTREATED = pd.DataFrame({"x": [0], "z": [0.0], "rare": [0], "arm": [0]})


def fine_gray_rows(
    rng: np.random.Generator, n: int, size: int = 2, censoring: float = 0.0, centres: float = 0.0
) -> pd.DataFrame:
    """Draw from Fine and Gray's model, in which x has a coefficient of -0.7.

    The log hazard of censoring rises by ``censoring`` with x, and has a standard deviation of
    ``centres`` between clusters. The untreated have an incidence of ``0.6 (1 - exp(-t))``.
    """
    cluster = np.arange(n) // size
    df = pd.DataFrame({"cluster": cluster, "x": rng.integers(0, 2, n), "z": rng.normal(size=n)})
    df = df.assign(rare=1 * (np.arange(n) % 19 == 0), arm=cluster % 2)
    q = (1 - rng.random(n) ** np.exp(0.7 * df.x)) / 0.6
    time = np.where(q < 1, -np.log1p(-np.minimum(q, 1 - 1e-12)), rng.exponential(1.5, n))
    rate = np.exp(censoring * df.x + rng.normal(0, centres, n)[cluster]) / 4
    end = np.minimum(3, rng.exponential(1 / rate))
    return df.assign(time=np.minimum(time, end), cause=(time <= end) * np.where(q < 1, 1, 2))


def _fine_gray(df: pd.DataFrame, **options: Any) -> tuple[CompetingRisksFitter, str]:
    with collected() as said:
        model = CompetingRisksFitter(approach="subdistribution")
        model.fit(df, "time", "cause", "cluster", causes=1, **options)
    return model, " ".join(map(str, said))


def dependent(rng: np.random.Generator, **design: Any) -> dict[str, float]:
    df, formula = fine_gray_rows(rng, **design), "x + z + rare + arm"
    model, said = _fine_gray(df, formula=formula)
    cured, again = _fine_gray(df, formula=formula, censoring_strata="x")
    found = {"Warned": "Censoring depends" in said, "Warned after": "censoring_strata" in again}
    for name, each in {"Covered": model, "Covered after": cured}.items():
        low, high = each.fitters_[1].confidence_intervals_.loc["x"]
        found[name] = low <= -0.7 <= high
    return found


def small(rng: np.random.Generator, n: int, each: int) -> dict[str, float]:
    df = fine_gray_rows(rng, n).assign(site=np.arange(n) // each)
    fits = [_fine_gray(df, formula="x", censoring_strata=x) for x in ("site", None)]
    own, pooled = (x.predict_cumulative_incidence(UNTREATED, 1, [3]).iloc[0, 0] for x, _ in fits)
    return {"Warned": "too small" in fits[0][1], "Fall in the incidence": 1 - own / pooled}


def repeated_rows(rng: np.random.Generator, n: int, pause: float = 0.0) -> pd.DataFrame:
    """Draw start-stop rows up to time 4. Cause 1 repeats, after a ``pause``; cause 2 is death."""
    rows = []
    for person in range(n):
        end, now = min(rng.exponential(3), 4), 0.0
        while now < end:
            stop = now + rng.exponential()
            rows.append((person, now, min(stop, end), 1 if stop < end else 2 * (end < 4)))
            now = stop + pause
    return pd.DataFrame(rows, columns=["id", "start", "stop", "cause"])


def late_rows(rng: np.random.Generator, n: int, apart: float = 0.0) -> pd.DataFrame:
    """Draw pairs who enter late, and whose two ages at entry differ by about ``apart``."""
    start = rng.uniform(0, 4, n) * (rng.random(n) < 0.7) + apart * (np.arange(n) % 2)
    times = np.c_[rng.uniform(0, 4, n), rng.exponential(2, n), rng.exponential(4, n)]
    rows = {"start": start, "stop": start + times.min(axis=1), "cause": times.argmin(axis=1)}
    return pd.DataFrame({"id": np.arange(n) // 2, **rows})


def start_stop(
    rng: np.random.Generator, draw: Any, ticks: int = 0, ids: bool = True, **design: Any
) -> dict[str, float]:
    df = draw(rng, **design)
    if ticks:
        df[["start", "stop"]] = np.ceil(df[["start", "stop"]] * ticks) / ticks
        df = df[df["start"] < df["stop"]]
    df, cluster = (df, "id") if ids else (df.drop(columns="id"), None)
    with collected() as said:
        CompetingRisksFitter().fit(df, "stop", "cause", cluster, entry_col="start", formula="1")
    return {"Warned": any("recurrent=" in str(each) for each in said)}


DEPENDENT = {
    "None, 100 subjects": {"n": 100},
    "None, 2,000": {"n": 2000},
    "By centre, 10 of 100": {"n": 1000, "size": 100, "centres": 0.7},
    "By centre, 50 of 20": {"n": 1000, "size": 20, "centres": 0.7},
    "Hazard ratio 1.6, 2,000": {"n": 2000, "censoring": 0.5},
    "Hazard ratio 4.5, 200": {"n": 200, "censoring": 1.5},
    "Hazard ratio 4.5, 2,000": {"n": 2000, "censoring": 1.5},
}
SMALL = {
    f"{n // each} of {each}": {"n": n, "each": each}
    for n, each in [(60, 30), (200, 2), (200, 20), (4000, 2), (4000, 5), (4000, 20), (4000, 100)]
}
START_STOP = {
    "Start-stop, 20 people with pauses": {"draw": repeated_rows, "n": 20, "pause": 0.5},
    "Start-stop, 30 people, no ids": {"draw": repeated_rows, "n": 30, "ids": False},
    "The same, 600 in days": {"draw": repeated_rows, "n": 600, "ids": False, "ticks": 365},
    "Late entry, 30 subjects": {"draw": late_rows, "n": 30},
    "Late entry, 600 in years": {"draw": late_rows, "n": 600, "ticks": 1},
    "Late entry, 600 in months, no ids": {"draw": late_rows, "n": 600, "ticks": 12, "ids": False},
    "Late entry, 600 parents and children": {"draw": late_rows, "n": 600, "apart": 25.0},
}


def _percentages(group: pd.DataFrame) -> study.Row:
    means = group.drop(columns=["setting", "sample", "failure"]).mean()
    return {f"{name}, %": f"{100 * value:.1f}" for name, value in means.items()}


if __name__ == "__main__":
    runner = study.Study(__file__, 200)
    for name, heading, sample, designs in [
        ("dependent censoring", "What censoring depends on", dependent, DEPENDENT),
        ("small censoring strata", "Censoring strata", small, SMALL),
        ("start-stop rows in fit", "Rows", start_stop, START_STOP),
    ]:
        runner.report(name, study.table(runner.run(sample, designs), heading, _percentages))
