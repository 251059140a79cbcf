"""Where the default fit of a million rows spends its time, on one thread.

Run ``python -m benchmarks.timings.floor [--write]``.
"""

import argparse
import cProfile

from benchmarks import study
from benchmarks.timings import frames
from marginal_frailty import MarginalFrailtyFitter
from marginal_frailty.data.outcomes.times import rank_times
from marginal_frailty.estimation.problem.pairing import pair_up
from marginal_frailty.estimation.solvers.information import Information
from marginal_frailty.estimation.variance.scores import cluster_scores
from marginal_frailty.model.likelihood.objective import Objective

# None of these calls another.
STEPS = {
    "Sorting the times": rank_times,
    "Listing the pairs": pair_up,
    "Three passes over the pairs": Objective.evaluate,
    "Setting up the information after each": Information.__init__,
    "Linear solves, for two Newton steps and the sandwich": Information.solve,
    "The clusters' scores": cluster_scores,
}


def breakdown(rows: int) -> list[study.Row]:
    df, profile = frames.plain(rows), cProfile.Profile()

    def fit() -> None:
        MarginalFrailtyFitter().fit(df, "time", "event", "cluster", fit_options={"n_threads": 1})

    fit()
    profile.runcall(fit)
    spent = {entry.code: entry.totaltime for entry in profile.getstats()}
    seconds = {name: spent[function.__code__] for name, function in STEPS.items()}
    seconds["Everything else"] = spent[fit.__code__] - sum(seconds.values())
    return [{"Step": name, "Seconds": f"{value:.2f}"} for name, value in seconds.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    page = study.DOCS / "performance.md" if parser.parse_args().write else None
    study.publish("floor", study.markdown(breakdown(10**6)), page)
