"""Bias and coverage under competing risks, with clustered causes and a confounded treatment.

Run ``python -m benchmarks.studies.competing``.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import expit

from benchmarks import study
from benchmarks.studies.designs import members
from benchmarks.study import Row
from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, simulate

# The treatment wards off the first cause, and brings on the second.
COEF = {1: {"treated": -0.7, "sick": 0.5}, 2: {"treated": 0.5, "sick": 0.5}}
RATES, TIME, CEILING = {1: 0.5, 2: 0.3}, 1.5, 0.7
SUBJECT = pd.DataFrame({"treated": [1], "sick": [0.5]})
Curve = Callable[[float, Any], np.ndarray]


def _ratio(cause: int, df: Any) -> np.ndarray:
    return np.exp(sum(value * np.asarray(df[name]) for name, value in COEF[cause].items()))


def _people(rng: np.random.Generator, n: int, size: int) -> pd.DataFrame:
    """The sicker are more often treated. Half of the variance of sickness is the cluster's."""
    df = members(n, place=range(size))
    df["sick"] = (rng.standard_normal(len(df)) + rng.standard_normal(n)[df["cluster"]]) / 2**0.5
    df["treated"] = 1 * (rng.random(len(df)) < expit(df["sick"]))
    return df


def _unit_times(rng: np.random.Generator, df: pd.DataFrame) -> np.ndarray:
    """Draw standard exponential times, with frailties that are correlated inside clusters."""
    options = {"margins": "hazards", "censoring": None, "follow_up": np.inf, "rho": 0.6}
    return simulate(df, coef={}, inverse_baseline=np.array, seed=rng, **options)["time"].to_numpy()


def _censor(rng: np.random.Generator, df: pd.DataFrame, times: Any, causes: Any) -> pd.DataFrame:
    ends = rng.uniform(0.0, 5.0, len(df))
    return df.assign(time=np.minimum(times, ends), cause=np.where(times <= ends, causes, 0))


def _by_hazards(time: float, df: Any) -> np.ndarray:
    first, second = (RATES[cause] * _ratio(cause, df) for cause in RATES)
    return first / (first + second) * -np.expm1(-(first + second) * time)


def _by_margins(margins: str, time: float, df: Any) -> np.ndarray:
    u = CEILING * -np.expm1(-time) * _ratio(1, df)
    return -np.expm1(-u) if margins == "hazards" else u / (1.0 + u)


def _judge(model: CompetingRisksFitter, curve: Curve, df: pd.DataFrame | None) -> dict[str, float]:
    for fitter in model.fitters_.values():
        study.require_converged(fitter)
    interval = model.predict_incidence_interval(SUBJECT, 1, TIME)
    estimate = model.predict_cumulative_incidence(SUBJECT, 1, TIME)
    row = model.summary.loc[1, "treated"][["coef", "coef lower 95%", "coef upper 95%"]]
    found = {
        "Coefficient": (COEF[1]["treated"], *row),
        "Incidence": (curve(TIME, SUBJECT)[0], *(each.iat[0, 0] for each in (estimate, *interval))),
    }
    if df is not None:
        nodes, weights = np.polynomial.hermite_e.hermegauss(30)

        def difference(time: float) -> float:
            untreated, treated = (curve(time, {"treated": x, "sick": nodes}) for x in (0, 1))
            return np.average(treated - untreated, weights=weights)

        effects = model.standardize(df, "treated", [0, 1], TIME, event_of_interest=1)
        for name, truth, table in [
            ("Risk difference", difference(TIME), effects.difference),
            ("Difference in time lost", quad(difference, 0, TIME)[0], effects.time_lost_difference),
        ]:
            found[name] = truth, *table[["estimate", "lower 95%", "upper 95%"]].iloc[0]
    results = {}
    for name, (truth, estimate, low, high) in found.items():
        results |= {f"error {name}": estimate / truth - 1, f"covers {name}": low <= truth <= high}
    return results


