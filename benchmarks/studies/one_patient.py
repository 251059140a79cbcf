"""Coverage of the intervals of curves given relatives, survival so far, or both.

Run ``python -m benchmarks.studies.one_patient``.
"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, simulate
from marginal_frailty.correlation import Nested
from marginal_frailty.correlation.dependence import Dependence, as_structure
from marginal_frailty.model.clusters.history import History
from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model.margin import as_margin

COEF, AFTER, TIMES = 0.7, 0.5, np.linspace(0.3, 1.5, 7)
SETTINGS: dict[str, dict[str, Any]] = {
    "300 pairs, odds, rho 0.5": {"n": 300, "size": 2},
    "300 pairs, rho 0.9, often at the cap": {"n": 300, "size": 2, "rho": 0.9},
    "300 pairs, rho 0.1, often at 0": {"n": 300, "size": 2, "rho": 0.1},
    "150 chains of 4, hazards, spline": {"corr": "ar1", "margins": "hazards", "smooth": True},
    "150 nested clusters of 4, r = 0.5": {
        "corr": Nested("ward"),
        "rho": {"ward": 0.7, "cluster": 0.3},
        "margins": 0.5,
    },
    "300 pairs, gamma, variance 4, rho 0.7": {"n": 300, "size": 2, "variance": 4.0, "rho": 0.7},
    "60 centres of 20, one of them given": {"n": 60, "size": 20, "rho": 0.3, "own_history": True},
    "150 clusters of 4, shared, variance 1": {"rho": 1.0, "shared": True},
}


def members(n: int, size: int, rng: np.random.Generator) -> pd.DataFrame:
    place = np.tile(np.arange(size), n)
    columns = {"cluster": np.arange(n).repeat(size), "place": place, "ward": place // 2}
    return pd.DataFrame(columns).assign(z=rng.normal(size=n * size))


def true_hazards(
    dependence: Dependence, design: dict[str, Any], new: pd.DataFrame, given: Any, times: np.ndarray
) -> np.ndarray:
    """Return the cumulative hazard of one subject at the true parameters."""

    def marginal(t: np.ndarray, z: np.ndarray) -> np.ndarray:
        return as_margin(design["margins"]).hazard(2 / 3 * t**1.5 * np.exp(COEF * z))

    own = marginal(times[:, None], new["z"].to_numpy())
    if given is None:
        return own[:, 0]
    seen = marginal(given["time"].to_numpy(), given["z"].to_numpy())
    cluster = np.zeros(len(given), dtype=np.intp)
    history = History(dependence, given, cluster, seen, given["event"].to_numpy() == 1)
    ((_, curve),) = Gamma(design["frailty_variance"]).newcomers(history, cluster[:1], new)
    return curve(own)[:, 0]


def sample(
    rng: np.random.Generator,
    *,
    n: int = 150,
    size: int = 4,
    corr: Any = "exchangeable",
    rho: Any = 0.5,
    margins: Any = "odds",
    variance: float = 1.0,
    smooth: bool = False,
    shared: bool = False,
    own_history: bool = False,
    alpha: float = 0.05,
) -> dict[str, float]:
    """Fit, and then predict the last member of a new cluster from the others."""
    structure = {"corr": corr, "order_col": "place" if corr == "ar1" else None}
    design = {"coef": {"z": COEF}, "rho": rho, "margins": margins, "frailty_variance": variance}
    df = simulate(members(n + 1, size, rng), seed=rng, **structure, **design)
    new, given, train = df[size - 1 : size].drop(columns="time"), df[: size - 1], df[size:]
    train = pd.concat([given, train]) if own_history else train
    if shared:
        model: Any = SharedFrailtyFitter().fit(train, "time", "event", "cluster", formula="z")
    else:
        baseline = "spline" if smooth else None
        model = MarginalFrailtyFitter(margins=margins, baseline_estimation_method=baseline)
        frailty = "exponential" if variance == 1 else "gamma"
        model.fit(train, "time", "event", "cluster", formula="z", frailty=frailty, **structure)
    study.require_converged(model)
    model.alpha = alpha
    rhos = rho if isinstance(rho, dict) else {corr: rho}
    truth = Dependence(as_structure(**structure), list(rhos), np.array(list(rhos.values())))

    def covers(given: Any, after: float | None, *, band: bool = False) -> np.ndarray:
        hazard = true_hazards(truth, design, new, given, np.append(0.0, TIMES) + (after or 0.0))
        lower, upper = model.predict_survival_interval(
            new, TIMES, given=given, conditional_after=after, simultaneous=band
        )
        survival = np.exp(hazard[0] - hazard[1:])
        return (lower.to_numpy()[:, 0] <= survival) & (survival <= upper.to_numpy()[:, 0])

    return {
        "On a bound": not model._model.covariance.diagonal().all(),
        "Given relatives": covers(given, None).mean(),
        "Given survival": covers(None, AFTER).mean(),
        "Given both": covers(given, AFTER).mean(),
        "Band, given both": covers(given, AFTER, band=True).all(),
    }


def _columns(results: pd.DataFrame) -> Row:
    names = ["Given relatives", "Given survival", "Given both", "Band, given both"]
    bound = results.loc[results["On a bound"] == 1, "Given relatives"]
    return {name: study.coverage(results[name]) for name in names} | {
        "Samples on a bound": len(bound),
        "Given relatives, in those": f"{100 * bound.mean():.0f}" if len(bound) else "",
    }


if __name__ == "__main__":
    runner = study.Study(__file__, 1000)
    runner.report("one patient", study.table(runner.run(sample, SETTINGS), "Design", _columns))
