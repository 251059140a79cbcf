"""Every public member of `MixedEffectsFitter` answers or refuses by name, and keeps its answers."""

import pickle

import numpy as np
import pandas as pd
import pytest

from marginal_frailty import MixedEffectsFitter, correlation
from tests.mixed.samples import trial
from tests.properties import changes
from tests.properties.answers import Refusal, attempt, differences
from tests.properties.laws import broken_laws
from tests.properties.mode import LONG, SEEDS
from tests.properties.options import OPTIONS, Case
from tests.properties.studies import Study
from tests.properties.test_properties import by_row

CHANGES = [
    changes.split,
    changes.shuffle,
    changes.relabel,
    changes.origin,
    changes.time_unit,
    changes.covariate,
]
PAIRS = correlation.Kinship("id", pd.DataFrame(np.kron(np.eye(48), 0.5 + 0.5 * np.eye(4))))
CASES = {
    "slopes": ("x + arm + (1 + arm | cluster)", {"ties": "efron", "entry": "all"}, {}),
    "nested": ("x + arm + (1 | cluster/ward)", {"strata": True}, {"small_sample": True}),
    "crossed": ("x + arm + offset(known) + (0 + arm_code | cluster) + (1 | doctor)", {}, {}),
    "kinship": ("x + arm + (1 | id)", {"ties": "efron"}, {"kinship": PAIRS}),
}
REFUSED = [
    "baseline_summary",
    "bootstrap",
    "check_assumptions",
    "compute_followup_hazard_ratios",
    "plot_time_effect",
    "predict_hazard",
    "score_test",
]
# They are the same for every fitter, and read no estimate.
OF_THE_FITTER = """alpha fit fit_right_censoring fit_time_varying get_params set_params max_figures
max_prediction_cells plot_covariate_groups remove_data"""
BY_ROW = "durations entries event_observed weights"
NAMES = """cluster_col duration_col entry_col event_col formula id_col robust
start_col stop_col strata weights_col"""
STEADY = """AIC_ AIC_partial_ concordance_index_ converged_ covariances_ log_likelihood_
partial_log_likelihood_ variance_summary"""
IN_UNITS = """baseline_cumulative_hazard_ baseline_hazard_ baseline_survival_ confidence_intervals_
hazard_ratios_ n_iter_ naive_standard_errors_ params_ random_effects_ standard_errors_ summary
timeline variance_matrix_"""


def draw(name, seed):
    plain = {option: values[0] for option, values in OPTIONS.items()}
    case = Case(
        plain,
        **{"fitter": "shared", "rows": "times", "entry": "none", "strata": False} | CASES[name][1],
    )
    df, rng = trial(8, 24, 0.8, 0.8, 0.6, seed), np.random.default_rng(seed)
    df = df.assign(id=df.index, cluster=df.pop("centre"), arm_code=df["trt"], entry=0.0)
    df = df.assign(arm=np.where(df.pop("trt"), "new", "old"), known=rng.normal(0, 0.2, len(df)))
    df = df.assign(site=rng.choice(["north", "south"], len(df)), time=np.ceil(df["time"] * 64) / 64)
    if case.has(entry="all"):
        df["entry"] = df["time"] * rng.uniform(0.01, 0.5, len(df))
    return Study(case, df)


def fitted(name, study):
    case, (formula, _, options) = study.case, CASES[name]
    options = options | {
        "formula": formula,
        "ties": case["ties"],
        "strata": "site" if case["strata"] else None,
    }
    if case.has(rows="times"):
        options["entry_col"] = "entry" if case.has(entry="all") else None
        return attempt(lambda: MixedEffectsFitter().fit(study.df, "time", "event", **options))
    fit = MixedEffectsFitter().fit_time_varying
    return attempt(lambda: fit(study.df, "event", "entry", "time", id_col="id", **options))


def subjects(study):
    first = study.df.drop_duplicates("id").set_index("id", drop=False).loc[[3, 100]]
    return first.drop(columns=["entry", "time", "event"]).reset_index(drop=True)


