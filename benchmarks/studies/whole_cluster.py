"""The full likelihood's efficiency, predictions given the cluster, model checks and bands.

Run ``python -m benchmarks.studies.whole_cluster``.
"""

import contextlib
import io
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, simulate

TRUTH = {"z1": 1.2, "z2": 2.5}
SUBJECT = pd.DataFrame({"z1": [0.5], "z2": [-0.2]})
RISK_BINS = 5


def _fit(df: pd.DataFrame, corr: Any = "exchangeable", **options: Any) -> MarginalFrailtyFitter:
    model = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", corr, **options)
    study.require_converged(model)
    return model


def efficiency(
    rng: np.random.Generator, n_clusters: int, size: Any, rho: float
) -> dict[str, float]:
    df = simulate(n_clusters, cluster_size=size, rho=rho, seed=rng)
    pairwise, full = _fit(df), _fit(df, likelihood="full", robust=False)
    found = full.correlation_summary.iloc[0]
    return {
        **study.coefficient_errors(full, TRUTH),
        "error rho": full.rho_ - rho,
        "covers rho": found["rho lower 95%"] <= rho <= found["rho upper 95%"],
        **{f"pairwise {name}": pairwise.params_[name] - value for name, value in TRUTH.items()},
        "pairwise rho": pairwise.rho_ - rho,
    }


def error_ratio(group: pd.DataFrame, name: str) -> str:
    """Show the pairwise mean squared error over the full one, with a delta-method error."""
    pairwise, full = group[f"pairwise {name}"] ** 2, group[f"error {name}"] ** 2
    ratio = pairwise.mean() / full.mean()
    return f"{ratio:.2f} ± {(pairwise - ratio * full).sem() / full.mean():.2f}"


