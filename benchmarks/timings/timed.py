"""Times one job in a process of its own, so that the peak memory is that job's. Linux only.

``python -m benchmarks.timings.timed JOB FILE REPEATS`` prints a line of JSON.
"""

import contextlib
import io
import json
import re
import sys
import time
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

RIDGE = 0.1


def _ours(df: pd.DataFrame, **options: Any) -> Any:
    from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, SharedFrailtyFitter

    model = MarginalFrailtyFitter(**options.pop("fitter", {}))
    if options.pop("shared", False):
        model = SharedFrailtyFitter()
    elif "approach" in options:
        model = CompetingRisksFitter(model, options.pop("approach"))
    if "stop" in df:
        model.fit_time_varying(df, "event", id_col="id", cluster_col="cluster", **options)
    elif "upper" in df:
        model.fit_interval_censoring(df, "lower", "upper", cluster_col="cluster", **options)
    else:
        model.fit(df, "time", "event", "cluster", **options)
    _ = model.summary
    return model


def _lifelines_start_stop(df: pd.DataFrame) -> Any:
    from lifelines import CoxTimeVaryingFitter

    return CoxTimeVaryingFitter().fit(df, "event", id_col="id", formula="z1 + z2").summary


def _lifelines_intervals(df: pd.DataFrame) -> Any:
    from lifelines import CoxPHFitter

    model = CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=2)
    return model.fit_interval_censoring(df, "lower", "upper", formula="z1 + z2").summary


def _scikit_survival(df: pd.DataFrame) -> Any:
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    X, y = df.drop(columns=["time", "event", "cluster"]), Surv.from_dataframe("event", "time", df)
    return CoxPHSurvivalAnalysis(alpha=RIDGE * len(df)).fit(X, y)


def _lifelines(df: pd.DataFrame) -> Any:
    from lifelines import CoxPHFitter

    return CoxPHFitter().fit(df, "time", "event", cluster_col="cluster").summary


def _surpyval(df: pd.DataFrame) -> Any:
    from surpyval import CoxFrailty

    covariates = df[["z1", "z2"]].to_numpy()
    censored = 1 - df["event"].to_numpy()
    return CoxFrailty.fit(
        df["time"].to_numpy(), covariates, censored, groups=df["cluster"].to_numpy()
    )


def _survival(df: pd.DataFrame) -> Any:
    from survival import coxph

    return coxph("Surv(time, event) ~ z1 + z2", df, cluster="cluster")


FITS = {
    "exchangeable": {},  # also reports its distance from the optimum
    "default": {},
    "one thread": {"fit_options": {"n_threads": 1}},
    "ar1": {"corr": "ar1"},
    "strata": {"strata": "stratum"},
    "grouped": {"ties": "grouped"},
    "efron": {"ties": "efron"},
    "full": {"likelihood": "full"},
    "full ar1": {"likelihood": "full", "corr": "ar1"},
    "small_sample": {"small_sample": True},
    "entry": {"entry_col": "entry"},
    "spline": {"fitter": {"baseline_estimation_method": "spline"}},
    "ridge": {"fitter": {"penalizer": RIDGE}},
    "cox": {"fitter": {"margins": "hazards"}, "corr": "independence"},
    "gamma": {"frailty": "gamma"},
    "clayton": {"fitter": {"margins": "hazards"}, "frailty": "gamma", "rho": 1},
    "shared": {"shared": True},
    "inverse-gaussian": {"shared": True, "frailty": "inverse-gaussian"},
    "lognormal": {"shared": True, "frailty": "lognormal"},
    "stable": {"shared": True, "frailty": "stable"},
    "tt steps": {"formula": "z1 + z2 + tt(z1, [0.5, 1.5])"},
    "tt log": {"formula": "z1 + z2 + tt(z1, 'log')"},
    "tt spline": {"formula": "z1 + z2 + tt(z1, 'spline')"},
    "tt cox": {
        "fitter": {"margins": "hazards"},
        "corr": "independence",
        "formula": "z1 + z2 + tt(z1, 'log')",
    },
    "causes": {"fitter": {"margins": "hazards"}, "approach": "cause-specific"},
    "fine-gray": {"fitter": {"margins": "hazards"}, "approach": "subdistribution", "causes": [1]},
    "incidence odds": {"approach": "subdistribution", "causes": [1]},
}
# Each is named after its distribution, up to the first space.
PEERS = {
    "lifelines": _lifelines,
    "lifelines start-stop": _lifelines_start_stop,
    "lifelines intervals": _lifelines_intervals,
    "scikit-survival": _scikit_survival,
    "surpyval": _surpyval,
    "survival": _survival,
}
AFTER_FIT = {
    "gamma summary": lambda model, df: model.print_summary(),
    "print_summary": lambda model, df: model.print_summary(),
    "curve": lambda model, df: model.predict_survival_interval(df[:1]),
    "standardize": lambda model, df: model.standardize(df, "z2", [0, 0.5], [0.25, 0.5, 1, 2, 4]),
}


def _once(job: str, df: pd.DataFrame) -> float:
    model = _ours(df, **FITS.get(job.split()[0], {})) if job in AFTER_FIT else None
    with contextlib.redirect_stdout(io.StringIO()):
        start = time.perf_counter()
        if job in AFTER_FIT:
            AFTER_FIT[job](model, df)
        elif job in PEERS:
            PEERS[job](df)
        else:
            _ours(df, **FITS[job])
        return time.perf_counter() - start


def _distance_from_optimum(df: pd.DataFrame) -> float:
    """Return how far the coefficients move, in standard errors, when the fit is made stricter."""
    model, strict = _ours(df), _ours(df, fit_options={"precision": 1e-11})
    return float(((model.params_ - strict.params_) / strict.standard_errors_).abs().max())


def main(job: str, file: str, repeats: int) -> None:
    warnings.simplefilter("ignore")
    df = pd.read_pickle(file)
    # Imports and first-call costs are paid on a small part of the data.
    small = df.groupby("cluster").head(20)[:600].iloc[:, :12]
    _once(job, small.assign(stratum=0) if job == "strata" else small)
    seconds = float(np.median([_once(job, df) for _ in range(repeats)]))
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    result = {"seconds": seconds, "peak_mb": peak}
    result["version"] = version(job.split()[0] if job in PEERS else "marginal_frailty")
    if job == "exchangeable" and len(df) <= 2_000_000:
        result["distance"] = _distance_from_optimum(df)
    print(f"\n{json.dumps(result)}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
