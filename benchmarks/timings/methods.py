"""What each public method costs after a large fit, and how that grows. Run it on an idle machine.

Run ``python -m benchmarks.timings.methods``.
"""

import argparse
import contextlib
import copy
import io
import pickle
import time
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from benchmarks import study
from benchmarks.timings import frames
from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, SharedFrailtyFitter

Method = Callable[[Any, pd.DataFrame], Any]
TIMES, ROLES = [0.25, 0.5, 1, 2, 4], ("time", "event", "cluster")
COMMON: dict[str, Method] = {
    "`print_summary`": lambda m, df: m.print_summary(),
    "Every row's survival at five times": lambda m, df: m.predict_survival_function(df, TIMES),
    "`plot`": lambda m, df: m.plot(),
    "`plot_partial_effects_on_outcome`": lambda m, df: m.plot_partial_effects_on_outcome("z1", [0]),
    "`remove_data` and a pickle": lambda m, df: pickle.dumps(m.remove_data()),
}
ONE_OUTCOME: dict[str, Method] = COMMON | {
    "Every median": lambda m, df: m.predict_median(df),
    "Every expectation": lambda m, df: m.predict_expectation(df),
    "Intervals of 100 curves at five times": lambda m, df: m.predict_survival_interval(
        df[:100], TIMES
    ),
    "A band at five times": lambda m, df: m.predict_survival_interval(
        df[:1], TIMES, simultaneous=True
    ),
    "Every frailty": lambda m, df: m.predict_frailty(df),
    "A curve given each cluster": lambda m, df: m.predict_survival_function(
        df.drop_duplicates("cluster")[["cluster", "z1", "z2"]], TIMES, given=df
    ),
    "`predict_joint_survival`": lambda m, df: m.predict_joint_survival(df[:2]),
    "`standardize` at one time": lambda m, df: m.standardize(df, "z2", [0, 0.5], [1]),
    "Every row's `contrast`": lambda m, df: m.contrast(df, df[:1]),
    "`log_likelihood_ratio_test`": lambda m, df: m.log_likelihood_ratio_test("z1"),
    "`score`": lambda m, df: m.score(df),
    "`concordance_index_`": lambda m, df: m.concordance_index_,
    "Martingale residuals": lambda m, df: m.compute_residuals(df, "martingale"),
    "Score residuals": lambda m, df: m.compute_residuals(df, "score"),
    "Schoenfeld residuals": lambda m, df: m.compute_residuals(df, "schoenfeld"),
    "Follow-up ratios at one time": lambda m, df: m.compute_followup_hazard_ratios(df, [1]),
    "`check_assumptions`": lambda m, df: m.check_assumptions(df),
    "`plot_cluster_effects`": lambda m, df: m.plot_cluster_effects(df),
}
PATHS = ["Every row's survival at five times", "Every median", "Every expectation", "`score`"]
CAUSES: dict[str, Method] = COMMON | {
    "Incidences of 1,000 rows at five times": lambda m, df: m.predict_cumulative_incidence(
        df[:1000], 1, TIMES
    ),
    "Intervals of an incidence at five times": lambda m, df: m.predict_incidence_interval(
        df[:1], 1, TIMES
    ),
    "`predict_joint_incidence`": lambda m, df: m.predict_joint_incidence(df[:2], 1),
    "`standardize` at one time": lambda m, df: m.standardize(
        df, "z2", [0, 0.5], [1], event_of_interest=1
    ),
}
FITS: dict[str, tuple[Callable[[int], pd.DataFrame], Callable[[Any], Any], dict[str, Method]]] = {
    "Default": (frames.plain, lambda df: MarginalFrailtyFitter().fit(df, *ROLES), ONE_OUTCOME),
    "Shared": (frames.plain, lambda df: SharedFrailtyFitter().fit(df, *ROLES), ONE_OUTCOME),
    "Paths": (
        frames.start_stop,
        lambda df: MarginalFrailtyFitter().fit_time_varying(
            df, "event", id_col="id", cluster_col="cluster"
        ),
        {name: ONE_OUTCOME[name] for name in PATHS},
    ),
    "Two causes": (frames.causes, lambda df: CompetingRisksFitter().fit(df, *ROLES), CAUSES),
}


def _seconds(action: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    with contextlib.redirect_stdout(io.StringIO()):
        start = time.perf_counter()
        result = action(*arguments)
        seconds = time.perf_counter() - start
    plt.close("all")
    return seconds, result


def measure(kind: str, n: int) -> pd.Series:
    """Time the fit, and then each method on a copy that has computed nothing yet."""
    make, fit, methods = FITS[kind]
    seconds, model = _seconds(fit, df := make(n))
    found = {name: _seconds(x, copy.deepcopy(model), df)[0] for name, x in methods.items()}
    return pd.Series({"The fit": seconds} | found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--only", choices=list(FITS))
    parser.add_argument("--write", action="store_true", help="update results/timings.md")
    options, cells = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    for kind in [options.only] if options.only else FITS:
        _, small, large = (measure(kind, n) for n in (1_200, options.rows // 10, options.rows))
        cells[kind] = large.map("{:.2g}".format) + (large / small).map(" ({:.0f})".format)
    table = pd.concat(cells, axis=1).fillna("").rename_axis("After the fit").reset_index()
    page = study.RESULTS / "timings.md" if options.write else None
    study.publish("methods", study.markdown(table.to_dict("records")), page)