def hazards(
    rng: np.random.Generator, apart: bool, n: int = 200, size: int = 5, **options: Any
) -> dict[str, float]:
    """Each cause has frailties ``apart``; or else the times and the causes are each clustered."""
    df = _people(rng, n, size)
    rates = np.array([RATES[cause] * _ratio(cause, df) for cause in RATES])
    unit_times = np.array([_unit_times(rng, df), _unit_times(rng, df)])
    times, causes = (unit_times / rates).min(axis=0), 1 + (unit_times / rates).argmin(axis=0)
    if not apart:
        total = rates.sum(axis=0)
        times, causes = unit_times[0] / total, 1 + (np.exp(-unit_times[1]) > rates[0] / total)
    df = _censor(rng, df, times, causes)
    model = CompetingRisksFitter()
    model.fit(df, "time", "cause", "cluster", formula="treated + sick", **options)
    return _judge(model, _by_hazards, df)


def subdistribution(rng: np.random.Generator, margins: str) -> dict[str, float]:
    """Those whose draw lies beyond the first cause's final incidence fail from the second."""
    df = _people(rng, 200, 5)
    hazard = _unit_times(rng, df)
    share = (hazard if margins == "hazards" else np.expm1(hazard)) / (CEILING * _ratio(1, df))
    first = share < 1
    times = np.where(first, -np.log1p(-share * first), _unit_times(rng, df) / _ratio(2, df))
    df = _censor(rng, df, times, 2 - first)
    model = CompetingRisksFitter(MarginalFrailtyFitter(margins=margins), "subdistribution")
    model.fit(df, "time", "cause", "cluster", formula="treated + sick", causes=1)
    return _judge(model, partial(_by_margins, margins), df)


def counts(rng: np.random.Generator) -> dict[str, float]:
    """Events repeat at a rate with a frailty of the person and one of the cluster, until death."""
    df = _people(rng, 200, 3)
    df = _censor(rng, df, _unit_times(rng, df) / (RATES[2] * _ratio(2, df)), 2).rename_axis("id")
    frailty = rng.gamma(2.0, 0.5, len(df)) * rng.gamma(4.0, 0.25, 200)[df["cluster"]]
    events = df.loc[df.index.repeat(rng.poisson(frailty * _ratio(1, df) * df["time"]))]
    events = events.assign(time=events["time"] * rng.random(len(events)), cause=1)
    df = pd.concat([events, df]).reset_index().sort_values(["id", "time"])
    df["start"] = df.groupby("id")["time"].shift(fill_value=0.0)
    model = CompetingRisksFitter().fit_time_varying(
        df,
        "cause",
        stop_col="time",
        id_col="id",
        cluster_col="cluster",
        formula="treated + sick",
        recurrent=1,
    )

    def mean_count(time: float, subject: Any) -> np.ndarray:
        dying = RATES[2] * _ratio(2, subject)
        return _ratio(1, subject) * -np.expm1(-dying * time) / dying

    return _judge(model, mean_count, None)


def sample(rng: np.random.Generator, design: Callable[..., dict[str, float]]) -> dict[str, float]:
    return design(rng)


DESIGNS = {
    "Cause-specific hazards": partial(hazards, apart=False),
    'The same, each cause with its own frailties, `corr="exchangeable"`': partial(
        hazards, apart=True, corr="exchangeable"
    ),
    "30 clusters of 30, `small_sample`": partial(
        hazards, apart=False, n=30, size=30, small_sample=True
    ),
    "Fine and Gray": partial(subdistribution, margins="hazards"),
    "Odds of the incidence": partial(subdistribution, margins="odds"),
    "Mean count, 200 clusters of 3": counts,
}


def _columns(group: pd.DataFrame) -> Row:
    names = [name.removeprefix("error ") for name in group if name.startswith("error ")]
    return {
        name: f"{study.bias(group[f'error {name}'])}; {study.coverage(group[f'covers {name}'])}"
        if group[f"error {name}"].count()
        else ""
        for name in names
    }


if __name__ == "__main__":
    runner = study.Study(__file__, 500)
    results = runner.run(sample, {name: {"design": each} for name, each in DESIGNS.items()})
    runner.report("competing", study.table(results, "Model", _columns))
