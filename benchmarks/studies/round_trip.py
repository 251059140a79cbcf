"""Whether a fit to data drawn from a fit gives back its parameters.

Run ``python -m benchmarks.studies.round_trip``.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, correlation, simulate

PILOT, LARGE = 200, 1500  # clusters of four
_PEOPLE = np.arange(4 * (PILOT + LARGE))
_SIBLINGS = pd.DataFrame(
    {"id": _PEOPLE, "father": -1 - 2 * (_PEOPLE // 4), "mother": -2 - 2 * (_PEOPLE // 4)}
)
_PARENTS = pd.DataFrame({"id": -1 - np.arange(len(_PEOPLE) // 2), "father": 0, "mother": 0})
STRUCTURES: dict[str, dict[str, Any]] = {
    "independence": {"corr": "independence"},
    "exchangeable": {"corr": "exchangeable"},
    "AR(1)": {"corr": "ar1", "order_col": "place"},
    "ByGroup": {"corr": correlation.ByGroup("kind")},
    "Nested": {"corr": correlation.Nested("ward")},
    "Spatial": {"corr": correlation.Spatial("place")},
    "Unstructured": {"corr": correlation.Unstructured("role")},
    "Kinship": {
        "corr": correlation.Kinship.from_pedigree(
            pd.concat([_PARENTS, _SIBLINGS.assign(id=_PEOPLE + 1)])
        )
    },
}
# The arguments of the constructor, or None for the shared fitter, and those of the fit.
MODELS: dict[str, tuple[dict[str, Any] | None, dict[str, Any]]] = {
    **{
        f"{margins}, {name}": ({"margins": value}, structure)
        for margins, value in {"Odds": "odds", "Hazards": "hazards", "r = 0.5": 0.5}.items()
        for name, structure in STRUCTURES.items()
    },
    "Gamma, exchangeable": ({}, {"frailty": "gamma"}),
    "Gamma, AR(1)": ({"margins": "hazards"}, {"frailty": "gamma", **STRUCTURES["AR(1)"]}),
    "Spline baseline, strata": ({"baseline_estimation_method": "spline"}, {"strata": "kind"}),
    "Piecewise baseline": ({"baseline_estimation_method": "piecewise", "breakpoints": [1]}, {}),
    "Rounded pilot": ({}, {}),
    "Rounded pilot, grouped ties": ({}, {"ties": "grouped"}),
    "Late entry, independence": ({}, {"corr": "independence", "entry_col": "entry"}),
    "Shared": (None, {}),
    "Shared, strata, late entry": (None, {"strata": "kind", "entry_col": "entry"}),
}


def members(clusters: range, rng: np.random.Generator) -> pd.DataFrame:
    cluster, place = np.repeat(clusters, 4), np.tile(np.arange(4), len(clusters))
    df = pd.DataFrame({"cluster": cluster, "place": place, "id": 4 * cluster + place + 1})
    return df.assign(
        kind=cluster % 2,
        ward=place // 2,
        role=np.array(list("aabb"))[place],
        x=rng.normal(size=len(df)),
        arm=rng.choice(["new", "old"], len(df)),
        entry=rng.choice([0.0, 0.2, 0.5], len(df)),
    )


def fit(name: str, df: pd.DataFrame) -> Any:
    own, options = MODELS[name]
    model = SharedFrailtyFitter() if own is None else MarginalFrailtyFitter(**own)
    model.fit(df, "time", "event", "cluster", formula="x + arm", **options)
    study.require_converged(model)
    return model


@cache
def pilot(name: str) -> Any:
    """Fit to a small study. Its estimates, and not its truth, are what must come back."""
    rng, options = np.random.default_rng(0), MODELS[name][1]
    df = members(range(PILOT), rng)
    df = simulate(
        df.assign(new=df["arm"] == "new"),
        coef={"x": 0.7, "new": -0.5},
        frailty_variance=4.0 if "frailty" in options else 1.0,
        seed=rng,
        corr="ar1",
        rho=0.35 if "Kinship" in name else 0.7,
    )
    if "Rounded" in name:
        df["time"] = np.ceil(2 * df["time"]) / 2
    return fit(name, df.query("time > entry") if "entry_col" in options else df)


def _estimates(model: Any) -> dict[str, pd.Series]:
    typical = pd.DataFrame({"x": [0.0], "arm": "old", "kind": 0})
    return {
        "coef": model.params_,
        "rho": pd.Series(getattr(model, "rho_", np.nan)),
        "variance": pd.Series(model.frailty_variance_),
        "survival": model.predict_survival_function(typical, [1.0]).iloc[0],
    }


def sample(rng: np.random.Generator, name: str, n: int = LARGE) -> dict[str, float]:
    """Return the errors of a fit to new clusters, drawn from the pilot's fit."""
    source = pilot(name)
    df = source.simulate(members(range(PILOT, PILOT + n), rng), censoring=5.0, seed=rng)
    truth, found = _estimates(source), _estimates(fit(name, df))
    return {
        f"{kind} {label}": error
        for kind in truth
        for label, error in (found[kind] - truth[kind]).items()
    }


def _columns(results: pd.DataFrame) -> Row:
    """Show the mean error of the parameter of each kind that is most standard errors from 0."""
    row = {}
    for kind in ["coef", "rho", "variance", "survival"]:
        errors = results.filter(regex=f"^{kind} ")
        errors = errors.loc[:, errors.std() > 0]
        row[kind.capitalize()] = ""
        if errors.size:
            distance = (errors.mean() / errors.sem()).abs()
            text = study.mean_and_error(errors[distance.idxmax()], 1.0, 3)
            row[kind.capitalize()] = text if distance.max() < 3.5 else f"**{text}**"
    return row


if __name__ == "__main__":
    runner = study.Study(__file__, 30)
    results = runner.run(sample, {name: {"name": name} for name in MODELS})
    runner.report("round trip", study.table(results, "Model", _columns))
