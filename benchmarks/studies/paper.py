"""Tables 1 and 2 of Zhang and Chan, and the intervals and test that they leave out.

Run ``python -m benchmarks.studies.paper``.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, simulate

TRUTH = {"z1": 1.2, "z2": 2.5}
CENSORING = {"40%": 3.64, "75%": 0.59}
SUBJECT = pd.DataFrame({"z1": [0.5], "z2": [-0.2]})
TIMES = np.array([0.25, 0.5, 1.0])

# The paper's figures: bias, estimated and empirical standard errors (each times 1,000) and coverage
# for the two coefficients, then the bias of rho. Rows follow `settings`.
PAPER = [
    (-3, -4, 90, 136, 94, 139, 94, 94, 2),
    (-0.7, -4, 90, 135, 92, 133, 93, 95, -5),
    (5, -3, 89, 135, 89, 133, 95, 95, -5),
    (2, 0.2, 87, 133, 86, 134, 95, 95, -3),
    (0.6, -3, 84, 130, 86, 133, 94, 94, -4),
    (7, -3, 121, 172, 128, 174, 93, 96, 13),
    (3, 0.2, 121, 172, 126, 174, 95, 95, -10),
    (2, 0.6, 119, 170, 121, 175, 94, 94, -13),
    (-2, 2, 119, 170, 120, 172, 96, 95, -8),
    (2, 2, 117, 169, 122, 171, 94, 96, -15),
    (0.5, -2, 90, 136, 91, 139, 95, 95, 7),
    (2, -3, 90, 136, 90, 138, 94, 94, -5),
    (-2, -5, 89, 135, 90, 133, 94, 95, -7),
    (0.6, -2, 88, 134, 89, 136, 94, 94, -6),
    (2, -0.4, 85, 131, 86, 132, 96, 94, -3),
    (0.9, 1, 121, 172, 121, 178, 95, 94, 34),
    (-3, -2, 120, 172, 122, 180, 95, 95, -12),
    (-5, 1, 120, 172, 121, 175, 94, 94, -31),
    (-6, -6, 120, 171, 124, 172, 94, 95, -21),
    (-1, -2, 118, 170, 120, 173, 94, 95, -10),
]


def settings(values: list[float]) -> dict[str, Row]:
    return {
        f"{corr}, {share}, {rho}": {"corr": corr, "censoring": CENSORING[share], "rho": rho}
        for corr, share, rho in product(["exchangeable", "ar1"], CENSORING, values)
    }


def sample(rng: np.random.Generator, corr: Any, censoring: float, rho: float) -> dict[str, float]:
    df = simulate(200, corr=corr, rho=rho, censoring=censoring, seed=rng)
    model = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", corr)
    found = model.correlation_summary.iloc[0]
    survival = 1 / (1 + 2 / 3 * TIMES**1.5 * np.exp(SUBJECT.iloc[0] @ pd.Series(TRUTH)))
    lower, upper = (each[0] for each in model.predict_survival_interval(SUBJECT, TIMES))
    return {
        **study.coefficient_errors(model, TRUTH),
        "error rho": found["rho"] - rho,
        "covers rho": found["rho lower 95%"] <= rho <= found["rho upper 95%"],
        "on bound": found["rho"] in (0, 1),
        "rejects": found["p"] < 0.05,
        "censored": 1 - df["event"].mean(),
        **{
            f"covers S({t:g})": hit
            for t, hit in ((lower <= survival) & (survival <= upper)).items()
        },
    }


def beside_paper(results: pd.DataFrame, name: str) -> list[Row]:
    offset = list(TRUTH).index(name)
    rows = []
    for (setting, group), figures in zip(study.by_setting(results), PAPER, strict=True):
        bias, estimated, empirical, covers = figures[offset:8:2]
        errors = 1000 * group[f"error {name}"]
        spread = f"{errors.std():.0f} ± {errors.std() / np.sqrt(2 * (errors.count() - 1)):.0f}"
        rows.append(
            {
                "Structure, censored, rho": setting,
                "Bias": f"{study.mean_and_error(errors, 1, 0)} ({bias})",
                "Estimated SE": f"{1000 * group[f'se {name}'].mean():.0f} ({estimated})",
                "Empirical SE": f"{spread} ({empirical})",
                "Coverage": f"{study.coverage(group[f'covers {name}'])} ({covers})",
            }
        )
    return rows


def rho_and_curves(results: pd.DataFrame, paper_bias: list[str]) -> list[Row]:
    return [
        {
            "Structure, censored, rho": setting,
            "Bias of rho": study.mean_and_error(group["error rho"], 1000, 0) + note,
            "On a bound": f"{100 * group['on bound'].mean():.0f}",
            "Covers rho": study.coverage(group["covers rho"]),
            "Rejects rho = 0": study.mean_and_error(group["rejects"]),
            **{f"Covers S({t:g})": study.coverage(group[f"covers S({t:g})"]) for t in TIMES},
        }
        for (setting, group), note in zip(study.by_setting(results), paper_bias, strict=True)
    ]


def totals(label: str, results: pd.DataFrame) -> Row:
    pooled = [f"covers {name}" for name in [*TRUTH, "rho", *(f"S({t:g})" for t in TIMES)]]
    return {
        "Settings": label,
        "Fits": f"{len(results):,}",
        "Failed": results["failure"].count(),
        **{name.replace("covers", "Covers"): study.coverage(results[name]) for name in pooled},
    }


if __name__ == "__main__":
    runner = study.Study(__file__, 1000)
    tables = runner.run(sample, settings([0.1, 0.3, 0.5, 0.7, 0.9]))
    bounds = runner.run(sample, settings([0.0, 1.0]))
    runner.report("totals", [totals("The paper's 20", tables), totals("rho of 0 or 1", bounds)])
    for name in TRUTH:
        runner.report(name, beside_paper(tables, name))
    runner.report("rho", rho_and_curves(tables, [f" ({row[-1]})" for row in PAPER]))
    runner.report("bounds", rho_and_curves(bounds, [""] * 8))
