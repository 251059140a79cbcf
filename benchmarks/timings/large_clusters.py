"""Times fits to a million rows in large clusters, beside the default fit on clusters of six.

``python -m benchmarks.timings.large_clusters [--write]`` takes about four minutes. Each job runs in
a process of its own, so that the peak memory is that job's. Linux only.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.study import HERE, RESULTS, markdown, publish
from marginal_frailty import MarginalFrailtyFitter, simulate
from marginal_frailty.correlation import ByGroup, Nested

PAGE = RESULTS / "timings.md"
WARDS = 10


def equal(rows: int, size: int, **options: Any) -> pd.DataFrame:
    return simulate(rows // size, cluster_size=size, seed=1, **options)


def giant(rows: int, size: int) -> pd.DataFrame:
    """Return one cluster of ``100 * size`` rows, among clusters of six."""
    cluster = np.maximum((np.arange(rows) - 100 * size) // 6 + 1, 0)
    return simulate(pd.DataFrame({"cluster": cluster}), seed=1)


def two_kinds(rows: int, size: int) -> pd.DataFrame:
    members = pd.DataFrame({"cluster": np.arange(rows) // size}).eval("kind = cluster % 2")
    return simulate(members, corr=ByGroup("kind"), rho={0: 0.3, 1: 0.6}, seed=1)


def wards(rows: int, size: int) -> pd.DataFrame:
    """Draw `Nested` frailties from their normal components, with no matrix for a cluster."""
    df, rng = equal(rows, size), np.random.default_rng(1)
    df["ward"] = np.arange(rows) % WARDS
    shares = np.diff(np.sqrt([0.0, 0.3, 0.6, 1.0]))
    groups = df["cluster"].to_numpy(), (df["cluster"] * WARDS + df["ward"]).to_numpy(), df.index
    normal = sum(
        np.sqrt(share) * rng.standard_normal((2, rows))[:, group]
        for share, group in zip(shares, groups, strict=True)
    )
    risk = (normal**2).mean(axis=0) * np.exp(1.2 * df["z1"] + 2.5 * df["z2"])
    failure, censoring = rng.exponential(1.0, rows) / risk, rng.exponential(3.64, rows)
    return df.assign(time=np.minimum(failure, censoring), event=1 * (failure < censoring))


@dataclass(frozen=True)
class Job:
    data: Callable[[int, int], pd.DataFrame]
    size: int
    options: dict[str, Any] = field(default_factory=dict)
    margins: str = "odds"
    repeats: int = 3


DEFAULT = "The default fit, clusters of 6"
JOBS = {
    DEFAULT: Job(equal, 6, repeats=5),
    "Exchangeable, clusters of 5,000": Job(equal, 5000),
    "The same with proportional hazards": Job(
        partial(equal, margins="hazards"), 5000, margins="hazards"
    ),
    "One cluster of 500,000 among clusters of 6": Job(giant, 5000),
    "Gamma frailties, clusters of 5,000": Job(
        partial(equal, frailty_variance=2.0), 5000, {"frailty": "gamma"}
    ),
    "`ByGroup`, two kinds of clusters of 5,000": Job(two_kinds, 5000, {"corr": ByGroup("kind")}),
    "`Nested`, ten wards in clusters of 5,000": Job(wards, 5000, {"corr": Nested("ward")}),
    "AR(1), chains of 2,000, rho 0.5": Job(
        partial(equal, corr="ar1"), 2000, {"corr": "ar1"}, repeats=1
    ),
}


def _fit(job: Job, df: pd.DataFrame) -> float:
    start, model = time.perf_counter(), MarginalFrailtyFitter(margins=job.margins)
    model.fit(df, "time", "event", "cluster", formula="z1 + z2", **job.options)
    _ = model.summary
    if not model.converged_:
        raise RuntimeError("A timed fit did not converge.")
    return time.perf_counter() - start


def _in_this_process(name: str, file: str) -> None:
    warnings.simplefilter("ignore")
    df = pd.read_pickle(file)
    _fit(JOBS[DEFAULT], equal(600, 6))  # pays for imports and first calls
    seconds = np.median([_fit(JOBS[name], df) for _ in range(JOBS[name].repeats)])
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    print(json.dumps([seconds, peak]))


def measure(name: str, rows: int, size: int) -> tuple[float, float]:
    """Return a job's seconds and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        JOBS[name].data(rows, size).to_pickle(file := Path(folder) / "data.pkl")
        command = [sys.executable, "-m", __spec__.name, "--job", name, str(file)]
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=HERE.parent).stdout
    return tuple(json.loads(output.splitlines()[-1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update results/timings.md")
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        return _in_this_process(*options.job)
    rows, table, default = 1_000_000, [], np.nan
    for name, job in JOBS.items():
        seconds, peak = measure(name, rows, job.size)
        default = seconds if name == DEFAULT else default
        row = {
            "Work": name,
            "Seconds": f"{seconds:.3g}",
            "In default fits": f"{seconds / default:.1f}",
            "Peak MB": f"{peak:,.0f}",
            "Growth": "",
        }
        if name != DEFAULT:
            growth = seconds / measure(name, rows, job.size // 10)[0]
            row["Growth"] = f"{growth:.2f}"
        print(*row.values(), sep=" | ", file=sys.stderr, flush=True)
        table.append(row)
    return publish("large clusters", markdown(table), PAGE if options.write else None)


if __name__ == "__main__":
    main()
