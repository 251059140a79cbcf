"""The models whose stored forms every release must open.

After raising the format, add its files with ``python -m tests.stored.models``. Keep the old ones.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from marginal_frailty import (
    CompetingRisksFitter,
    MarginalFrailtyEstimator,
    MarginalFrailtyFitter,
    MixedEffectsFitter,
    SharedFrailtyFitter,
    SurvivalEstimator,
    datasets,
)
from marginal_frailty.correlation import ByGroup, Kinship, Nested, Spatial, Unstructured
from marginal_frailty.fitters import storage
from tests.helpers import fit, quiet

HERE = Path(__file__).parent


def data():
    df = datasets.load_kidney().rename(columns={"id": "cluster", "status": "event"})
    return df.assign(visit=df.index % 2, person=df.index + 1, weight=1 + df["cluster"] % 2, entry=0)


def models():
    df = data()
    pedigree = pd.DataFrame({"id": df["person"], "father": df.index * df["visit"], "mother": 0})
    small = df[:30]
    with quiet():
        estimator = MarginalFrailtyEstimator(ByGroup("sex"), "cluster", formula="age")
        estimator.fit(df[["age", "sex", "cluster"]], df[["event", "time"]])
    late = df.assign(start=df["time"] / 2, stop=df["time"], age=df["age"] + 1)
    spells = pd.concat([df.assign(start=0.0, stop=late["start"], event=0), late])
    bounds = df.assign(lower=df["time"] / 2, upper=df["time"].where(df["event"] == 1))
    pieces = {"baseline_estimation_method": "piecewise", "breakpoints": [30]}
    late_entry, spline = (
        df.assign(entry=5 + df["visit"], time=df["time"] + 6),
        {"baseline_estimation_method": "spline"},
    )
    both = {"cluster_col": "cluster", "formula": "age"}
    with quiet():
        paths = MarginalFrailtyFitter().fit_time_varying(spells, "event", id_col="person", **both)
        visits = MarginalFrailtyFitter(margins=0.5).fit_interval_censoring(
            bounds, "lower", "upper", **both
        )
    return {
        "paths": paths,
        "visits": visits.remove_data(),
        "gamma": fit(df, formula="sex", frailty="gamma", rho=1, fitter={"margins": "hazards"}),
        "pieces": fit(df, formula="disease", fitter=pieces, small_sample=True),
        "splines": fit(df, formula="bs(age, df=4) + C(sex) + disease", weights_col="weight"),
        "ar1": fit(df, formula="scale(age)", corr="ar1", order_col="visit", strata=["sex"]),
        "removed": fit(
            df, formula="poly(age, 2)", likelihood="full", timeline=[9, 99]
        ).remove_data(),
        "kinship": fit(
            small,
            formula="age",
            corr=Kinship.from_pedigree(pedigree.rename(columns={"id": "person"}), "person"),
        ),
        "nested": fit(small, formula="age", corr=Nested("visit"), entry_col="entry"),
        "spatial": fit(small, formula="age", corr=Spatial("visit", unit=2), small_sample=True),
        "roles": fit(small, formula="age", corr=Unstructured("visit"), rho=0.5),
        "estimator": estimator,
        "efron": fit(
            df, formula="exp10(sex) + disease", ties="efron", fitter={"margins": "hazards"}
        ),
        "chain": fit(df, formula="sex", corr="ar1", likelihood="full"),
        "late spline": fit(
            late_entry, formula="age", entry_col="entry", strata="sex", fitter=spline
        ),
        "late steps": fit(late_entry, formula="age", entry_col="entry"),
        "few removed": fit(df, formula="disease", fitter=pieces, small_sample=True).remove_data(),
        "cox removed": fit(
            df, None, formula="age", strata="sex", fitter={"margins": "hazards"}
        ).remove_data(),
        **shared_models(df, spells),
        **competing_models(df),
        **models_with_terms(df, late_entry),
        **models_with_distributions(df),
        **mixed_models(df, pedigree),
    }


def shared_models(df, spells):
    roles, spline = ("time", "event", "cluster"), {"baseline_estimation_method": "spline"}
    with quiet():
        return {
            "shared": SharedFrailtyFitter().fit(df, *roles, formula="age + sex", ties="efron"),
            "shared removed": SharedFrailtyFitter(**spline)
            .fit(df, *roles, formula="sex")
            .remove_data(),
            "shared paths": SharedFrailtyFitter().fit_time_varying(
                spells, "event", id_col="person", cluster_col="cluster", formula="sex"
            ),
        }


def models_with_terms(df, late):
    weibull = {"baseline_estimation_method": "weibull"}
    return {
        "offset": fit(df, formula="sex + offset(age / 100)", fitter=weibull),
        "steps in time": fit(late, formula="sex + tt(sex, [40])", entry_col="entry"),
        "spline in time": fit(df, formula="sex + tt(sex, 'spline', df=2) + tt(age, 'linear')"),
        "log of time": fit(df, formula="age + tt(age, 'log')", fitter=weibull),
    }


def models_with_distributions(df):
    def shared(rows=df, **options):
        with quiet():
            return SharedFrailtyFitter().fit(
                rows, "time", "event", "cluster", formula="sex", **options
            )

    survivors = df.assign(entry=df["time"] / 2 * (df["cluster"] % 3 == 0))
    return {
        **{name: shared(frailty=name) for name in ("inverse-gaussian", "lognormal", "stable")},
        "survivors": shared(survivors, entry_col="entry", truncation="cluster"),
    }


def mixed_models(df, pedigree):
    kinship = Kinship.from_pedigree(pedigree.rename(columns={"id": "person"}), "person")
    with quiet():
        slopes = MixedEffectsFitter().fit(df, "time", "event", formula="sex + (1 + sex | disease)")
        family = MixedEffectsFitter().fit(
            df, "time", "event", formula="sex + (1 | person)", kinship=kinship
        )
        estimator = SurvivalEstimator(MixedEffectsFitter(), formula="sex + (1 | cluster)")
        estimator.fit(df[["sex", "cluster"]], df[["event", "time"]])
        _ = slopes.variance_summary
        return {"slopes": slopes, "family": family.remove_data(), "any estimator": estimator}


def competing_models(df):
    df = df.assign(event=np.array(["none", "early", "late"])[df["event"] * (1 + df["visit"])])
    roles, options = ("time", "event", "cluster"), {"censored": "none", "formula": "sex"}
    stop = df.groupby("cluster")["time"].cumsum()
    spells = df.assign(start=stop - df["time"], stop=stop)
    odds = CompetingRisksFitter(MarginalFrailtyFitter(), "subdistribution")
    with quiet():
        return {
            "causes": CompetingRisksFitter().fit(df, *roles, "exchangeable", **options),
            "incidence": odds.fit(df, *roles, causes="early", censoring_strata="sex", **options),
            "counts": CompetingRisksFitter().fit_time_varying(
                spells, "event", id_col="cluster", recurrent="early", **options
            ),
        }


def results(model):
    """Return numbers that between them read every stored part."""
    model, rows = getattr(model, "fitter_", model), data()[:4]
    if isinstance(model, CompetingRisksFitter):
        asked = rows[["sex"]], "early", [30, 200]
        tables = [model.summary, model.predict_cumulative_incidence(*asked)]
        return np.concatenate(
            [np.ravel(x) for x in [*tables, *model.predict_incidence_interval(*asked)]]
        ).tolist()
    if isinstance(model, MixedEffectsFitter):
        tables = [model.summary, *model.covariances_.values(), *model.random_effects_.values()]
        tables += [
            model.predict_survival_function(rows, [30, 200], known_levels=x) for x in (False, True)
        ]
        return np.concatenate([np.ravel(table) for table in tables]).tolist()
    tables = [
        model.summary,
        model.frailty_summary
        if isinstance(model, SharedFrailtyFitter)
        else model.correlation_summary,
        model.baseline_survival_.iloc[:3],
    ]
    with quiet():
        tables.append(model.AIC_partial_)
    tables.append(model.predict_survival_function(rows, [30, 200]))
    if model.id_col is not None:
        tables.append(model.predict_frailty(rows.assign(start=0, stop=rows["time"])))
    elif model.cluster_col is None:
        return np.concatenate([*map(np.ravel, tables), [model.partial_log_likelihood_]]).tolist()
    elif getattr(model, "lower_bound_col", None) is None:
        tables.append(model.predict_frailty(rows))
    if len(model.timeline) > 2:
        tables += model.predict_survival_interval(rows, [30, 200])
    return np.concatenate([np.ravel(table) for table in tables]).tolist()


if __name__ == "__main__":
    fitted = models()
    with (HERE / f"format_{storage.FORMAT}.pickle").open("xb") as file:
        pickle.dump(fitted, file, protocol=4)
    with (HERE / f"format_{storage.FORMAT}.json").open("x") as file:
        json.dump({name: results(model) for name, model in fitted.items()}, file)
