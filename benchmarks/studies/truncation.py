"""Pairs that are seen only if both reach their entry: the two fits, and the default's warning.

Run ``python -m benchmarks.studies.truncation``.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.studies.distributions import SPREADS
from benchmarks.study import Row
from marginal_frailty import SharedFrailtyFitter, simulate

PROFILE = pd.DataFrame({"x": [0]})


def survivors(
    rng: np.random.Generator,
    frailty: str,
    entries: tuple[float, float],
    early: int,
    **spread: float,
) -> pd.DataFrame:
    """Draw 600 pairs, of which ``early`` enter at 0. The coefficient is 1, and the hazard 1/2."""
    cluster = np.arange(600).repeat(2)
    entry = rng.uniform(*entries, 600)[cluster] * (cluster >= early)
    df = simulate(
        pd.DataFrame({"cluster": cluster, "x": rng.integers(0, 2, len(cluster)), "entry": entry}),
        coef={"x": 1.0},
        shared_frailty=frailty,
        inverse_baseline=lambda u: 2 * u,
        censoring=entry + 3,
        seed=rng,
        **spread or SPREADS[frailty],
    )
    return df[(df["time"] > df["entry"]).groupby(df["cluster"]).transform("all")]


def _fit(df: pd.DataFrame, baseline: str, **options: Any) -> tuple[SharedFrailtyFitter, str]:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = SharedFrailtyFitter(baseline_estimation_method=baseline).fit(
            df, "time", "event", "cluster", entry_col="entry", **options
        )
    return model, " ".join(str(each.message) for each in said)


def sample(
    rng: np.random.Generator, frailty: str = "gamma", baseline: str = "breslow", **design: Any
) -> dict[str, float]:
    df = survivors(rng, frailty, **design)
    model, said = _fit(df, baseline, frailty=frailty, truncation="cluster")
    default, advice = _fit(df, baseline, frailty=frailty)
    low, high = model.predict_survival_interval(PROFILE, [2])
    own, other = (x.predict_survival_function(PROFILE, [2]).iloc[0, 0] for x in (model, default))
    in_errors = [
        (model.params_["x"] - default.params_["x"]) / model.standard_errors_["x"],
        (own - other) / (high - low).iloc[0, 0] * 3.92,
    ]
    return study.coefficient_errors(model, {"x": 1.0}) | {
        "few": "fewer than" in said,
        "default": default.params_["x"] - 1,
        "matters": np.abs(in_errors).max() > 0.5,
        "warns": "truncation='member'" in advice,
    }


def columns(group: pd.DataFrame) -> Row:
    matters, warns = group["matters"] == 1, group["warns"] == 1
    return {
        "Bias": study.bias(group["error x"]),
        "Covers": study.coverage(group["covers x"]),
        "Warns of few": study.mean_and_error(group["few"]),
        "Default's bias": study.bias(group["default"]),
        "Default warns": study.mean_and_error(warns),
        "Needlessly": study.mean_and_error(warns & ~matters),
        "Misses": study.mean_and_error(~warns & matters),
    }


USUAL = {"entries": (0, 2), "early": 150}
SETTINGS = {name: USUAL | {"frailty": name} for name in SPREADS} | {
    "10 pairs from time 0": USUAL | {"early": 10},
    "2 pairs from time 0": USUAL | {"early": 2},
    "Weibull, entries from 0.5": {"entries": (0.5, 2), "early": 0, "baseline": "weibull"},
    "entries up to 0.2": USUAL | {"entries": (0, 0.2)},
    "entries up to 0.02": USUAL | {"entries": (0, 0.02)},
    "no frailty": USUAL | {"frailty_variance": 0},
}

if __name__ == "__main__":
    runs = study.Study(__file__, 400)
    runs.report("truncation", study.table(runs.run(sample, SETTINGS), "Setting", columns))
