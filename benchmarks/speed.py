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
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks import study
from benchmarks.designs import rounded, truncate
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
    module = {"surpyval": "surpyval", "survival": "survival", "scikit-survival": "sksurv"}.get(job)
    return module is None or find_spec(module) is not None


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


def _many_covariates(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(n)
    return simulate(n // 6, seed=n).pipe(
        lambda df: df.assign(**{f"x{i}": rng.standard_normal(len(df)) for i in range(48)})
    )


def _stratified(n: int) -> pd.DataFrame:
    return simulate(n // 6, seed=n).assign(stratum=lambda df: df["cluster"] % 1000)


def _plain(n: int) -> pd.DataFrame:
    return simulate(n // 6, seed=n)


def _centres(n: int) -> pd.DataFrame:
    return simulate(50, cluster_size=n // 50, seed=n)


def _wide(n: int) -> pd.DataFrame:
    noise = np.random.default_rng(n).standard_normal((n, 598))
    return simulate(n // 4, cluster_size=4, seed=n).join(pd.DataFrame(noise).add_prefix("x"))


def _spells(n: int) -> pd.DataFrame:
    """Return three spells for each subject, with ``z1`` different in the first two."""
    df, rng = _plain(n // 3).rename_axis("id").reset_index(), np.random.default_rng(n)
    cuts = np.sort(rng.uniform(0.05, 0.45, (len(df), 2)) + np.array([0, 0.5]), axis=1)
    ends = (
        np.column_stack([np.zeros(len(df)), cuts, np.ones(len(df))])
        * df.pop("time").to_numpy()[:, None]
    )
    df, last = df.loc[df.index.repeat(3)], np.tile([False, False, True], len(df))
    df = df.assign(start=ends[:, :-1].ravel(), stop=ends[:, 1:].ravel(), event=df["event"] * last)
    return df.assign(z1=df["z1"] + ~last * rng.normal(0, 0.3, len(df))).reset_index(drop=True)


def _visits(n: int) -> pd.DataFrame:
    df, rng = _plain(n), np.random.default_rng(n)
    time, event = df.pop("time"), df.pop("event") == 1
    before, after = rng.uniform(0.3, 1, (2, len(df)))
    return df.assign(
        lower=time.where(~event, time * before), upper=(time / after).where(event, np.inf)
    )


Job = tuple[str, Callable[[int], pd.DataFrame]]
FIT = ("default", _plain)
# The work, what it is set against, the rows, and the ratio of their times that we aim to be under.
COMPARISONS: dict[str, tuple[Job, Job, int, float | None]] = {
    "The default fit | mets' clustered `phreg`": (FIT, ("R cox", _plain), 10**6, 0.5),
    "`print_summary` | the fit": (("print_summary", _plain), FIT, 10**6, 1),
    "Default limits of a curve | the fit": (("curve", _plain), FIT, 10**6, 2),
    "`standardize`, two values at five times | the fit": (("standardize", _plain), FIT, 10**6, 5),
    "Gamma frailties | the default fit": (("gamma", _plain), FIT, 10**6, 1.5),
    "Full likelihood, 50 clusters | the default fit": (("full", _centres), FIT, 10**6, 2),
    "Start-stop rows | the default fit": (("default", _spells), FIT, 10**6, 2),
    "Clayton-Oakes | mets' two stages": (("clayton", _plain), ("R twostage", _plain), 10**5, 0.02),
    "Ridge, 600 covariates | scikit-survival's Cox fit": (
        ("ridge", _wide),
        ("scikit-survival", _wide),
        400,
        1,
    ),
    "Start-stop rows, Cox's model | R's clustered `coxph`": (
        ("cox", _spells),
        ("R spells", _spells),
        10**4,
        None,
    ),
    "Start-stop rows | `CoxTimeVaryingFitter`": (
        ("default", _spells),
        ("lifelines spells", _spells),
        10**4,
        None,
    ),
    "Interval censoring | lifelines' spline": (
        ("default", _visits),
        ("lifelines intervals", _visits),
        10**4,
        None,
    ),
}


@cache
def _timed(job: Job, n: int, repeats: int) -> Row:
    return measure(job[0], job[1](n), repeats)


def comparisons(most_rows: int) -> list[Row]:
    """Time each piece of work at its size and at ten times that, and print the aims missed."""
    rows = []
    for name, (work, against, size, aim) in COMPARISONS.items():
        for n, repeats in [(size, 3), (10 * size, 1)]:
            if n > most_rows or not is_installed(against[0]):
                print(f"Skipped: {name}, {n:,} rows")
                continue
            ours, theirs = _timed(work, n, repeats), _timed(against, n, repeats)
            ratio = ours["seconds"] / theirs["seconds"]
            if n == size and aim is not None:
                print(f"{name}: {ratio:.3g} against an aim of {aim}", "MISSED" * (ratio > aim))
            rows.append(
                {
                    **dict(zip(["Work", "Against"], name.split(" | "), strict=True)),
                    "Rows": f"{n:,}",
                    "Seconds": f"{ours['seconds']:.3g}",
                    "Its seconds": f"{theirs['seconds']:.3g}",
                    "Ratio": f"{ratio:.2g}",
                    "Peak MB": f"{ours['peak_mb']:,.0f}",
                }
            )
    return rows


CASES = {
    "One thread": ("one thread", _plain, 10**6),
    "50 covariates": ("default", _many_covariates, 10**5),
    "1,000 strata": ("strata", _stratified, 10**6),
    "Clusters of 500, pairwise": (
        "default",
        lambda n: simulate(n // 500, cluster_size=500, seed=n),
        10**5,
    ),
    "Delayed entry": (
        "entry",
        lambda n: truncate(np.random.default_rng(n), round(n / 3.6))[0],
        10**6,
    ),
    "A spline baseline": ("spline", _plain, 10**6),
    "Grouped ties": ("grouped", lambda n: rounded(np.random.default_rng(n), 0.25, n // 6), 10**6),
    "`small_sample=True`": ("small_sample", _plain, 10**6),
    "Full likelihood, clusters of 5 to 7": ("full", _plain, 10**6),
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
    parser.add_argument("--only", choices=["peers", "comparisons", "cases"])
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    options = parser.parse_args()
    page = study.DOCS / "performance.md" if options.write else None
    if options.only in {None, "peers"}:
        results = race(options.most_rows)
        study.publish("seconds", study.markdown(table(results, "seconds", ".3g")), page)
        study.publish("memory", study.markdown(table(results, "peak_mb", ",.0f")), page)
        distances = table({OURS: results[OURS]}, "distance", ".0e")
        study.publish("distance", study.markdown(distances), page)
        folder = study.DOCS if options.write else study.HERE / ".cache"
        folder.mkdir(exist_ok=True)
        draw(results, folder / "scaling.png")
    if options.only in {None, "comparisons"}:
        study.publish("comparisons", study.markdown(comparisons(options.most_rows)), page)
    if options.only in {None, "cases"}:
        study.publish("cases", study.markdown(other_cases()), page)
