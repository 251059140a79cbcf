"""Gap times until follow-up ends: the pairwise likelihood against the full one."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter

COEF, SURVIVAL = -0.8, 0.5  # the second is that of an untreated gap time, at time 1
UNTREATED = pd.DataFrame({"treated": [0]})
FITS: dict[str, dict[str, Any]] = {
    "pairwise, AR(1)": {"corr": "ar1"},
    "full, exchangeable": {"likelihood": "full"},
    "full, AR(1)": {"corr": "ar1", "likelihood": "full"},
}
SETTINGS = {
    "200 people for 3, rho 1": {"n": 200, "follow_up": 3.0, "rho": 1.0},
    "200 people for 3, rho 0.7": {"n": 200, "follow_up": 3.0, "rho": 0.7},
    "50 people for 40, rho 0.9": {"n": 50, "follow_up": 40.0, "rho": 0.9},
}


def gap_times(rng: np.random.Generator, n: int, follow_up: float, rho: float) -> pd.DataFrame:
    """Draw a row for each gap time. Successive exponential frailties have correlation rho."""
    person, left, parts = np.arange(n), np.full(n, follow_up), []
    normals = rng.standard_normal((n, 2))
    while len(person):
        rate = (normals**2).mean(axis=1) * np.exp(COEF * (person % 2))
        gap = rng.exponential(1.0 / rate)
        event = gap < left
        parts.append(pd.DataFrame({"id": person, "time": np.minimum(gap, left), "event": event}))
        person, left, normals = person[event], (left - gap)[event], normals[event]
        normals = np.sqrt(rho) * normals + np.sqrt(1.0 - rho) * rng.standard_normal(normals.shape)
    return pd.concat(parts, ignore_index=True).assign(treated=lambda df: df["id"] % 2)


def sample(rng: np.random.Generator, n: int, follow_up: float, rho: float) -> dict[str, float]:
    df = gap_times(rng, n, follow_up, rho)
    found = {"most events": df.groupby("id")["event"].sum().max()}
    for name, options in FITS.items():
        model = MarginalFrailtyFitter().fit(df, "time", "event", "id", **options)
        lower, upper = (x.iloc[0, 0] for x in model.predict_survival_interval(UNTREATED, [1.0]))
        own = {
            **study.coefficient_errors(model, {"treated": COEF}),
            "survival": model.predict_survival_function(UNTREATED, [1.0]).iloc[0, 0],
            "covers survival": lower <= SURVIVAL <= upper,
            "rho": model.rho_,
        }
        if name == "full, AR(1)":
            interval = model.correlation_summary.iloc[0]
            own["covers rho"] = interval["rho lower 95%"] <= rho <= interval["rho upper 95%"]
        found |= {f"{name}: {key}": value for key, value in own.items()}
    return found


def _row(setting: str, group: pd.DataFrame, name: str) -> Row:
    own = group.filter(like=f"{name}: ").rename(columns=lambda key: key.removeprefix(f"{name}: "))
    return {
        "Design": setting,
        "Most events": f"{group['most events'].mean():.0f}",
        "Fit": name,
        "Failed": group["failure"].count(),
        "Bias of β, %": study.bias(own["error treated"] / COEF),
        "Covers β": study.coverage(own["covers treated"]),
        "S(1)": study.mean_and_error(own["survival"], 1.0, 3),
        "Covers S(1)": study.coverage(own["covers survival"]),
        "rho": study.mean_and_error(own["rho"], 1.0, 3),
        "Covers rho": study.coverage(own["covers rho"]) if "covers rho" in own else "",
    }


def main() -> None:
    own = study.Study(__file__, 160)
    groups = study.by_setting(own.run(sample, SETTINGS))
    own.report("chains", [_row(*group, name) for group in groups for name in FITS])


if __name__ == "__main__":
    main()
