"""On scant or lopsided data a fit or a method may refuse, but nothing fails by accident."""

from dataclasses import replace

import numpy as np

from tests.properties.answers import Accident, Refusal, attempt
from tests.properties.laws import broken_laws
from tests.properties.mode import over_cases, questions_for
from tests.properties.questions import ask
from tests.properties.studies import draw


def censored(df, rows):
    if "event" in df:
        return df.assign(event=df["event"].mask(rows, 0))
    return df.assign(time=df["time"].mask(rows, np.inf))


def few_clusters(df):
    return df[df["cluster"] < 5]


def few_events(df):
    return censored(df, df["cluster"] > 3)


def stratum_without_events(df):
    return censored(df, df["site"] == "south")


def arm_without_events(df):
    return censored(df, df["arm"] == "new")


def stratum_of_one_cluster(df):
    return df.assign(site=np.where(df["cluster"] == 0, "south", "north"))


def one_cluster_of_several(df):
    return df[(df["cluster"] == 0) | (df["id"] % 4 == 0)]


def outlier(df):
    return df.assign(x=df["x"].mask(df["id"] == 4, 300.0))


def three_times(df):
    ends = df.columns.intersection(["entry", "lower"])
    df = df.assign(time=np.ceil(df["time"]), **{name: np.floor(df[name]) for name in ends})
    return df.drop_duplicates("id", keep="last")


FLAWS = [
    *[few_clusters, few_events, stratum_without_events, arm_without_events],
    *[stratum_of_one_cluster, one_cluster_of_several, outlier, three_times],
]


def flawed(case, seed):
    # Given breakpoints in strata can refuse every flaw of the smaller sample.
    for n_clusters in (16, 48):
        study = draw(case, seed, n_clusters=n_clusters)
        for flaw in np.roll(FLAWS, -(seed + seed // 6)):
            yield flaw.__name__, replace(study, df=flaw(study.df))


@over_cases(one_in=6)
def test_rough_data(case, seed):
    """Flaws are tried in turn until one is fitted, so that every case has answers to check."""
    for name, study in flawed(case, seed):
        model = attempt(study.fit)
        assert not isinstance(model, Accident), f"{name}: {model}"
        if not isinstance(model, Refusal):
            faults = broken_laws(ask(model, study, questions_for(model, case, seed)))
            assert not faults, f"{name}: " + "\n\n".join(faults)
            return
    raise AssertionError("No flawed data were fitted.")
