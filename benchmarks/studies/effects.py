"""Bias and coverage of standardized effects, with a confounded treatment.

Run ``python -m benchmarks.studies.effects``.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import expit

from benchmarks import study
from benchmarks.studies.designs import members
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, simulate

COEF, TIME = {"treated": -0.9, "own": 0.8, "shared": 0.8}, 1.5
TABLES = ["survival", "restricted_mean", "difference", "risk_ratio", "restricted_mean_difference"]


def truth(margins: str) -> dict[str, float]:
    """Integrate over the two confounders, which are standard normal. Levels are the treated's."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    predictor = np.hypot(COEF["own"], COEF["shared"]) * nodes

    def survival(time: float, treated: int) -> float:
        u = time**1.5 / 1.5 * np.exp(predictor + COEF["treated"] * treated)
        return np.average(np.exp(-u) if margins == "hazards" else 1 / (1 + u), weights=weights)

    s0, s1 = survival(TIME, 0), survival(TIME, 1)
    r0, r1 = (quad(survival, 0, TIME, (treated,))[0] for treated in (0, 1))
    return dict(zip(TABLES, [s1, r1, s1 - s0, (1 - s1) / (1 - s0), r1 - r0], strict=True))


def sample(
    rng: np.random.Generator,
    whole: bool,
    n: int = 300,
    size: int = 4,
    margins: str = "odds",
    **options: Any,
) -> dict[str, float]:
    """The sicker are more often treated: member by member, or by ``whole`` clusters."""
    df = members(n, place=range(size))
    df["own"], df["shared"] = rng.standard_normal(len(df)), rng.standard_normal(n)[df["cluster"]]
    chance = rng.random(n)[df["cluster"]] if whole else rng.random(len(df))
    df["treated"] = 1 * (chance < expit(df["shared"] + df["own"] * (not whole)))
    df = simulate(df, coef=COEF, margins=margins, rho=0.6, seed=rng)
    model = MarginalFrailtyFitter(margins=margins).fit(
        df, "time", "event", "cluster", formula=" + ".join(COEF), **options
    )
    effects, found = model.standardize(df, "treated", [0, 1], TIME), {}
    for name, value in truth(margins).items():
        row = getattr(effects, name).iloc[-1]
        found[f"error {name}"] = row["estimate"] / value - 1
        found[f"covers {name}"] = row["lower 95%"] <= value <= row["upper 95%"]
    return found


SETTINGS = {
    "Members": {"whole": False},
    "Whole clusters": {"whole": True},
    "Members, Cox's model": {"whole": False, "margins": "hazards", "corr": "independence"},
    "30 whole clusters of 30, `small_sample`": {
        "whole": True,
        "n": 30,
        "size": 30,
        "small_sample": True,
        "likelihood": "full",
    },
}


def _columns(group: pd.DataFrame) -> Row:
    biases = {name: study.bias(group[f"error {name}"]) for name in TABLES}
    return {f"`{x}`": f"{biases[x]}; {study.coverage(group[f'covers {x}'])}" for x in TABLES}


if __name__ == "__main__":
    runner = study.Study(__file__, 1000)
    runner.report("effects", study.table(runner.run(sample, SETTINGS), "Treated", _columns))
