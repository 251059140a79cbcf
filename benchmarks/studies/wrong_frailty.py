"""The shared frailty's errors when its model is wrong, and intervals of a cluster's own effect.

Run ``python -m benchmarks.studies.wrong_frailty``.
"""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter

COEF = {"arm": -0.7, "shared": -0.5, "z": 0.3}
ROLES, FORMULA = ("time", "event", "cluster"), " + ".join(COEF)
Frailties = Callable[[np.random.Generator, int], np.ndarray]


def gamma(variance: float) -> Frailties:
    return lambda rng, n: rng.gamma(1 / variance, variance, n)


def lognormal(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.lognormal(-0.5, 1, n)


def centres(rng: np.random.Generator, frailty: np.ndarray, slope: float = 0.0) -> pd.DataFrame:
    """``frailty`` is (clusters, members). The effect of the arm has the sd ``slope``."""
    cluster, n = np.arange(len(frailty)).repeat(frailty.shape[1]), frailty.size
    df = pd.DataFrame(
        {"arm": rng.integers(0, 2, n), "shared": cluster % 2, "z": rng.normal(size=n)}
    )
    predictor = df @ pd.Series(COEF) + (df["arm"] - 0.5) * rng.normal(0, slope, n)[cluster]
    life, end = (
        rng.exponential(size=n) / frailty.ravel() / np.exp(predictor),
        rng.uniform(0.5, 2, n),
    )
    return df.assign(cluster=cluster, time=np.minimum(life, end), event=life < end)


def errors(
    rng: np.random.Generator, draw: Frailties, n: int, size: int, slope: float = 0.0
) -> dict[str, float]:
    df = centres(rng, draw(rng, n)[:, None] * np.ones(size), slope)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        default = SharedFrailtyFitter().fit(df, *ROLES, formula=FORMULA)
    small = SharedFrailtyFitter().fit(df, *ROLES, formula=FORMULA, small_sample=True)
    return {
        **study.coefficient_errors(default, COEF),
        **{f"small {k}": x for k, x in study.coefficient_errors(small, COEF).items()},
        "warns": any("differ more than this model" in str(each.message) for each in said),
    }


def _error_columns(group: pd.DataFrame) -> Row:
    return {
        "Warns": study.mean_and_error(group["warns"]),
        **{f"Default: {x}": study.coverage(group[f"covers {x}"]) for x in ("arm", "shared")},
        **{f"Small: {x}": study.coverage(group[f"small covers {x}"]) for x in ("arm", "shared")},
    }


def own_effects(
    rng: np.random.Generator, n: int, size: int, variance: float = 0.0, rho: float = 0.0
) -> dict[str, float]:
    if variance:
        effect = gamma(variance)(rng, n)
        frailty, fitter = effect[:, None] * np.ones(size), SharedFrailtyFitter()
    else:
        # Each of the paper's frailties is half the sum of two squared normals.
        a, common = np.sqrt(rho), rng.normal(size=(2, n, 1))
        normals = np.sqrt(a) * common + np.sqrt(1 - a) * rng.normal(size=(2, n, size))
        effect = 1 - a + a * (common**2).sum(axis=0).ravel() / 2
        frailty, fitter = (normals**2).sum(axis=0) / 2, MarginalFrailtyFitter()
    df = centres(rng, frailty)
    table = fitter.fit(df, *ROLES, formula=FORMULA).predict_frailty(df)[::size]
    lower, upper = table.filter(like="95%").to_numpy().T
    return {"covers": np.mean((lower <= effect) & (effect <= upper))}


ERRORS = {
    "Gamma 1, 100 pairs": {"draw": gamma(1), "n": 100, "size": 2},
    "Gamma 0.5, 200 litters of 6": {"draw": gamma(0.5), "n": 200, "size": 6},
    "Gamma 1, 40 centres of 30": {"draw": gamma(1), "n": 40, "size": 30},
    "Gamma 0.5, 40 centres of 100": {"draw": gamma(0.5), "n": 40, "size": 100},
    "The same, with a random slope": {"draw": gamma(0.5), "n": 40, "size": 100, "slope": 0.3},
    "The same in 12 centres": {"draw": gamma(0.5), "n": 12, "size": 100, "slope": 0.3},
    "Lognormal, 40 centres of 30": {"draw": lognormal, "n": 40, "size": 30},
}
EFFECTS = {
    "Shared, variance 0.5, 30 centres of 150": {"n": 30, "size": 150, "variance": 0.5},
    "Shared, variance 0.03, 40 centres of 30": {"n": 40, "size": 30, "variance": 0.03},
    "Shared, variance 0.5, 200 pairs": {"n": 200, "size": 2, "variance": 0.5},
    "Marginal, rho 0.3, 30 centres of 60": {"n": 30, "size": 60, "rho": 0.3},
    "Marginal, rho 0.03, 40 centres of 30": {"n": 40, "size": 30, "rho": 0.03},
    "Marginal, rho 0.5, 200 pairs": {"n": 200, "size": 2, "rho": 0.5},
}

if __name__ == "__main__":
    runs = study.Study(__file__, 500)
    runs.report("wrong frailty", study.table(runs.run(errors, ERRORS), "Truth", _error_columns))
    runs.report(
        "own effects",
        study.table(
            runs.run(own_effects, EFFECTS),
            "Model",
            lambda group: {"Covers": study.coverage(group["covers"])},
        ),
    )
