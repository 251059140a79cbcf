"""A call of every public method of a fitted model of one outcome."""

import numpy as np
from sklearn.base import clone

from tests.properties.options import BRACKETS, MARGINAL, PAIRED, SMOOTH, START_STOP, Case, but
from tests.properties.questions import (
    ALWAYS,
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


def by_person(table, study):
    return table.groupby(study.df["person"].loc[table.index].to_numpy()).sum()


def residuals(kind, power=None):
    def question(m, s):
        table = m.compute_residuals(s.df, kind)
        return by_person(table[[kind]] if power is None else per_x(table, s, power, 1), s)

    return question


def resampled(m, s):
    found = m.bootstrap(2, seed=1, n_jobs=1, show_progress=False)
    return per_x(found.params, s, axis=1), found.rho, found.frailty_variance


def resampled_curve(m, s):
    def curve(fitted):
        return fitted.predict_survival_function(s.pair, s.times).iloc[:, 0].reset_index(drop=True)

    return m.bootstrap(2, seed=1, n_jobs=1, show_progress=False, statistic=curve).summary


UNTIMED = Case(rows=BRACKETS)
PENALISED = Case(penalty=but("penalty", "none"))
NO_EFFECT = Case(fitter=MARGINAL, structure=but("structure", "exchangeable", "by_group"))
NO_PARTIAL_LIKELIHOOD = [
    Case(margins=but("margins", "hazards")),
    Case(baseline=SMOOTH),
    Case(ties="grouped"),
    Case(structure=PAIRED, frailty="exponential"),
]
LIKELIHOOD = "time_unit weight_unit"

# These repeat what was passed in, or say how the fit went.
ECHOES = [
    *["alpha", "penalizer", "l1_ratio", "strata", "label", "margins", "formula", "robust"],
    *["baseline_estimation_method", "n_baseline_knots", "knots", "breakpoints", "timeline"],
    *["duration_col", "start_col", "stop_col", "id_col", "event_col", "cluster_col"],
    *["weights_col", "entry_col", "lower_bound_col", "upper_bound_col"],
    *["event_observed", "weights", "entries", "max_prediction_cells", "max_figures", "n_iter_"],
]

QUESTIONS = {
    **read(*ECHOES, once=True),
    **read("durations", once=True, refused=[UNTIMED]),
    **read("converged_"),
    "get_params": Question(lambda m, s: m.get_params().keys(), once=True),
    "set_params": Question(lambda m, s: repr(clone(m).set_params(label="new")), once=True),
    "params_": Question(lambda m, s: per_x(m.params_, s)),
    "standard_errors_": Question(lambda m, s: per_x(m.standard_errors_, s), gaps=[LASSO]),
    "naive_standard_errors_": Question(
        lambda m, s: per_x(m.naive_standard_errors_, s), moves="weight_unit", gaps=[LASSO]
    ),
    "confidence_intervals_": Question(lambda m, s: per_x(m.confidence_intervals_, s), gaps=[LASSO]),
    "variance_matrix_": Question(
        lambda m, s: per_x(per_x(m.variance_matrix_, s), s, axis=1), gaps=[LASSO]
    ),
    "summary": Question(lambda m, s: coefficients(m.summary, s), gaps=[LASSO]),
    "population_summary": Question(
        lambda m, s: coefficients(m.population_summary, s),
        [Case(distribution=["gamma", "inverse-gaussian", "lognormal"]), Case(rows=START_STOP)],
        gaps=[LASSO],
    ),
    **read("hazard_ratios_", once=True, refused=[Case(margins=but("margins", "hazards"))]),
    **read("odds_ratios_", once=True, refused=[Case(margins=but("margins", "odds"))]),
    **read("rho_"),
    **read("frailty_variance_", refused=[Case(distribution="stable")]),
    **read("correlation_summary", gaps=[ALWAYS]),
    **read("frailty_summary", gaps=[ALWAYS]),
    **read("log_likelihood_", moves=LIKELIHOOD),
    **read("partial_log_likelihood_", moves="weight_unit", refused=NO_PARTIAL_LIKELIHOOD),
    **read("AIC_", moves=LIKELIHOOD, refused=[ALWAYS]),
    **read("AIC_partial_", moves=LIKELIHOOD),
    **read("concordance_index_", refused=[UNTIMED]),
    **read("baseline_survival_", moves="split"),
    **read("baseline_cumulative_hazard_", moves="split"),
    **read("baseline_hazard_", moves="split time_unit"),
    "baseline_summary": Question(
        lambda m, s: m.baseline_summary, [Case(baseline=["breslow", "spline"])], once=True
    ),
    "baseline_odds": Question(lambda m, s: m.baseline_odds(True, s.times)),
    "predict_log_partial_hazard": Question(lambda m, s: m.predict_log_partial_hazard(s.pair)),
    "predict_partial_hazard": Question(lambda m, s: m.predict_partial_hazard(s.pair)),
    "predict_survival_function": Question(
        lambda m, s: m.predict_survival_function(s.pair, s.times)
    ),
    "predict_survival_function given": Question(
        lambda m, s: m.predict_survival_function(s.pair, s.times, given=s.relatives),
        [UNCLUSTERED, *NO_HISTORY],
    ),
    "predict_survival_function given one": Question(
        lambda m, s: m.predict_survival_function(
            s.pair, s.times, given=s.relatives.query("id == 0")
        ),
        [UNCLUSTERED],
    ),
    "predict_survival_function path": Question(
        lambda m, s: m.predict_survival_function(s.relatives, s.times).to_numpy(),
    ),
    "predict_survival_interval path": Question(
        lambda m, s: m.predict_survival_interval(s.relatives, s.times)
    ),
    "predict_cumulative_hazard": Question(
        lambda m, s: m.predict_cumulative_hazard(s.pair, s.times - s.origin, s.time(0.29))
    ),
    "predict_hazard": Question(
        lambda m, s: m.predict_hazard(s.pair, s.times) * s.unit, [Case(baseline="breslow")]
    ),
    "predict_survival_interval": Question(
        lambda m, s: m.predict_survival_interval(s.pair, s.times)
    ),
    "predict_survival_interval band": Question(
        lambda m, s: m.predict_survival_interval(s.pair, s.times, simultaneous=True),
        # Its width is simulated, on the scale of the standardised covariates.
        moves="weight_unit",
    ),
    "predict_survival_interval all times": Question(
        lambda m, s: m.predict_survival_interval(s.pair), moves="split"
    ),
    "predict_survival_interval given": Question(
        lambda m, s: m.predict_survival_interval(s.pair, s.times, given=s.relatives),
        [UNCLUSTERED, *NO_HISTORY],
    ),
    "predict_survival_interval given one, after": Question(
        lambda m, s: m.predict_survival_interval(
            s.pair,
            s.times - s.origin,
            conditional_after=s.time(0.29),
            given=s.relatives.query("id == 0"),
        ),
        [UNCLUSTERED],
    ),
    "predict_median": Question(lambda m, s: (m.predict_median(s.pair) - s.origin) / s.unit),
    "predict_percentile": Question(
        lambda m, s: m.predict_percentile(s.pair, 0.8, s.time(0.29)) / s.unit
    ),
    "predict_expectation": Question(
        lambda m, s: (m.predict_expectation(s.pair) - s.origin) / s.unit
    ),
    "predict_frailty": Question(
        lambda m, s: m.predict_frailty(s.relatives), [UNCLUSTERED, *NO_HISTORY]
    ),
    "predict_joint_survival": Question(
        lambda m, s: m.predict_joint_survival(s.pair, s.times), [UNCLUSTERED]
    ),
    "standardize": Question(
        lambda m, s: effects(m.standardize(s.df, "arm", ["old", "new"], s.times), s),
        [Case(rows=START_STOP)],
        "split",
        gaps=[LASSO],
    ),
    "standardize shown": Question(
        lambda m, s: shown(m.standardize(s.df, "arm", ["old", "new"])),
        [Case(rows=START_STOP)],
        once=True,
    ),
    "simulate": Question(
        lambda m, s: (m.simulate(s.pair, seed=1)["time"].to_numpy() - s.origin) / s.unit,
        [Case(rows=BRACKETS), Case(rows=START_STOP)],
        once=True,
    ),
    "contrast": Question(
        lambda m, s: m.contrast(s.pair[:1], s.pair[1:].assign(site="north")), gaps=[LASSO]
    ),
    "wald_test": Question(lambda m, s: m.wald_test(), [LASSO]),
    "log_likelihood_ratio_test": Question(lambda m, s: m.log_likelihood_ratio_test()),
    "correlation_equality_test": Question(
        lambda m, s: m.correlation_equality_test(),
        [Case(structure=but("structure", "by_group", "nested", "unstructured")), Case(held="rho")],
        gaps=[ALWAYS],
    ),
    "proportional_odds_test": Question(lambda m, s: m.proportional_odds_test(), [PENALISED]),
    "proportional_odds_test km": Question(
        lambda m, s: m.proportional_odds_test(time_transform="km"),
        [PENALISED, Case(baseline=SMOOTH)],
    ),
    "score_test": Question(lambda m, s: m.score_test()),
    "score": Question(lambda m, s: m.score(s.df), moves="time_unit"),
    "score concordance": Question(lambda m, s: m.score(s.df, "concordance_index"), [UNTIMED]),
    "compute_residuals martingale": Question(residuals("martingale"), moves="repeat"),
    "compute_residuals deviance": Question(residuals("deviance"), moves="repeat split"),
    "compute_residuals score": Question(residuals("score", -1), moves="weight_unit"),
    "compute_residuals delta_beta": Question(residuals("delta_beta", 1)),
    "compute_residuals schoenfeld": Question(residuals("schoenfeld", -1), [UNTIMED], "repeat"),
    "compute_residuals scaled": Question(residuals("scaled_schoenfeld", 1), [UNTIMED], "repeat"),
    "compute_followup_hazard_ratios": Question(
        # In extreme units the ratio of x overflows. The others are adjusted for it.
        lambda m, s: np.log(m.compute_followup_hazard_ratios(s.df, s.times[-1:]).drop(columns="x")),
        [UNTIMED],
    ),
    "bootstrap": Question(resampled, moves="shuffle relabel repeat", gaps=[ALWAYS]),
    "bootstrap statistic": Question(resampled_curve, moves="shuffle relabel repeat", gaps=[ALWAYS]),
    "cluster_cross_validation": Question(
        # Half of the data may leave one of the user's pieces without an event.
        lambda m, s: cross_validated(m, s, "log_likelihood"),
        [Case(baseline="piecewise", knots="given")],
        once=True,
    ),
    "check_assumptions": Question(
        lambda m, s: m.check_assumptions(s.df, show_plots=True, plot_n_bootstraps=1),
        [PENALISED],
        once=True,
    ),
    "plot": Question(lambda m, s: m.plot(show_values=True), once=True),
    "plot_partial_effects_on_outcome": Question(
        lambda m, s: m.plot_partial_effects_on_outcome(
            "arm", ["new"], ci_show=True, show_held=True
        ),
        once=True,
    ),
    "plot_partial_effects_on_outcome at risk": Question(
        lambda m, s: m.plot_partial_effects_on_outcome(
            "arm", ["new"], at_risk_counts=True, show_censors=True
        ),
        [UNTIMED],
        once=True,
    ),
    "plot_contrast": Question(lambda m, s: m.plot_contrast("x", s.pair[:1]), once=True),
    "plot_time_effect": Question(lambda m, s: m.plot_time_effect("x"), once=True),
    "plot_cluster_effects": Question(
        lambda m, s: m.plot_cluster_effects(s.df), [NO_EFFECT, *NO_HISTORY], once=True
    ),
    "plot_covariate_groups": Question(lambda m, s: m.plot_covariate_groups(), [ALWAYS], once=True),
    "print_summary": Question(lambda m, s: m.print_summary(), once=True),
    "repr": Question(lambda m, s: (repr(m), m._repr_html_()), once=True),
}
