"""The biases behind the warnings on ties and on small strata.

Run ``python -m benchmarks.studies.thresholds``.
"""

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.studies.designs import rounded
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, datasets, simulate


def tie_fraction(df: pd.DataFrame, duration_col: str = "time", event_col: str = "event") -> float:
    """Return the share of the others at risk that fail at the same time, averaged over events."""
    times, events = np.unique(df[duration_col][df[event_col] == 1], return_counts=True)
    at_risk = len(df) - np.searchsorted(np.sort(df[duration_col]), times)
    return np.average((events - 1) / np.maximum(at_risk - 1, 1), weights=events)


def sample(rng: np.random.Generator, width: float) -> dict[str, float]:
    df = rounded(rng, width)
    breslow, efron, grouped = (
        MarginalFrailtyFitter().fit(df, "time", "event", "cluster", ties=ties).params_
        for ties in ("breslow", "efron", "grouped")
    )
    smooth = MarginalFrailtyFitter(baseline_estimation_method="spline")
    spline = smooth.fit(df, "time", "event", "cluster").params_
    fits = {"Breslow": breslow, "Efron": efron, "Spline": spline}
    return {"ties": tie_fraction(df), **{k: 1 - (x / grouped).mean() for k, x in fits.items()}}


def stratified(rng: np.random.Generator, n_strata: int) -> dict[str, float]:
    df = simulate(200, seed=rng)
    plain = MarginalFrailtyFitter().fit(df, "time", "event", "cluster")
    df["stratum"] = df["cluster"] % n_strata
    model = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", strata="stratum")
    return {
        "events": df["event"].sum() / n_strata,
        "shrinkage": 1 - (model.params_ / plain.params_).mean(),
        "rho": model.rho_,
    }


def _ties_columns(group: pd.DataFrame) -> Row:
    return {
        "Ties, %": f"{100 * group['ties'].mean():.1f}",
        **{
            f"{name}: shrinkage, %": study.mean_and_error(group[name], decimals=2)
            for name in ("Breslow", "Efron", "Spline")
        },
    }


def _strata_columns(group: pd.DataFrame) -> Row:
    return {
        "Events in each": f"{group['events'].mean():.0f}",
        "Shrinkage against none, %": study.mean_and_error(group["shrinkage"], decimals=2),
        "Mean rho": study.mean_and_error(group["rho"], 1, 3),
    }


if __name__ == "__main__":
    runner = study.Study(__file__, 500)
    widths = {f"{width:g}": {"width": width} for width in (0.01, 0.02, 0.03, 0.05, 0.1, 0.25, 1)}
    results = runner.run(sample, widths)
    runner.report("ties", study.table(results, "Time between visits", _ties_columns))
    rats = datasets.load_rats()
    for name, df in {"all": rats, "female": rats.query("sex == 'f'")}.items():
        print(f"Ties in {name} rats: {tie_fraction(df, event_col='status'):.1%}")

    counts = {str(count): {"n_strata": count} for count in (4, 10, 25, 50, 200)}
    runner.report("strata", study.table(runner.run(stratified, counts), "Strata", _strata_columns))
