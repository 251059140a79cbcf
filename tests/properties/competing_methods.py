"""A call of every public method of a fit to competing risks, and of one cause's own fit."""

import re
from dataclasses import replace

from marginal_frailty import MarginalFrailtyFitter
from tests.properties import methods
from tests.properties.options import START_STOP, UNPAIRED, Case
from tests.properties.questions import (
    ALWAYS,
    FINE_GRAY,
    LASSO,
    NO_HISTORY,
    UNCLUSTERED,
    Question,
    coefficients,
    cross_validated,
    effects,
    per_x,
    read,
    shown,
)

COUNTS = Case(rows="recurrences")
# What a fit to one cause's subdistribution may refuse: it takes no one to leave the risk set.
NEEDS_HAZARDS = re.compile(
    "AIC|concordance|score|compute_|check_|proportional|given|frailty$|joint|cluster_effects"
    "|predict_cumulative_hazard|predict_percentile"  # these two are asked with conditional_after
)


def of_one_cause(name, question):
    refused = [*question.refused, *[FINE_GRAY] * bool(NEEDS_HAZARDS.search(name))]
    refused += [ALWAYS] * (name == "simulate")
    return replace(question, call=lambda m, s: question.call(m.fitters_[1], s), refused=refused)


def standardized(m, s):
    return effects(m.standardize(s.df, "arm", ["old", "new"], s.times, event_of_interest=1), s)


def mean_incidence(fitted, held_out):
    return fitted.predict_cumulative_incidence(held_out[:1], 1, [1.0]).iloc[0].mean()


def resampled_risk(m, s):
    def risk(fitted):
        return fitted.predict_cumulative_incidence(s.pair, 1, s.times[-1:]).iloc[0, 0]

    return m.bootstrap(2, seed=1, n_jobs=1, show_progress=False, statistic=risk).summary


QUESTIONS = {
    **read("approach", "fitter", "causes_", "max_prediction_cells", "max_figures", once=True),
    **read("alpha", "label", once=True),
    **read("converged_"),
    "params_": Question(lambda m, s: per_x(m.params_, s)),
    "score": Question(lambda m, s: m.score(s.df), [FINE_GRAY], "time_unit"),
    "score concordance": Question(
        lambda m, s: m.score(s.df, "concordance_index", event_of_interest=1),
        [Case(rows=START_STOP)],
        "split",
    ),
    "bootstrap statistic": Question(resampled_risk, moves="shuffle relabel repeat", gaps=[ALWAYS]),
    "predict_cumulative_incidence after": Question(
        lambda m, s: m.predict_cumulative_incidence(
            s.pair, 1, s.times - s.origin, conditional_after=s.time(0.29)
        ),
        [FINE_GRAY],
    ),
    "predict_cumulative_incidence path, after": Question(
        lambda m, s: m.predict_cumulative_incidence(
            s.relatives, 1, s.times - s.origin, conditional_after=s.time(0.29)
        ),
        [FINE_GRAY],
    ),
    "predict_incidence_interval after": Question(
        lambda m, s: m.predict_incidence_interval(
            s.pair, 1, s.times - s.origin, conditional_after=s.time(0.29)
        ),
        [FINE_GRAY],
    ),
    "summary": Question(lambda m, s: coefficients(m.summary, s), gaps=[LASSO]),
    "predict_cumulative_incidence": Question(
        lambda m, s: m.predict_cumulative_incidence(s.pair, 1, s.times)
    ),
    "predict_cumulative_incidence path": Question(
        lambda m, s: m.predict_cumulative_incidence(s.relatives, 2, s.times)
    ),
    "predict_cumulative_incidence given": Question(
        lambda m, s: m.predict_cumulative_incidence(s.pair, 1, s.times, given=s.relatives),
        [Case(structure=UNPAIRED), *NO_HISTORY],
    ),
    "predict_incidence_interval": Question(
        lambda m, s: m.predict_incidence_interval(s.pair, 1, s.times)
    ),
    "predict_incidence_interval path": Question(
        lambda m, s: m.predict_incidence_interval(s.relatives, 2, s.times)
    ),
    "predict_survival_function": Question(
        lambda m, s: m.predict_survival_function(s.pair, s.times), [FINE_GRAY]
    ),
    "predict_joint_incidence": Question(
        lambda m, s: m.predict_joint_incidence(s.pair, 1, s.times), [UNCLUSTERED, FINE_GRAY, COUNTS]
    ),
    "standardize": Question(standardized, [Case(rows=START_STOP)], "split", gaps=[LASSO]),
    "standardize shown": Question(
        lambda m, s: shown(m.standardize(s.df, "arm", ["old", "new"], event_of_interest=2)),
        [Case(rows=START_STOP)],
        once=True,
    ),
    "cluster_cross_validation": Question(
        # Half of the data may leave one of the user's pieces without an event.
        lambda m, s: cross_validated(m, s, mean_incidence),
        [Case(baseline="piecewise", knots="given")],
        once=True,
    ),
    "plot": Question(lambda m, s: m.plot(show_values=True), once=True),
    "plot_partial_effects_on_outcome": Question(
        lambda m, s: m.plot_partial_effects_on_outcome(
            "arm", ["new"], 1, at_risk_counts=True, show_censors=True
        ),
        once=True,
    ),
    "plot_partial_effects_on_outcome stacked": Question(
        lambda m, s: m.plot_partial_effects_on_outcome("arm", ["new"]),
        [FINE_GRAY, COUNTS],
        once=True,
    ),
    **{
        name: methods.QUESTIONS[name]
        for name in ["print_summary", "repr", "bootstrap", "get_params", "set_params"]
    },
    **{
        f"fitters_ {name}": of_one_cause(name, question)
        for name, question in methods.QUESTIONS.items()
        if name == "repr" or name.split()[0] in dir(MarginalFrailtyFitter())
    },
}
