"""The data that are timed. Each function takes about the number of rows."""

import numpy as np
import pandas as pd

from benchmarks.studies.designs import rounded, truncate
from marginal_frailty import simulate


def many_covariates(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(n)
    return simulate(n // 6, seed=n).pipe(
        lambda df: df.assign(**{f"x{i}": rng.standard_normal(len(df)) for i in range(48)})
    )


def stratified(n: int) -> pd.DataFrame:
    return simulate(n // 6, seed=n).assign(stratum=lambda df: df["cluster"] % 1000)


def plain(n: int) -> pd.DataFrame:
    return simulate(n // 6, seed=n)


def centres(n: int) -> pd.DataFrame:
    return simulate(50, cluster_size=n // 50, seed=n)


def wide(n: int) -> pd.DataFrame:
    noise = np.random.default_rng(n).standard_normal((n, 598))
    return simulate(n // 4, cluster_size=4, seed=n).join(pd.DataFrame(noise).add_prefix("x"))


def start_stop(n: int) -> pd.DataFrame:
    """Return three start-stop rows for each subject, with ``z1`` different in the first two."""
    df, rng = plain(n // 3).rename_axis("id").reset_index(), np.random.default_rng(n)
    cuts = np.sort(rng.uniform(0.05, 0.45, (len(df), 2)) + np.array([0, 0.5]), axis=1)
    ends = (
        np.column_stack([np.zeros(len(df)), cuts, np.ones(len(df))])
        * df.pop("time").to_numpy()[:, None]
    )
    df, last = df.loc[df.index.repeat(3)], np.tile([False, False, True], len(df))
    df = df.assign(start=ends[:, :-1].ravel(), stop=ends[:, 1:].ravel(), event=df["event"] * last)
    return df.assign(z1=df["z1"] + ~last * rng.normal(0, 0.3, len(df))).reset_index(drop=True)


def visits(n: int) -> pd.DataFrame:
    df, rng = plain(n), np.random.default_rng(n)
    time, event = df.pop("time"), df.pop("event") == 1
    before, after = rng.uniform(0.3, 1, (2, len(df)))
    return df.assign(
        lower=time.where(~event, time * before), upper=(time / after).where(event, np.inf)
    )


def late(n: int) -> pd.DataFrame:
    return truncate(np.random.default_rng(n), round(n / 3.6))[0]


def half_late(n: int) -> pd.DataFrame:
    """Let half of the rows enter late, each at a time of its own."""
    df = plain(n)
    late, share = np.random.default_rng(n).random((2, len(df)))
    return df.assign(entry=df["time"] * share * (late < 0.5))


def tied(n: int, step: float = 0.1) -> pd.DataFrame:
    return rounded(np.random.default_rng(n), step, n // 6)


def causes(n: int) -> pd.DataFrame:
    """Give each event one of two causes, the first more often where ``z1`` is high."""
    df = plain(n)
    second = np.random.default_rng(n).logistic(size=len(df)) > df["z1"]
    return df.assign(event=df["event"] * (1 + second))
