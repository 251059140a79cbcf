"""Our speed and memory beside those of peers, on the same data. Run it on an idle machine.

Run ``python -m benchmarks.timings.speed``. The peers are ``pip install surpyval survival`` and
R's mets (Debian: ``r-cran-mets``). Any that is missing is skipped.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks import study
from benchmarks.study import Row
from benchmarks.timings import frames
from marginal_frailty import simulate

Timings = dict[str, dict[int, Row]]  # by contender, then by number of rows
OURS, AR1 = "marginal_frailty", "marginal_frailty, AR(1)"
LIFELINES, TWO_STAGE = "lifelines `CoxPHFitter(cluster_col)`", "mets `phreg` + `survival.twostage`"
PHREG, RUST = "mets `phreg`, clustered", "PyPI `survival` `coxph`, clustered"
REPEATS = {1_200: 41, 10_000: 15, 100_000: 7, 1_000_000: 3, 10_000_000: 1}
# Each contender's job, and the most rows that it is given.
CONTENDERS = {
    OURS: ("exchangeable", 10_000_000),
    AR1: ("ar1", 1_000_000),
    TWO_STAGE: ("R twostage", 100_000),
    "SurPyval `CoxFrailty`": ("surpyval", 100_000),
    LIFELINES: ("lifelines", 100_000),
    PHREG: ("R cox", 1_000_000),
    RUST: ("survival", 1_000_000),
}
SLOW = {"R twostage", "surpyval", "lifelines"}


def is_installed(job: str) -> bool:
    if job.startswith("R "):
        command = ["Rscript", "-e", "library(mets)"]
        return bool(
            shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
        )
    module = {"surpyval": "surpyval", "survival": "survival", "scikit-survival": "sksurv"}.get(job)
    return module is None or find_spec(module) is not None


def measure(job: str, df: pd.DataFrame, repeats: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "data")
        if job.startswith("R "):
            df.to_csv(file, index=False)
            command = [
                "Rscript",
                str(Path(__file__).with_name("peers.R")),
                file,
                job[2:],
                str(repeats),
            ]
        else:
            df.to_pickle(file)
            command = [sys.executable, "-m", "benchmarks.timings.timed", job, file, str(repeats)]
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=study.HERE.parent)
    result = json.loads(output.stdout.splitlines()[-1])
    print(f"{job}, {len(df):,} rows: {result}", file=sys.stderr, flush=True)
    return result


def race(most_rows: int) -> Timings:
    results = {name: {} for name, (job, _) in CONTENDERS.items() if is_installed(job)}
    for name in CONTENDERS.keys() - results.keys():
        print(f"Skipped, as it is not installed: {name}")
    for n in (n for n in REPEATS if n <= most_rows):
        df = simulate(n // 6, seed=n)
        for name, found in results.items():
            job, limit = CONTENDERS[name]
            repeats = max(1, REPEATS[n] // 4) if job in SLOW else REPEATS[n]
            if n <= limit:
                data = simulate(n // 6, corr="ar1", seed=n) if name == AR1 else df
                found[n] = measure(job, data, repeats)
    return results


def table(results: Timings, key: str, form: str) -> list[Row]:
    sizes = list(results[OURS])
    return [
        {
            "Rows": f"{name} {next(iter(found.values()))['version']}" if key == "seconds" else name,
            **{
                f"{n:,}": format(found[n][key], form) if key in found.get(n, {}) else ""
                for n in sizes
            },
        }
        for name, found in results.items()
        if any(key in each for each in found.values())
    ]


Job = tuple[str, Callable[[int], pd.DataFrame]]
FIT: Job = ("default", frames.plain)
START_STOP: Job = ("default", frames.start_stop)
SHARED: Job = ("shared", frames.plain)
FINE_GRAY: Job = ("fine-gray", frames.causes)
MILLION = 10**6
# The work, what it is set against, and the rows.
COMPARISONS: dict[str, tuple[Job, Job, int]] = {
    "The default fit | mets' clustered `phreg`": (FIT, ("R cox", frames.plain), MILLION),
    "Efron's ties | the default fit": (("efron", frames.tied), FIT, MILLION),
    "Delayed entry | the default fit": (("entry", frames.late), FIT, MILLION),
    "Half entering late, at distinct times | the default fit": (
        ("entry", frames.half_late),
        FIT,
        MILLION,
    ),
    "Start-stop rows | the default fit": (START_STOP, FIT, MILLION),
    "Gamma frailties | the default fit": (("gamma", frames.plain), FIT, MILLION),
    "Full likelihood, 50 clusters | the default fit": (("full", frames.centres), FIT, MILLION),
    "Shared frailty | the default fit": (SHARED, FIT, MILLION),
    "Shared frailty, 50 clusters | the default fit": (("shared", frames.centres), FIT, MILLION),
    "Two causes' hazards | the default fit": (("causes", frames.causes), FIT, MILLION),
    "Fine-Gray, one cause | the default fit": (FINE_GRAY, FIT, MILLION),
    "Odds of the incidence | the default fit": (("incidence odds", frames.causes), FIT, MILLION),
    "`print_summary` | the default fit": (("print_summary", frames.plain), FIT, MILLION),
    "`print_summary` of a gamma fit | the default fit": (
        ("gamma summary", frames.plain),
        FIT,
        MILLION,
    ),
    "Default intervals of a curve | the default fit": (("curve", frames.plain), FIT, MILLION),
    "`standardize`, two values at five times | the default fit": (
        ("standardize", frames.plain),
        FIT,
        MILLION,
    ),
    "Fine-Gray, one cause | mets' `cifreg`": (FINE_GRAY, ("R cifreg", frames.causes), MILLION),
    "Shared frailty | R's `coxph` with `frailty`": (SHARED, ("R frailty", frames.plain), 10**5),
    "Clayton-Oakes | mets' two stages": (
        ("clayton", frames.plain),
        ("R twostage", frames.plain),
        10**5,
    ),
    "Ridge, 600 covariates | scikit-survival's Cox fit": (
        ("ridge", frames.wide),
        ("scikit-survival", frames.wide),
        400,
    ),
    "Start-stop rows, Cox's model | R's clustered `coxph`": (
        ("cox", frames.start_stop),
        ("R start-stop", frames.start_stop),
        10**4,
    ),
    "Start-stop rows | `CoxTimeVaryingFitter`": (
        START_STOP,
        ("lifelines start-stop", frames.start_stop),
        10**4,
    ),
    "Interval censoring | lifelines' spline": (
        ("default", frames.visits),
        ("lifelines intervals", frames.visits),
        10**4,
    ),
}
ONE_RUN = {"R frailty", "R twostage", "R cifreg"}


@cache
def _timed(job: Job, n: int) -> Row:
    return measure(job[0], job[1](n), 1 if n > MILLION or job[0] in ONE_RUN else 3)


def comparisons(most_rows: int) -> list[Row]:
    """Time each piece of work beside another."""
    rows = []
    for name, (work, against, n) in COMPARISONS.items():
        if n > most_rows or not is_installed(against[0]):
            print(f"Skipped: {name}, {n:,} rows")
            continue
        ours, theirs = _timed(work, n), _timed(against, n)
        rows.append(
            {
                **dict(zip(["Work", "Against"], name.split(" | "), strict=True)),
                "Rows": f"{n:,}",
                "Seconds": f"{ours['seconds']:.3g}",
                "Its seconds": f"{theirs['seconds']:.3g}",
                "Ratio": f"{ours['seconds'] / theirs['seconds']:.2g}",
            }
        )
    return rows


# The work, and the rows.
GROWTH: dict[str, tuple[Job, int]] = {
    "Start-stop rows": (START_STOP, 10 * MILLION),
    "Shared frailty": (SHARED, MILLION),
    "Shared frailty, 50 clusters": (("shared", frames.centres), MILLION),
    "Two causes' hazards": (("causes", frames.causes), MILLION),
    "Fine-Gray, one cause": (FINE_GRAY, MILLION),
    "Odds of the incidence": (("incidence odds", frames.causes), MILLION),
    "Efron's ties": (("efron", frames.tied), MILLION),
    "Delayed entry": (("entry", frames.late), MILLION),
    "Gamma frailties": (("gamma", frames.plain), MILLION),
    "One thread": (("one thread", frames.plain), MILLION),
    "50 covariates": (("default", frames.many_covariates), 10**5),
    "1,000 strata": (("strata", frames.stratified), MILLION),
    "A spline baseline": (("spline", frames.plain), MILLION),
    "Grouped ties": (("grouped", lambda n: frames.tied(n, 0.25)), MILLION),
    "`small_sample=True`": (("small_sample", frames.plain), MILLION),
    "Full likelihood, clusters of 5 to 7": (("full", frames.plain), MILLION),
    "Full likelihood, AR(1)": (("full ar1", lambda n: simulate(n // 6, corr="ar1", seed=n)), 10**5),
}


def growth(most_rows: int) -> list[Row]:
    """Time each piece of work at its size, and at a tenth of that."""
    rows = []
    for name, (job, n) in GROWTH.items():
        if n > most_rows:
            print(f"Skipped: {name}, {n:,} rows")
            continue
        small, large = _timed(job, n // 10), _timed(job, n)
        rows.append(
            {
                "Case": name,
                "Rows": f"{n:,}",
                "Seconds": f"{large['seconds']:.3g}",
                "With a tenth": f"{small['seconds']:.3g}",
                "Ratio": f"{large['seconds'] / small['seconds']:.2g}",
                "Peak MB": f"{large['peak_mb']:,.0f}",
                "MB with a tenth": f"{small['peak_mb']:,.0f}",
            }
        )
    return rows


def draw(results: Timings, path: Path) -> None:
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    ax = figure.subplots()
    for name, found in results.items():
        style = "o-" if name in {OURS, AR1, TWO_STAGE} or "Frailty" in name else "s--"
        seconds = [each["seconds"] for each in found.values()]
        ax.loglog(
            list(found), seconds, style, label=name.replace("`", ""), lw=1 + 2 * (name == OURS)
        )
    ax.set(xlabel="rows", ylabel="seconds, standard errors included")
    ax.set_title("Solid: models the dependence. Dashed: Cox with clustered errors only.", size=10)
    ax.legend(fontsize=8)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-rows", type=int, default=max(REPEATS))
    parser.add_argument("--only", choices=["peers", "comparisons", "growth"])
    parser.add_argument("--write", action="store_true", help="update the pages of timings")
    options = parser.parse_args()
    page = study.DOCS / "performance.md" if options.write else None
    details = study.RESULTS / "timings.md" if options.write else None
    if options.only in {None, "peers"}:
        results = race(options.most_rows)
        study.publish("seconds", study.markdown(table(results, "seconds", ".3g")), page)
        study.publish("memory", study.markdown(table(results, "peak_mb", ",.0f")), details)
        distances = table({OURS: results[OURS]}, "distance", ".0e")
        study.publish("distance", study.markdown(distances), details)
        folder = study.DOCS if options.write else study.HERE / ".cache"
        folder.mkdir(exist_ok=True)
        draw(results, folder / "scaling.png")
    for name, tabulate, place in [("comparisons", comparisons, page), ("growth", growth, details)]:
        if options.only in {None, name} and (rows := tabulate(options.most_rows)):
            study.publish(name, study.markdown(rows), place)
