"""Times fits with random effects, beside the default fit to the same rows, and beside R's coxme.

``python -m benchmarks.timings.mixed_effects [--write] [--rscript PATH] [--only TEXT]``. Each job
runs in a process of its own, so that the peak memory is that job's. Linux only.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.study import HERE, RESULTS, markdown, publish
from marginal_frailty import MarginalFrailtyFitter, MixedEffectsFitter
from marginal_frailty.correlation import Kinship

TERMS = {
    "intercepts": "(1 | centre)",
    "slopes": "(1 + trt | centre)",
    "crossed": "(1 | centre) + (1 | hospital)",
    "pedigree": "(1 | id)",
}
JOBS = [(name, rows) for rows in (100_000, 20_000) for name in list(TERMS)[:3]]
JOBS.append(("pedigree", 30_000))
COXME = """library(coxme); d <- read.csv("{file}")
cat(system.time(coxme(Surv(time, event) ~ x + trt + {terms}, d))[["elapsed"]])"""


def _with_outcomes(df: pd.DataFrame, random: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    life = rng.exponential(size=len(df)) / np.exp(0.4 * df["x"] - 0.5 * df["trt"] + random)
    end = rng.uniform(0.5, 4, len(df))
    return df.assign(time=np.minimum(life, end), event=(life < end).astype(int))


def centres(rows: int) -> pd.DataFrame:
    """Return centres of 100 with random intercepts and slopes, crossed with a fifth as many."""
    rng, count = np.random.default_rng(rows), rows // 100
    df = pd.DataFrame(
        {"centre": np.arange(rows) // 100, "hospital": rng.integers(0, count // 5, rows)}
    )
    df = df.assign(x=rng.normal(size=rows), trt=rng.integers(0, 2, rows))
    own = rng.normal(size=(count, 2))[df["centre"]] * [0.5, 0.3]
    random = own[:, 0] + own[:, 1] * df["trt"] + rng.normal(0, 0.3, count)[df["hospital"]]
    return _with_outcomes(df, random, rng)


def families(rows: int) -> pd.DataFrame:
    """Return families of 20 to 400 in five generations, with heritable effects."""
    rng, parts, first = np.random.default_rng(rows), [], 1
    while first <= rows:
        width = 2 * int(rng.integers(2, 41))
        born = np.arange(5 * width) // width
        parents = first + (born - 1) * width + 2 * rng.integers(0, width // 2, (2, len(born)))
        father, mother = np.where(born > 0, parents + np.array([[0], [1]]), 0)
        parts.append(pd.DataFrame({"father": father, "mother": mother, "centre": first}))
        first += len(born)
    df = pd.concat(parts, ignore_index=True)[:rows].assign(id=np.arange(1, rows + 1))
    effects = np.zeros(rows + 1)
    for own, father, mother in df[["id", "father", "mother"]].to_numpy():
        spread = 0.7 * (0.5**0.5 if father else 1.0)
        effects[own] = (effects[father] + effects[mother]) / 2 + spread * rng.normal()
    df = df.assign(x=rng.normal(size=rows), trt=rng.integers(0, 2, rows))
    return _with_outcomes(df, effects[1:], rng)


def _fit(name: str, df: pd.DataFrame) -> float:
    start = time.perf_counter()
    if name == "default":
        _ = MarginalFrailtyFitter().fit(df, "time", "event", "centre", formula="x + trt").summary
    else:
        kinship = Kinship.from_pedigree(df) if name == "pedigree" else None
        options = {"formula": f"x + trt + {TERMS[name]}", "kinship": kinship}
        _ = MixedEffectsFitter().fit(df, "time", "event", **options).summary
    return time.perf_counter() - start


def _in_this_process(name: str, rows: int) -> None:
    warnings.simplefilter("ignore")
    make = families if name == "pedigree" else centres
    _fit(name, make(2_000))
    df = make(rows)
    seconds = _fit(name, df)
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    default = np.nan if name == "pedigree" else np.median([_fit("default", df) for _ in range(3)])
    print(json.dumps([seconds, peak, seconds / default]))


def _coxme(rscript: str, name: str, rows: int, limit: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        centres(rows).to_csv(file := Path(folder, "rows.csv"), index=False)
        command = [rscript, "-e", COXME.format(file=file, terms=TERMS[name]).replace("\n", "; ")]
        try:
            done = subprocess.run(
                command, capture_output=True, text=True, timeout=limit, check=True
            )
        except subprocess.TimeoutExpired:
            return f"stopped at {limit:g}"
    return f"{float(done.stdout):.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update results/mixed_timings.md")
    parser.add_argument("--rscript", help="an Rscript that has coxme: time that instead")
    parser.add_argument("--limit", type=float, default=360, help="seconds for one fit by coxme")
    parser.add_argument("--only", default="", help="a pattern for jobs, such as 'slopes 20000'")
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options, table = parser.parse_args(), []
    if options.job:
        return _in_this_process(options.job[0], int(options.job[1]))
    for name, rows in (job for job in JOBS if re.search(options.only, "{} {}".format(*job))):
        row = {"Terms": f"{name}: `{TERMS[name]}`".replace("|", r"\|"), "Rows": f"{rows:,}"}
        if options.rscript is None:
            command = [sys.executable, "-m", __spec__.name, "--job", name, str(rows)]
            seconds, peak, fits = json.loads(subprocess.check_output(command, cwd=HERE.parent))
            row |= {"Seconds": f"{seconds:.3g}", "Peak MB": f"{peak:,.0f}"}
            table.append(row | {"In default fits": "" if np.isnan(fits) else f"{fits:.1f}"})
        elif name != "pedigree":
            table.append(row | {"Seconds": _coxme(options.rscript, name, rows, options.limit)})
        print(*table[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    page = RESULTS / "mixed_timings.md" if options.write else None
    return publish("ours" if options.rscript is None else "coxme", markdown(table), page)


if __name__ == "__main__":
    main()
