"""Changes to a study that must leave its answers alone. Each returns None where it has no place."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tests.properties.options import START_STOP, WEIGHTED, Case
from tests.properties.studies import cut_rows


def _has_counts(case):
    robust = case.has(errors="small_sample") or case.has(errors="default", rows="recurrences")
    return case.has(weights=WEIGHTED, structure="unclustered") and not robust


def _with_times(study, move):
    columns = study.df.columns.intersection(["entry", "lower", "time"])
    return study.df.assign(**{name: move(study.df[name]) for name in columns})


def repeat(study, rng):
    """Write out count weights as rows. Efron's rule counts rows, so there it is another fit."""
    if not _has_counts(study.case) or study.case.has(ties="efron"):
        return None
    df = study.df.loc[study.df.index.repeat(study.df["weight"])]
    df = df.assign(id=df["id"] + df.groupby(level=0).cumcount() / 4).reset_index(drop=True)
    return replace(study, case=Case(study.case, weights="none"), df=df)


def weight_unit(study, rng):
    """Rescale sampling weights. A penalty's standard deviations divide by their total less 1."""
    if not study.case.has(weights=WEIGHTED, penalty="none") or _has_counts(study.case):
        return None
    return replace(study, df=study.df.assign(weight=study.df["weight"] * 10 ** rng.uniform(-3, 3)))


def split(study, rng):
    """Cut rows in two, as start-stop rows."""
    case, df = study.case, study.df
    if not case.has(rows=["times", *START_STOP], solver="auto") or case.has(
        fitter="subdistribution"
    ):
        return None
    if case.has(truncation="cluster"):
        return None
    parts = pd.concat(cut_rows(df, study.time(rng.uniform(0, 2, len(df)))))
    # The order stays, and so a seed draws the same resamples.
    df = parts.sort_index(kind="stable").reset_index(drop=True)
    rows = "start-stop" if case.has(rows="times") else case["rows"]
    return replace(study, case=Case(case, rows=rows), df=df)


def shuffle(study, rng):
    return replace(study, df=study.df.sample(frac=1, random_state=rng))


def relabel(study, rng):
    labels = rng.permutation(study.df["cluster"].max() + 1)[study.df["cluster"]]
    return replace(study, df=study.df.assign(cluster=[f"family {each}" for each in labels]))


def origin(study, rng):
    """Move time 0, which only the Weibull and a smooth effect of time count from."""
    case = study.case
    if not case.has(entry="all") or case.has(baseline="weibull") or case.has(in_time="smooth"):
        return None
    by = study.unit * rng.choice([1.0, 40.0])
    return replace(study, df=_with_times(study, lambda t: t + by), origin=study.origin + by)


def time_unit(study, rng):
    by = rng.choice([1e-4, 1 / 12, 365.25, 3.2e7])
    df = _with_times(study, lambda t: t * by)
    return replace(study, df=df, origin=study.origin * by, unit=study.unit * by)


def covariate(study, rng):
    """Shift and rescale x. A penalty is on standardised covariates, so it too is unchanged."""
    unit = 10.0 ** rng.choice([-9, -3, 3, 9])
    moved = replace(study, x_zero=unit * rng.choice([-3.0, 2000.0]), x_unit=unit)
    return replace(moved, df=study.df.assign(x=moved.x(study.df["x"])))


CHANGES = [repeat, weight_unit, split, shuffle, relabel, origin, time_unit, covariate]


def changed(study, changes, seed):
    """Return the study after those of some changes that apply, and their names."""
    applied = []
    for change in changes:
        if (
            moved := change(study, np.random.default_rng([seed, CHANGES.index(change)]))
        ) is not None:
            study, applied = moved, [*applied, change.__name__]
    return study, applied