def steady_questions(study):
    """Those whose answers no change may move."""
    X, times = subjects(study), study.times
    questions = {name: lambda m, name=name: getattr(m, name) for name in STEADY.split()}
    for known in (False, True):
        own = {
            "predict_log_partial_hazard": (X,),
            "predict_partial_hazard": (X,),
            "predict_survival_function": (X, times),
            "predict_cumulative_hazard": (X, times),
            "predict_survival_interval": (X, times),
        }
        for name, given in own.items():
            questions[f"{name} {known}"] = lambda m, name=name, given=given, known=known: getattr(
                m, name
            )(*given, known_levels=known)
    return questions | {
        "predict_median": lambda m: (m.predict_median(X) - study.origin) / study.unit,
        "predict_percentile": lambda m: (
            (m.predict_percentile(X, 0.8, known_levels=True) - study.origin) / study.unit
        ),
        "predict_expectation": lambda m: (m.predict_expectation(X) - study.origin) / study.unit,
        "contrast": lambda m: m.contrast(X, X[::-1].reset_index(drop=True)),
        "wald_test": lambda m: m.wald_test(),
        "log_likelihood_ratio_test": lambda m: m.log_likelihood_ratio_test(),
        "proportional_odds_test": lambda m: m.proportional_odds_test(),
    }


def other_questions(study):
    df, attributes = study.df, f"{BY_ROW} {NAMES} {IN_UNITS}".split()
    return {
        name: lambda m, name=name: [getattr(m, name)] if name in NAMES else getattr(m, name)
        for name in attributes
    } | {
        "compute_residuals": lambda m: m.compute_residuals(df, "deviance"),
        "plot": lambda m: m.plot(),
        "plot_contrast": lambda m: m.plot_contrast("x", 0.0),
        "plot_partial_effects_on_outcome": lambda m: m.plot_partial_effects_on_outcome(
            "x", [0, 1], ci_show=True
        ),
        "plot_random_effects": lambda m: m.plot_random_effects(
            covariate="arm_code" if "arm_code" in m.formula else None
        ),
        "print_summary": lambda m: m.print_summary(),
        "score": lambda m: [m.score(df), m.score(df, "concordance_index")],
        "simulate": lambda m: m.simulate(df, seed=0),
        "standardize": lambda m: m.standardize(df, "arm", ["old", "new"], study.times),
    }


def ask(model, questions):
    return {name: attempt(question, model) for name, question in questions.items()}


def test_every_public_member_is_asked_or_refuses_by_name():
    study = draw("nested", 0)
    asked = {name.split()[0] for name in steady_questions(study) | other_questions(study)}
    members = {name for name in dir(MixedEffectsFitter) if name[0] != "_"}
    assert members - asked - {*OF_THE_FITTER.split()} == {*REFUSED}
    model = fitted("nested", study)
    for name in REFUSED:
        answer = attempt(lambda name=name: getattr(model, name)())
        assert isinstance(answer, Refusal)
        assert answer.startswith(f"{name} is not available")
    X = subjects(study)
    assert attempt(lambda: model.predict_survival_function(X, given=study.df)).startswith(
        "given is not"
    )
    assert "'schoenfeld'" in attempt(model.compute_residuals, study.df, "schoenfeld")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", CASES)
def test_case(name, seed):
    study = draw(name, seed)
    model = fitted(name, study)
    stored, questions = pickle.dumps(model), steady_questions(study) | other_questions(study)
    answers = ask(model, questions)
    faults = [f"{x} is refused: {answers[x]}" for x in answers if isinstance(answers[x], Refusal)]
    faults += broken_laws(answers)
    for chosen in [CHANGES, *([each] for each in CHANGES if LONG)]:
        other, applied = changes.changed(study, chosen, seed)
        found = ask(fitted(name, other), steady_questions(other))
        faults += [f"After {applied}, {each}" for each in differences(found, answers)]
    light = pickle.loads(pickle.dumps(pickle.loads(stored).remove_data()))
    found = ask(light, questions)
    lost = {
        x.split()[0] for x in found if isinstance(found[x], Refusal) and "remove_data" in found[x]
    }
    assert lost <= {
        *BY_ROW.split(),
        "compute_residuals",
        "plot_partial_effects_on_outcome",
        "predict_survival_interval",
        "proportional_odds_test",
        "standardize",
    }
    faults += differences({x: found[x] for x in found if x.split()[0] not in lost}, answers)
    # A person's own effect is a result, and stays.
    assert name == "kinship" or not by_row(light, len(study.df))
    assert not faults, "\n\n".join(faults)
