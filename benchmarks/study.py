"""What the simulation studies share: seeded, parallel and resumable runs, and their summaries."""

import argparse
import hashlib
import json
import re
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

import marginal_frailty

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
RESULTS = HERE / "results"
Row = dict[str, Any]
Sample = Callable[..., dict[str, float]]


def _fingerprint(script: Path) -> str:
    """Identify the code, so that samples from another version of it are never resumed."""
    files = [script, *sorted(Path(marginal_frailty.__file__).parent.rglob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def _attempt(sample: Sample, name: str, index: int, arguments: Mapping[str, Any]) -> dict[str, Any]:
    rng = np.random.default_rng([zlib.crc32(name.encode()), index])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            results = {key: float(value) for key, value in sample(rng, **arguments).items()}
        except Exception as error:
            return {"setting": name, "sample": index, "failure": repr(error)}
    return {"setting": name, "sample": index, "failure": None, **results}


def run(
    sample: Sample, settings: Mapping[str, Mapping[str, Any]], n_samples: int, cache: Path
) -> pd.DataFrame:
    """Return a row per setting and sample. A sample that raises is a row with its ``failure``."""
    cache.parent.mkdir(parents=True, exist_ok=True)
    # An interruption can leave half a line, which is computed again.
    lines = cache.read_text().split("\n")[:-1] if cache.exists() else []
    cache.write_text("".join(f"{line}\n" for line in lines))
    done = {(row["setting"], row["sample"]): row for row in map(json.loads, lines)}
    wanted = [(name, index) for name in settings for index in range(n_samples)]
    left = [key for key in wanted if key not in done]
    tasks = (delayed(_attempt)(sample, name, index, settings[name]) for name, index in left)
    with cache.open("a") as file:
        results = Parallel(return_as="generator")(tasks)
        for row in tqdm(results, cache.stem, len(wanted), initial=len(wanted) - len(left)):
            done[row["setting"], row["sample"]] = row
            print(json.dumps(row), file=file, flush=True)
    return pd.DataFrame([done[key] for key in wanted])


class Study:
    """A study run from the command line, whose tables go to its own file in ``results/``."""

    def __init__(self, script: str, n_samples: int) -> None:
        self.script = Path(script)
        self.page = RESULTS / f"{self.script.stem}.md"
        parser = argparse.ArgumentParser()
        parser.add_argument("--samples", type=int, default=n_samples, help="per setting")
        parser.add_argument("--jobs", type=int, default=-1)
        parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler to run on")
        parser.add_argument("--write", action="store_true", help=f"update {self.page.name}")
        self.options = parser.parse_args()
        self.fingerprint = _fingerprint(self.script)

    @contextmanager
    def _workers(self) -> Iterator[None]:
        if self.options.dask is None:
            with parallel_config(n_jobs=self.options.jobs):
                yield
        else:
            from distributed import Client

            with Client(self.options.dask), parallel_config(backend="dask", n_jobs=-1):
                yield

    def run(self, sample: Sample, settings: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
        cache = HERE / ".cache" / self.fingerprint / f"{self.script.stem}-{sample.__name__}.jsonl"
        with self._workers():
            results = run(sample, settings, self.options.samples, cache)
        for (setting, failure), count in results.value_counts(["setting", "failure"]).items():
            print(f"{count} failed in {setting}: {failure}")
        return results

    def report(self, name: str, rows: list[Row]) -> None:
        publish(name, markdown(rows), self.page if self.options.write else None)


def by_setting(results: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    yield from results.groupby("setting", sort=False)


def table(results: pd.DataFrame, heading: str, columns: Callable[[pd.DataFrame], Row]) -> list[Row]:
    """Return a row for each setting: its name, its failures, and ``columns`` of its samples."""
    return [
        {heading: setting, "Failed": group["failure"].count(), **columns(group)}
        for setting, group in by_setting(results)
    ]


def require_converged(model: marginal_frailty.MarginalFrailtyFitter) -> None:
    if not model.converged_:
        raise RuntimeError("The fit did not converge.")


def coefficient_errors(model: Any, truth: Mapping[str, float]) -> dict[str, float]:
    """Return each coefficient's error and standard error, and whether its interval covers."""
    require_converged(model)
    results = {}
    for name, value in truth.items():
        row = model.summary.loc[name]
        results[f"error {name}"], results[f"se {name}"] = row["coef"] - value, row["se(coef)"]
        results[f"covers {name}"] = row["coef lower 95%"] <= value <= row["coef upper 95%"]
    return results


def mean_and_error(values: pd.Series, scale: float = 100.0, decimals: int = 1) -> str:
    """Show a mean with its Monte Carlo standard error."""
    return f"{scale * values.mean():.{decimals}f} ± {scale * values.sem():.{decimals}f}"


def rate(hits: pd.Series, low: float, high: float) -> str:
    """Show a percentage, in bold if it misses its target. A failed sample counts as no hit."""
    hits = hits.fillna(0.0)
    text = mean_and_error(hits)
    return text if low <= round(100 * hits.mean(), 6) <= high else f"**{text}**"


def coverage(hits: pd.Series) -> str:
    return rate(hits, 93, 97)


def bias(relative: pd.Series) -> str:
    """Show a relative bias in percent, in bold from 2% on."""
    text = mean_and_error(relative)
    return text if abs(relative.mean()) < 0.02 else f"**{text}**"


def markdown(rows: list[Row]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(str, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def publish(name: str, text: str, page: Path | None) -> None:
    """Print a result and, if there is a page, put it between that page's markers for it."""
    print(f"\n{name}\n{text}")
    if page is not None:
        pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        content, found = pattern.subn(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text("utf-8"))
        if not found:
            raise ValueError(f"{page.name} has no marker for {name!r}.")
        page.write_text(content, "utf-8")
