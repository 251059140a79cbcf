"""Small data for a case, and the arguments that fit it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from marginal_frailty import (
    CompetingRisksFitter,
    MarginalFrailtyFitter,
    SharedFrailtyFitter,
    correlation,
    simulate,
)
from tests.properties.answers import Accident, Refusal, attempt
from tests.properties.options import BRACKETS, COMPETING, LATE, START_STOP, WEIGHTED, Case

VISIT = 0.125
PENALTIES = {
    "none": {},
    "ridge": {"penalizer": 0.05},
    "lasso": {"penalizer": 0.03, "l1_ratio": 0.7},
}
ERRORS = {"default": {}, "small_sample": {"small_sample": True}, "model": {"robust": False}}
HELD = {"nothing": {}, "rho": {"rho": 0.6}, "variance": {"frailty_variance": 1.5}}
METHODS = {
    "times": "fit",
    "start-stop": "fit_time_varying",
    "recurrences": "fit_time_varying",
    "intervals": "fit_interval_censoring",
    "left": "fit_left_censoring",
}


@dataclass(frozen=True)
class Study:
    """A case with its data. The rest says how the data's scales differ from those first drawn."""

    case: Case
    df: pd.DataFrame
    origin: float = 0.0
    unit: float = 1.0
    x_zero: float = 0.0
    x_unit: float = 1.0

    def time(self, drawn):
        return self.origin + self.unit * np.asarray(drawn)

    def x(self, drawn):
        return self.x_zero + self.x_unit * np.asarray(drawn)

    @property
    def times(self):
        return self.time([0.41, 0.83, 1.37])

    @property
    def relatives(self):
        """The first two members of the first cluster, which has four."""
        return self.df[self.df["id"].isin([0, 1])].sort_values(["id", "time"])

    @property
    def pair(self):
        """Two further members of that cluster, without outcomes."""
        known = self.relatives.iloc[0]
        return pd.DataFrame(
            {"x": self.x([-0.5, 0.8]), "arm": ["new", "old"], "site": ["north", "south"]}
        ).assign(
            cluster=known["cluster"],
            kind=known["kind"],
            dose=[0.8, 1.3],
            person=[2, 3],
            place=[5.0, 6.5],
            ward=[0, 1],
            role=["parent", "child"],
        )

    @property
    def cluster_col(self):
        return None if self.case.has(structure="unclustered") else "cluster"

    @property
    def method(self):
        return METHODS[self.case["rows"]]

    def fitter(self):
        case = self.case
        options = dict(PENALTIES[case["penalty"]], baseline_estimation_method=case["baseline"])
        if case.has(knots="given", baseline="piecewise"):
            options["breakpoints"] = self.time([0.7, 1.3])
        elif case.has(knots="given"):
            options["knots"] = self.time([0.5, 0.9, 2.0])
        if case.has(fitter="shared"):
            return SharedFrailtyFitter(**options)
        fitter = MarginalFrailtyFitter(margins=case["margins"], **options)
        return (
            CompetingRisksFitter(fitter, case["fitter"]) if case.has(fitter=COMPETING) else fitter
        )

    def options(self):
        """Return the arguments of the fit, but for the data, its end, its event and its cluster."""
        case = self.case
        options = {"formula": "x + arm", **ERRORS[case["errors"]], **HELD[case["held"]]}
        if case.has(in_time="steps"):
            options["formula"] += f" + tt(arm, [{float(self.time(0.7))!r}])"
        elif case.has(in_time="smooth"):
            options["formula"] += " + tt(arm, 'spline', df=2)"
        options["formula"] += " + offset(log(dose))" * case["offset"]
        if case.has(fitter="shared"):
            options["frailty"] = case["distribution"]
        for name, default in [
            ("truncation", "member"),
            ("frailty", "exponential"),
            ("likelihood", "pairwise"),
            ("ties", "breslow"),
            ("solver", "auto"),
        ]:
            if case[name] != default:
                options[name] = case[name]
        if self.cluster_col and not case.has(fitter="shared"):
            options |= self._structure()
        if case.has(rows=START_STOP):
            options |= {"start_col": "entry", "id_col": "id"}
        elif case.has(entry=LATE):
            options["entry_col"] = "entry"
        if case.has(rows="intervals"):
            options["lower_bound_col"] = "lower"
        if case.has(fitter=COMPETING, rows="recurrences"):
            options["recurrent"] = 1
        if case.has(fitter="subdistribution", rows="times", strata=True):
            options["censoring_strata"] = "arm"
        if case.has(strata=True):
            options["strata"] = "site"
        if case.has(weights=WEIGHTED):
            options["weights_col"] = "weight"
        return options

    def _structure(self):
        name = self.case["structure"]
        if name == "kinship":
            people = np.arange(self.df["person"].max() + 4)
            related = sum(people // size == people[:, None] // size for size in (1, 2, 2, 4))
            return {"corr": correlation.Kinship("person", pd.DataFrame(related))}
        return {
            "ar1": {"corr": "ar1", "order_col": "place"},
            "by_group": {"corr": correlation.ByGroup("kind")},
            "nested": {"corr": correlation.Nested("ward")},
            "spatial": {"corr": correlation.Spatial("place")},
            "unstructured": {"corr": correlation.Unstructured("role")},
        }.get(name, {"corr": name})

    @property
    def event_col(self):
        return None if self.case.has(rows="intervals") else "event"

    def fit(self):
        end = {"fit_time_varying": "stop_col", "fit_interval_censoring": "upper_bound_col"}
        return getattr(self.fitter(), self.method)(
            self.df,
            **{end.get(self.method, "duration_col"): "time"},
            event_col=self.event_col,
            cluster_col=self.cluster_col,
            **self.options(),
        )


def draw(case, seed, n_clusters=40):
    rng = np.random.default_rng(seed)
    df = _members(case, n_clusters * (1 + case.has(fitter=COMPETING)), rng)
    df = simulate(
        df.assign(new=df["arm"].eq("new") * 1.0),
        coef={"x": 0.7, "new": -0.6},
        # One exponential frailty for the cluster gives the margins of odds.
        rho=1.0 if case.has(fitter="shared") else 0.6,
        margins="odds" if case.has(fitter="shared") else case["margins"],
        # A straight line is both a spline and pieces, so no baseline is at a disadvantage.
        inverse_baseline=lambda u: 1.2 * u,
        frailty_variance=2.0 if case.has(frailty="gamma") else 1.0,
        censoring=None,
        follow_up=np.inf,
        seed=rng,
    )
    end = np.minimum(rng.exponential(5.0, len(df)), 3.0)
    df["end"] = np.inf if case.has(rows="left") else end
    df["event"], df["time"] = (df["time"] <= df["end"]) * 1, np.minimum(df["time"], df["end"])
    # A rule for ties needs many of them. The other fits get a few.
    step = VISIT if case.has(ties=["efron", "grouped"]) else 2.0**-9
    if case.has(in_time="smooth"):
        step = max(step, 2.0**-5)  # such an effect cuts each row at every event time
    df["time"] = np.ceil(df["time"] / step) * step
    late = {"none": 0, "some": rng.integers(0, 3, len(df)), "all": rng.integers(1, 4, len(df))}
    df["entry"] = VISIT * late[case["entry"]]
    for name in ("time", "end"):
        df.loc[df["person"] < 2, name] += df["entry"]
    df = df[df["time"] > df["entry"]].drop(columns="new")
    if case.has(fitter=COMPETING):
        df["event"] *= rng.integers(1, 3, len(df))
    if case.has(rows=START_STOP):
        df = _with_changes(df, step, rng, recurrent=case.has(rows="recurrences"))
    if case.has(rows=BRACKETS):
        df = _between_visits(df, rng) if case.has(rows="intervals") else _left_censored(df, rng)
    return Study(case, df.drop(columns="end").reset_index(drop=True))


def _members(case, n_clusters, rng):
    sizes = np.append(4, rng.integers(1, 5, n_clusters - 1))
    cluster = np.repeat(np.arange(n_clusters), sizes)
    n, rank = len(cluster), np.concatenate([np.arange(size) for size in sizes])
    weights = rng.integers(1, 4, n)
    return pd.DataFrame(
        {
            "cluster": cluster,
            "person": 4 * cluster + rank,
            "id": 4 * cluster + rank,  # differs from the person only between copies of a row
            "x": rng.normal(size=n),
            "arm": rng.choice(["new", "old"], n),
            "site": rng.choice(["north", "south"], n),
            "kind": np.array(["twins", "siblings"])[cluster % 2],
            "place": rank + rng.choice([0.0, 0.5], n),
            "ward": rank // 2,
            "role": np.array(["parent", "child"])[rank % 2],
            "dose": 0.5 + (7 * cluster + 3 * rank) % 5 / 4,
            "weight": weights if case.has(weights="by_row") else weights[cluster],
        }
    )


def cut_rows(df, at):
    """Return the parts before and after a time for each row, where that lies inside the row."""
    inside = (df["entry"] < at) & (at < df["time"])
    before = df.assign(time=at, event=0)[inside]
    return before, df.assign(entry=df["entry"].mask(inside, at))


def _with_changes(df, step, rng, *, recurrent):
    """Let x change once during follow-up, perhaps at an earlier event."""
    before, after = cut_rows(df, np.ceil(rng.uniform(0, 1.5, len(df)) / step) * step)
    before["x"] += rng.normal(0, 0.5, len(before))
    if recurrent:
        before["event"] = rng.integers(0, 2, len(before))
    return pd.concat([before, after]).sort_values(["person", "time"])


def _between_visits(df, rng):
    """Bracket most events between two of the subject's own visits."""
    gap = rng.uniform(0.2, 0.6, len(df))
    lower = df["entry"] + np.floor((df["time"] - df["entry"]) / gap) * gap
    seen = (rng.random(len(df)) < 0.2) | (df["event"] == 0)
    visit = np.minimum(lower + gap, np.maximum(df["end"], df["time"]))
    upper = df["time"].where(seen, visit).where(df["event"] == 1, np.inf)
    return df.assign(lower=df["time"].where(seen, lower), time=upper).drop(columns="event")


def _left_censored(df, rng):
    limit = df["entry"] + rng.uniform(0.1, 0.6, len(df))
    return df.assign(event=(df["time"] > limit) * 1, time=np.maximum(df["time"], limit))


def fitted(study, fit=None):
    """Return the study's model, which must not be refused, and must leave the data alone."""
    before = study.df.copy()
    model = attempt(fit or study.fit)
    assert not isinstance(model, Refusal | Accident), model
    assert study.df.equals(before)
    return model
