"""Times each distribution of a shared frailty, beside the default fit and R's lognormal frailty.

Run ``python -m benchmarks.timings.distributions``. ``--no-r`` leaves R out.
"""

import argparse
import shutil

import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from benchmarks.timings import frames
from benchmarks.timings.speed import measure
from marginal_frailty import simulate

ROWS = 100_000
JOBS = {
    "Gamma": "shared",
    "Inverse Gaussian": "inverse-gaussian",
    "Lognormal": "lognormal",
    "Stable": "stable",
}


def pairs(n: int) -> pd.DataFrame:
    return simulate(n // 2, cluster_size=2, seed=n)


def seconds(job: str, df: pd.DataFrame, repeats: int = 3) -> float:
    return float(measure(job, df, repeats)["seconds"])


def against_default() -> list[Row]:
    """Time each fit in clusters of three sizes, and with ten times as many clusters."""
    designs = {
        "5 to 7": frames.plain(ROWS),
        "Pairs": pairs(ROWS),
        "50 centres": frames.centres(ROWS),
    }
    default, large, rows = seconds("default", designs["5 to 7"]), frames.plain(10 * ROWS), []
    for name, job in JOBS.items():
        found = {design: seconds(job, df) for design, df in designs.items()}
        rows.append(
            {
                "Frailty": name,
                **{design: f"{value:.2f}" for design, value in found.items()},
                "Slowest, in default fits": f"{max(found.values()) / default:.1f}",
                "Growth": f"{seconds(job, large, 1) / found['5 to 7']:.1f}",
            }
        )
    return rows


def against_r(sizes: list[int]) -> list[Row]:
    """R's fit uses Laplace's approximation, where ours integrates."""
    return [
        {
            "Rows": f"{n:,}",
            "Lognormal": f"{seconds('lognormal', frames.plain(n)):.3g}",
            "R's `coxph`": f"{seconds('R gaussian', frames.plain(n), 1):.3g}",
        }
        for n in sizes
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-r", action="store_true")
    parser.add_argument("--write", action="store_true", help="update the page of results")
    options = parser.parse_args()
    page = study.RESULTS / "distribution_timings.md" if options.write else None
    study.publish("default", study.markdown(against_default()), page)
    if not options.no_r and shutil.which("Rscript"):
        study.publish("r", study.markdown(against_r([10_000, 30_000])), page)
