"""Times one job in a process of its own, so that the peak memory is that job's. Linux only.

``python -m benchmarks.timed JOB FILE REPEATS`` prints a line of JSON.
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


def _ours(df: pd.DataFrame, **options: Any) -> Any:
    from marginal_frailty import MarginalFrailtyFitter

    model = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", **options)
    _ = model.summary
    return model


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
    "full": {"likelihood": "full"},
    "small_sample": {"small_sample": True},
}
PEERS = {"lifelines": _lifelines, "surpyval": _surpyval, "survival": _survival}
AFTER_FIT = {
    "intervals": lambda model, df: model.predict_survival_interval(
        df[:100], np.linspace(0.1, 3, 20)
    ),
    "medians": lambda model, df: (model.predict_median(df), model.predict_expectation(df)),
    "frailties": lambda model, df: model.predict_frailty(df),
    "print_summary": lambda model, df: model.print_summary(),
}


def _once(job: str, df: pd.DataFrame) -> float:
    model = _ours(df) if job in AFTER_FIT else None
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
    _once(
        job,
        df.groupby("cluster").head(20)[:600].assign(**{"stratum": 0} if job == "strata" else {}),
    )
    seconds = float(np.median([_once(job, df) for _ in range(repeats)]))
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    result = {"seconds": seconds, "peak_mb": peak}
    result["version"] = version(job if job in PEERS else "marginal_frailty")
    if job == "exchangeable" and len(df) <= 2_000_000:
        result["distance"] = _distance_from_optimum(df)
    print(f"\n{json.dumps(result)}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