def prediction(rng: np.random.Generator, corr: Any, size: Any, rho: float) -> dict[str, float]:
    """Predict failure by time 1 for the last member of each new cluster, from the other members."""
    model = _fit(simulate(1200 // size, cluster_size=size, corr=corr, rho=rho, seed=rng), corr)
    new = simulate(200, cluster_size=size, corr=corr, rho=rho, censoring=None, seed=rng)
    held_out = new.groupby("cluster").tail(1)
    history = new.drop(held_out.index)
    limit = rng.exponential(3.64, len(history))
    history = history.assign(
        event=history["event"] * (history["time"] <= limit), time=np.minimum(history["time"], limit)
    )
    failed = (held_out["time"] <= 1).to_numpy()
    marginal = 1 - model.predict_survival_function(held_out, [1.0]).to_numpy()[0]
    given = 1 - model.predict_survival_function(held_out, [1.0], given=history).to_numpy()[0]
    results = {
        "marginal": np.mean((failed - marginal) ** 2),
        "given": np.mean((failed - given) ** 2),
    }
    # Binned by how far the history moved the risk, where a marginal prediction would be far off.
    for index, rows in enumerate(np.array_split(np.argsort(given - marginal), RISK_BINS)):
        results[f"predicted {index}"] = given[rows].mean()
        results[f"observed {index}"] = failed[rows].mean()
    return results


def crossing(rng: np.random.Generator, bend: float, rho: float = 0.5, n: int = 200) -> pd.DataFrame:
    """Return data in which the log odds ratio of ``arm`` is ``1.5 * bend * log(t)``."""
    df = simulate(n, coef={"z1": 1.2}, rho=rho, censoring=None, follow_up=np.inf, seed=rng)
    arm = rng.integers(2, size=len(df))
    time, limit = df["time"] ** (1 / (1 + bend * arm)), rng.exponential(3.64, len(df))
    return df.assign(arm=arm, time=np.minimum(time, limit), event=time <= limit)


def proportionality(
    rng: np.random.Generator, bend: float, rho: float, n: int = 200
) -> dict[str, float]:
    p = _fit(crossing(rng, bend, rho, n)).proportional_odds_test()["p"]
    return dict(p < 0.05)


def clayton(rng: np.random.Generator, tau: float, n: int) -> pd.DataFrame:
    """Return trios with the model's margins, but a dependence that may exceed its cap."""
    theta, df = 2 * tau / (1 - tau), simulate(n, cluster_size=3, seed=rng)
    shared = rng.gamma(1 / theta, size=n)[df["cluster"]]
    odds = (1 + rng.standard_exponential(len(df)) / shared) ** (1 / theta) - 1
    time = (1.5 * odds / np.exp(df[list(TRUTH)] @ pd.Series(TRUTH))) ** (2 / 3)
    limit = np.minimum(rng.exponential(3.64, len(df)), 10)
    return df.assign(time=np.minimum(time, limit), event=time <= limit)


def beyond_cap(rng: np.random.Generator, tau: float) -> dict[str, float]:
    df = clayton(rng, tau, 400) if tau else simulate(400, cluster_size=3, rho=0.7, seed=rng)
    model = _fit(df)
    with contextlib.redirect_stdout(io.StringIO()) as report:
        model.check_assumptions(df)
    return {
        "fit": model.params_["z2"] / TRUTH["z2"] - 1,
        "independence": _fit(df, "independence").params_["z2"] / TRUTH["z2"] - 1,
        "alarm": "disagree" in report.getvalue(),
    }


def band(rng: np.random.Generator, n_clusters: int, censoring: float) -> dict[str, float]:
    model = _fit(simulate(n_clusters, censoring=censoring, seed=rng))
    results = {}
    lower, upper = model.predict_survival_interval(SUBJECT, simultaneous=True)
    times = lower.index.to_numpy()
    truth = 1 / (1 + 2 / 3 * times**1.5 * np.exp(SUBJECT.iloc[0] @ pd.Series(TRUTH)))
    results["band"] = ((lower[0] <= truth) & (truth <= upper[0])).all()
    lower, upper = model.predict_survival_interval(SUBJECT, times[::10])
    results["pointwise"] = ((lower[0] <= truth[::10]) & (truth[::10] <= upper[0])).all()
    return results


def _efficiency_columns(group: pd.DataFrame) -> Row:
    return {
        **{f"Gain: {name}": error_ratio(group, name) for name in [*TRUTH, "rho"]},
        **{f"Covers {name}": study.coverage(group[f"covers {name}"]) for name in [*TRUTH, "rho"]},
    }


def _prediction_columns(group: pd.DataFrame) -> Row:
    return {
        "Brier, marginal": f"{group['marginal'].mean():.4f}",
        "Brier, given": f"{group['given'].mean():.4f}",
        "Fall": study.mean_and_error(group["marginal"] - group["given"], 1, 4),
        "Predicted / observed risk by fifth, %": ", ".join(
            " / ".join(f"{100 * group[f'{x} {i}'].mean():.1f}" for x in ("predicted", "observed"))
            for i in range(RISK_BINS)
        ),
    }


if __name__ == "__main__":
    runner = study.Study(__file__, 1000)
    settings = {
        f"{n} of {size}, rho {rho}": {"n_clusters": n, "size": size, "rho": rho}
        for (n, size), rho in product([(200, 6), (40, 30)], [0.3, 0.9])
    }
    results = runner.run(efficiency, settings)
    runner.report("efficiency", study.table(results, "Clusters", _efficiency_columns))

    settings = {
        f"{corr}, size {size}, rho {rho}": {"corr": corr, "size": size, "rho": rho}
        for corr, size, rho in [("exchangeable", 2, 0.8), ("exchangeable", 6, 0.5), ("ar1", 6, 0.8)]
    }
    runner.report(
        "prediction", study.table(runner.run(prediction, settings), "Clusters", _prediction_columns)
    )

    def rejections(group: pd.DataFrame) -> Row:
        judge = "model" in group["setting"].iloc[0]
        return {
            f"Rejects {name}": study.rate(group[name], *((3, 7) if judge else (0, 100)))
            for name in ("z1", "arm", "(global)")
        }

    settings = {
        "The model, rho 0.3": {"bend": 0.0, "rho": 0.3},
        "The model, rho 0.9": {"bend": 0.0, "rho": 0.9},
        "The model, 50 clusters": {"bend": 0.0, "rho": 0.5, "n": 50},
        "Crossing, 0.3 log t": {"bend": 0.2, "rho": 0.5},
        "Crossing, 0.6 log t": {"bend": 0.4, "rho": 0.5},
    }
    runner.report(
        "proportionality", study.table(runner.run(proportionality, settings), "Truth", rejections)
    )

    def biases(group: pd.DataFrame) -> Row:
        return {
            "Bias of z2, %": study.mean_and_error(group["fit"]),
            "Under independence": study.mean_and_error(group["independence"]),
            "Check warns": study.mean_and_error(group["alarm"]),
        }

    settings = {"The model, rho 0.7": {"tau": 0}}
    settings |= {f"Clayton, tau {tau}": {"tau": tau} for tau in (0.5, 0.7)}
    runner.report("cap", study.table(runner.run(beyond_cap, settings), "Truth", biases))

    def covers(group: pd.DataFrame) -> Row:
        return {
            "Band covers": study.coverage(group["band"]),
            "Pointwise intervals cover": study.mean_and_error(group["pointwise"]),
        }

    settings = {
        "200 clusters, 40% censored": {"n_clusters": 200, "censoring": 3.64},
        "200 clusters, 75% censored": {"n_clusters": 200, "censoring": 0.59},
    }
    runner.report("bands", study.table(runner.run(band, settings), "Design", covers))
