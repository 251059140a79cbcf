"""Our speed and memory beside those of peers, on the same data. Run it on an idle machine.

Run ``python -m benchmarks.speed``. The peers are ``pip install surpyval survival`` and R's mets
(Debian: ``r-cran-mets``). Any that is missing is skipped.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks import study
from benchmarks.designs import rounded
from benchmarks.study import Row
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
    return job not in {"surpyval", "survival"} or find_spec(job) is not None


def measure(job: str, df: pd.DataFrame, repeats: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "data")
        if job.startswith("R "):
            df.to_csv(file, index=False)
            command = ["Rscript", str(study.HERE / "peers.R"), file, job[2:], str(repeats)]
        else:
            df.to_pickle(file)
            command = [sys.executable, "-m", "benchmarks.timed", job, file, str(repeats)]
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
            repeats = max(3, REPEATS[n] // 4) if job in SLOW else REPEATS[n]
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


def targets(results: Timings) -> list[Row]:
    def seconds(name: str, n: int) -> float:
        return results.get(name, {}).get(n, {}).get("seconds", np.nan)

    def peak(n: int) -> float:
        return results[OURS].get(n, {}).get("peak_mb", np.nan)

    sizes = [n for n in results[OURS] if n >= 10_000]
    fastest = np.fmin(seconds(PHREG, 10**6), seconds(RUST, 10**6))
    growth = max((seconds(OURS, n) / seconds(OURS, n // 10) for n in sizes[1:]), default=np.nan)
    ar1 = max(seconds(AR1, n) / seconds(OURS, n) for n in results[AR1])
    at_most = {
        "1,000,000 rows: our time over the fastest clustered Cox fit's": (
            seconds(OURS, 10**6) / fastest,
            1,
        ),
        "The same, as a further aim": (seconds(OURS, 10**6) / fastest, 0.5),
        "1,000,000 rows: peak memory, MB": (peak(10**6), 700),
        "10,000,000 rows: peak memory, MB": (peak(10**7), 6000),
        "Ten times the rows: the largest growth in time": (growth, 13),
        "AR(1) over exchangeable: the largest ratio": (ar1, 1.3),
    }
    at_least = {
        "100,000 rows: times faster than lifelines": (
            seconds(LIFELINES, 10**5) / seconds(OURS, 10**5),
            100,
        ),
        "100,000 rows: times faster than mets' two stages": (
            seconds(TWO_STAGE, 10**5) / seconds(OURS, 10**5),
            25,
        ),
        "1,200 rows: times faster than lifelines": (
            seconds(LIFELINES, 1200) / seconds(OURS, 1200),
            10,
        ),
    }
    return [
        {
            "Measure": name,
            "Target": f"{word} {goal:,}",
            "Measured": f"{value:,.0f}" if value > 100 else f"{value:.3g}",
            "Met": "not run"
            if np.isnan(value)
            else "yes"
            if sign * value <= sign * goal
            else "**no**",
        }
        for word, sign, group in [("at most", 1, at_most), ("at least", -1, at_least)]
        for name, (value, goal) in group.items()
    ]


def _many_covariates(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(n)
    return simulate(n // 6, seed=n).pipe(
        lambda df: df.assign(**{f"x{i}": rng.standard_normal(len(df)) for i in range(48)})
    )


def _stratified(n: int) -> pd.DataFrame:
    return simulate(n // 6, seed=n).assign(stratum=lambda df: df["cluster"] % 1000)


def _plain(n: int) -> pd.DataFrame:
    return simulate(n // 6, seed=n)


CASES = {
    "One thread": ("one thread", _plain, 10**6),
    "50 covariates": ("default", _many_covariates, 10**5),
    "1,000 strata": ("strata", _stratified, 10**6),
    "Clusters of 500, pairwise": (
        "default",
        lambda n: simulate(n // 500, cluster_size=500, seed=n),
        10**5,
    ),
    "Grouped ties": ("grouped", lambda n: rounded(np.random.default_rng(n), 0.25, n // 6), 10**6),
    "`small_sample=True`": ("small_sample", _plain, 10**6),
    "Full likelihood, clusters of 5 to 7": ("full", _plain, 10**6),
    "Full likelihood, 50 clusters": (
        "full",
        lambda n: simulate(50, cluster_size=n // 50, seed=n),
        10**6,
    ),
    "After the fit: `print_summary`": ("print_summary", _plain, 10**6),
    "After the fit: intervals for 100 subjects at 20 times": ("intervals", _plain, 10**6),
    "After the fit: every median and expectation": ("medians", _plain, 10**6),
    "After the fit: every frailty": ("frailties", _plain, 10**6),
}


def other_cases() -> list[Row]:
    rows = []
    for name, (job, make, n) in CASES.items():
        small, large = measure(job, make(n // 10), 3), measure(job, make(n), 1)
        rows.append(
            {
                "Case": name,
                "Rows": f"{n:,}",
                "Seconds": f"{large['seconds']:.3g}",
                "Peak MB": f"{large['peak_mb']:,.0f}",
                "Seconds with a tenth of the rows": f"{small['seconds']:.3g}",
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
    parser.add_argument("--only", choices=["peers", "cases"])
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    options = parser.parse_args()
    page = study.DOCS / "performance.md" if options.write else None
    if options.only != "cases":
        results = race(options.most_rows)
        study.publish("seconds", study.markdown(table(results, "seconds", ".3g")), page)
        study.publish("memory", study.markdown(table(results, "peak_mb", ",.0f")), page)
        distances = table({OURS: results[OURS]}, "distance", ".0e")
        study.publish("distance", study.markdown(distances), page)
        study.publish("targets", study.markdown(targets(results)), page)
        folder = study.DOCS if options.write else study.HERE / ".cache"
        folder.mkdir(exist_ok=True)
        draw(results, folder / "scaling.png")
    if options.only != "peers":
        study.publish("cases", study.markdown(other_cases()), page)
