"""Times fits with `tt`, beside the default fit and R's ``coxph``.

``python -m benchmarks.timings.time_effects [--write]`` takes about four minutes, and R needs 5 GB.
"""

import argparse
import shutil

from benchmarks import study
from benchmarks.timings import frames
from benchmarks.timings.speed import measure

ROWS, ROWS_FOR_R = 100_000, 5_000
JOBS = {"Three steps": "tt steps", "`'log'`": "tt log", "`'spline'`": "tt spline"}


def against_default() -> list[study.Row]:
    df, smaller = frames.plain(ROWS), frames.plain(ROWS // 4)
    default, rows = measure("default", df, 5)["seconds"], []
    for name, job in JOBS.items():
        found, quarter = measure(job, df, 3), measure(job, smaller, 3)
        rows.append(
            {
                "Term": name,
                "Seconds": f"{found['seconds']:.2f}",
                "In default fits": f"{found['seconds'] / default:.1f}",
                "Peak MB": f"{found['peak_mb']:,.0f}",
                "Against a quarter of the rows": f"{found['seconds'] / quarter['seconds']:.1f}",
            }
        )
    return rows


def against_r() -> list[study.Row]:
    fits = {"Cox's model here": "tt cox", "The default model here": "tt log", "R's `coxph`": "R tt"}
    found = {name: measure(job, frames.plain(ROWS_FOR_R), 1) for name, job in fits.items()}
    return [
        {"Fit": name, "Seconds": f"{each['seconds']:.3g}", "Peak MB": f"{each['peak_mb']:,.0f}"}
        for name, each in found.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update results/timings.md")
    page = study.RESULTS / "timings.md" if parser.parse_args().write else None
    study.publish("time effects", study.markdown(against_default()), page)
    if shutil.which("Rscript"):
        study.publish("time effects in r", study.markdown(against_r()), page)
