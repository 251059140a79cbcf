"""Bias and coverage under each structure, coarse times and delayed entry.

Run ``python -m benchmarks.studies.designs``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, correlation, simulate

# The members, their structure, and its true parameters.
Design = tuple[pd.DataFrame, correlation.Structure, Any]
TRUTH = {"z1": 1.2, "z2": 2.5}


def members(n_clusters: int, **columns: Any) -> pd.DataFrame:
    """Return the same members in each cluster."""
    size = len(next(iter(columns.values())))
    cluster = np.repeat(np.arange(n_clusters), size)
    return pd.DataFrame(
        {"cluster": cluster, **{k: list(v) * n_clusters for k, v in columns.items()}}
    )


def twins(rng: np.random.Generator, n: int = 600) -> Design:
    df = members(n, twin=[1, 2])
    df["zygosity"] = np.where(df["cluster"] % 2, "MZ", "DZ")
    return df, correlation.ByGroup("zygosity"), {"MZ": 0.8, "DZ": 0.4}


def wards(rng: np.random.Generator, n: int = 200) -> Design:
    return members(n, ward="aaabbb"), correlation.Nested("ward"), {"ward": 0.7, "cluster": 0.3}


def families(rng: np.random.Generator, n: int = 240) -> Design:
    df = members(n, founder=[True, True, False, False, False])
    df["id"] = df.index + 1
    df["father"] = np.where(df["founder"], 0, 5 * df["cluster"] + 1)
    df["mother"] = np.where(df["founder"], 0, 5 * df["cluster"] + 2)
    return df, correlation.Kinship.from_pedigree(df), 0.6


def plots_of_land(rng: np.random.Generator, n: int = 200) -> Design:
    df = members(n, plot=range(6))
    df[["x", "y"]] = rng.uniform(0, 3, (len(df), 2))
    return df, correlation.Spatial("x", "y"), 0.6


def trios(rng: np.random.Generator, n: int = 400) -> Design:
    rho = {"child-father": 0.4, "child-mother": 0.6, "father-mother": 0.2}
    return members(n, role=["father", "mother", "child"]), correlation.Unstructured("role"), rho


STRUCTURES = {
    "ByGroup: 600 pairs of twins": twins,
    "Nested: 200 clusters of 2 by 3": wards,
    "Kinship: 240 families of 5": families,
    "Spatial: 200 clusters of 6": plots_of_land,
    "Unstructured: 400 trios": trios,
}


def _errors(model: MarginalFrailtyFitter, rho: Any) -> dict[str, float]:
    table = model.correlation_summary
    truth = pd.Series(rho, table.index)
    covers = (table["rho lower 95%"] <= truth) & (truth <= table["rho upper 95%"])
    return {**study.coefficient_errors(model, TRUTH), "covers rho": covers.mean()}


def _fit(
    df: pd.DataFrame, corr: Any = "exchangeable", formula: str = "z1 + z2", **options: Any
) -> MarginalFrailtyFitter:
    fitter = MarginalFrailtyFitter()
    return fitter.fit(df, "time", "event", "cluster", corr, formula=formula, **options)


def structured(rng: np.random.Generator, design: Callable[..., Design]) -> dict[str, float]:
    df, structure, rho = design(rng)
    return _errors(_fit(simulate(df, corr=structure, rho=rho, seed=rng), structure), rho)


def rounded(rng: np.random.Generator, width: float, n: int = 200, rho: float = 0.5) -> pd.DataFrame:
    """Return data in which events are found, and subjects leave, only at visits ``width`` apart."""

    def visits(rng: np.random.Generator, n: int) -> np.ndarray:
        return width * np.ceil(rng.exponential(3.64, n) / width)

    df = simulate(n, rho=rho, censoring=visits, follow_up=width * round(10 / width), seed=rng)
    return df.assign(time=width * np.ceil(df["time"] / width - 1e-9))


def coarse(rng: np.random.Generator, ties: str, width: float = 1.0) -> dict[str, float]:
    return _errors(_fit(rounded(rng, width), ties=ties), 0.5)


def truncate(
    rng: np.random.Generator, n: int = 330, rho: float = 0.5, size: Any = None
) -> tuple[pd.DataFrame, float]:
    """Return the members who outlive their entry times, and the share that do not."""
    df = simulate(n, cluster_size=size, rho=rho, censoring=None, follow_up=np.inf, seed=rng)
    entry = np.where(rng.random(len(df)) < 0.15, 0.0, rng.uniform(0, 3.0, len(df)))
    end = entry + rng.exponential(3.64, len(df))
    df = df.assign(entry=entry, event=df["time"] <= end, time=np.minimum(df["time"], end))
    seen = df["time"] > df["entry"]
    return df[seen], 1 - seen.mean()


def delayed(
    rng: np.random.Generator,
    rho: float = 0.5,
    n: int = 330,
    size: Any = None,
    entry_col: str | None = "entry",
) -> dict[str, float]:
    df, lost = truncate(rng, n, rho, size)
    return {**_errors(_fit(df, entry_col=entry_col), rho), "truncated": lost}


def design_sample(
    rng: np.random.Generator, kind: study.Sample, **arguments: Any
) -> dict[str, float]:
    return kind(rng, **arguments)


def under_null(rng: np.random.Generator) -> dict[str, float]:
    df, structure, _ = twins(rng, 400)
    df = simulate(df, coef={"z1": 1.2, "z2": 0.0}, corr=structure, rho=0.5, seed=rng)
    df["shared"] = rng.standard_normal(400)[df["cluster"]]
    model = _fit(df, structure, "z1 + z2 + shared")
    large = simulate(100, cluster_size=12, coef={"z1": 1.2, "z2": 0.0}, rho=0.7, seed=rng)
    large["shared"] = rng.standard_normal(100)[large["cluster"]]
    composite, both = _fit(large, formula="z1 + z2 + shared"), ["z2", "shared"]
    tests = {
        "Equal correlations, 400 pairs of twins": model.correlation_equality_test(),
        "Likelihood ratio, 400 pairs of twins": model.log_likelihood_ratio_test(both),
        "Adjusted likelihood ratio, 100 clusters of 12": composite.log_likelihood_ratio_test(both),
        "Wald, 100 clusters of 12": composite.wald_test(both),
    }
    return {name: test.p_value < 0.05 for name, test in tests.items()}


SETTINGS = {
    **{name: {"kind": structured, "design": design} for name, design in STRUCTURES.items()},
    "Whole-number times, grouped": {"kind": coarse, "ties": "grouped"},
    "Delayed entry, rho 0.5": {"kind": delayed},
    "Delayed entry, rho 0.9": {"kind": delayed, "rho": 0.9},
    "Delayed entry, 1,000 pairs, rho 0.9": {"kind": delayed, "rho": 0.9, "n": 1000, "size": 2},
    "For contrast: whole-number times, Breslow": {"kind": coarse, "ties": "breslow"},
    "For contrast: entry ignored": {"kind": delayed, "entry_col": None},
}


def coefficient_columns(group: pd.DataFrame, truth: dict[str, float] = TRUTH) -> Row:
    return {
        **{f"Bias {x}, %": study.bias(group[f"error {x}"] / truth[x]) for x in truth},
        **{f"Covers {x}": study.coverage(group[f"covers {x}"]) for x in truth},
    }


def _design_columns(group: pd.DataFrame) -> Row:
    return {**coefficient_columns(group), "Covers rho": study.coverage(group["covers rho"])}


if __name__ == "__main__":
    runner = study.Study(__file__, 1000)
    results = runner.run(design_sample, SETTINGS)
    runner.report("designs", study.table(results, "Design", _design_columns))
    print(f"Truncated under delayed entry: {results['truncated'].mean():.1%}")

    results = runner.run(under_null, {"null": {}})
    rows = [
        {"Test": name, "Failed": results["failure"].count(), "Rejects": study.rate(hits, 3, 7)}
        for name, hits in results.iloc[:, 3:].items()
    ]
    runner.report("tests", rows)
