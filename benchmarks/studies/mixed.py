"""Bias, coverage and test size of the fit with normal random effects.

Run ``python -m benchmarks.studies.mixed``.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MixedEffectsFitter
from marginal_frailty.inference.variance_profiles import Profile, boundary_p, parameters_of

COEF, INTERCEPT_SD = -0.5, 0.4
TREATED = pd.DataFrame({"trt": [1], "centre": 0})
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


def trial(
    rng: np.random.Generator, centres: int, size: int, sd: float, slope_sd: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows, and each centre's two effects. The baseline hazard is 1."""
    df = pd.DataFrame({"centre": np.arange(centres).repeat(size)}).eval("trt = index % 2")
    effects = rng.normal(size=(centres, 2)) * [sd, slope_sd]
    own = effects[df["centre"]]
    life = rng.exponential(size=len(df)) / np.exp(own[:, 0] + (COEF + own[:, 1]) * df["trt"])
    end = rng.uniform(0.5, 4, len(df))
    return df.assign(time=np.minimum(life, end), event=life < end), effects


def survival(predictor: float, sd: float) -> float:
    """Return survival at time 1, averaged over a normal variable."""
    return WEIGHTS @ np.exp(-np.exp(predictor + sd * NODES)) / WEIGHTS.sum()


def _on_sd(model: MixedEffectsFitter, place: int, truth: float) -> dict[str, float]:
    """Judge a row of ``variance_summary`` by two refits, and not by a search for its limits."""
    parameter = list(parameters_of(model._model.random))[place]
    profile = Profile(model._results.on_data("A study"), parameter)
    ratio = profile.ratio(truth)
    p = boundary_p(profile.ratio(0.0) if truth else ratio, len(parameter.block.effects))
    covers = ratio <= chdtri(1, 0.05) or (truth < profile.estimate and p >= 0.05)
    return {"sd": profile.estimate, "covers sd": covers, "rejects": p < 0.05}


def _covers_curve(model: MixedEffectsFitter, truth: float, **options: bool) -> bool:
    low, high = model.predict_survival_interval(TREATED, [1], **options)
    return low.iloc[0, 0] <= truth <= high.iloc[0, 0]


def slopes(rng: np.random.Generator, centres: int, size: int, slope_sd: float) -> dict[str, float]:
    df, effects = trial(rng, centres, size, INTERCEPT_SD, slope_sd)
    formula = "trt + (1 + trt | centre)"
    model = MixedEffectsFitter().fit(df, "time", "event", formula=formula, small_sample=True)
    found = study.coefficient_errors(model, {"trt": COEF}) | _on_sd(model, 1, slope_sd)
    return found | {
        "normal covers": abs(found["error trt"]) < 1.959964 * found["se trt"],
        "covers new": _covers_curve(model, survival(COEF, np.hypot(INTERCEPT_SD, slope_sd))),
        "covers known": _covers_curve(
            model, survival(COEF + effects[0].sum(), 0), known_levels=True
        ),
    }


def intercepts(rng: np.random.Generator, centres: int, size: int, sd: float) -> dict[str, float]:
    df, _ = trial(rng, centres, size, sd, 0.0)
    model = MixedEffectsFitter().fit(df, "time", "event", formula="trt + (1 | centre)")
    truth = survival(COEF, sd)
    return (study.coefficient_errors(model, {"trt": COEF}) | _on_sd(model, 0, sd)) | {
        "events": df["event"].sum() / centres,
        "error new": model.predict_survival_function(TREATED, [1]).iloc[0, 0] - truth,
        "covers new": _covers_curve(model, truth),
        "rejects hazards": model.proportional_odds_test()["p"].iloc[0] < 0.05,
    }


def _common(group: pd.DataFrame) -> Row:
    return {
        "Bias": study.bias(group["error trt"] / COEF),
        "Covers it": study.coverage(group["covers trt"]),
        "SD": study.mean_and_error(group["sd"], 1, 3),
        "Covers the SD": study.coverage(group["covers sd"]),
        "Rejects 0": study.mean_and_error(group["rejects"]),
        "Covers S(1)": study.coverage(group["covers new"]),
    }


def slope_columns(group: pd.DataFrame) -> Row:
    return _common(group) | {
        "Covers a centre's S(1)": study.coverage(group["covers known"]),
        "The normal interval covers": study.coverage(group["normal covers"]),
    }


def intercept_columns(group: pd.DataFrame) -> Row:
    return _common(group) | {
        "Error of S(1), points": study.mean_and_error(group["error new"]),
        "Rejects proportionality": study.mean_and_error(group["rejects hazards"]),
        "Events a level": f"{group['events'].mean():.1f}",
    }


SLOPES = {
    f"{centres} centres, SD {sd}": {"centres": centres, "size": 30, "slope_sd": sd}
    for centres, sd in [(20, 0.5), (40, 0.5), (20, 0.25), (40, 0.25), (20, 0)]
}
INTERCEPTS = {
    f"{centres} levels of {size}, SD {sd}": {"centres": centres, "size": size, "sd": sd}
    for centres, size, sd in [(150, 2, 1), (100, 4, 1), (80, 6, 1), (8, 40, 0.5), (15, 40, 0.5)]
}

if __name__ == "__main__":
    runs = study.Study(__file__, 300)
    runs.report("slopes", study.table(runs.run(slopes, SLOPES), "Setting", slope_columns))
    found = runs.run(intercepts, INTERCEPTS)
    runs.report("intercepts", study.table(found, "Setting", intercept_columns))
