"""What the printed summary says about a fit, apart from its tables."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from marginal_frailty.correlation.structures import Spatial
from marginal_frailty.data.time_effects.time_functions import LogSpline
from marginal_frailty.estimation.fitted.dependence_intervals import (
    DependenceIntervals,
)
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.inference.coefficients import variance_matrix
from marginal_frailty.messages import NoMeaning, listing, show
from marginal_frailty.model.margin import ODDS
from marginal_frailty.model_kinds.dependence_notes import on_tau

Facts = list[tuple[str, str]]  # the lines of a header: a name and its value


def describe_counts(model: FittedModel) -> str:
    """Return the sample size, in lifelines' words."""
    if model.n_start_stop_rows:
        counts = f"{model.n_rows:.10g} subjects, {model.n_events:.10g} events"
        return f"fitted with {model.n_start_stop_rows} periods, {counts}"
    outcome = model.kind.describe_outcomes(model)
    return f"fitted with {model.n_rows:.10g} total observations, {outcome}"


def header(model: FittedModel) -> Facts:
    """Return what was fitted, and how."""
    events = f"{model.n_events:.10g}"
    facts = column_facts(model) + _cause_facts(model) + method_facts(model) + _time_facts(model)
    return facts + size_facts(model, events)


def column_facts(model: FittedModel, on_events: Sequence[tuple[str, str]] = ()) -> Facts:
    """Return the columns that the fit read, with any facts ``on_events`` below their column."""
    roles, facts = model.schema.roles, []
    for role, name in roles.single.items():
        facts.append((role.replace("_", " "), show(name)))
        if role == "event_col":
            facts += on_events
    facts[0] = facts[0][0], facts[0][1] + " (in days)" * model.schema.in_days
    if roles.in_intervals:
        facts.append(("censoring", roles.outcome))
    if roles.strata:
        facts.append(("strata", listing(roles.strata)))
    design = model.schema.design
    if design.formula_columns is not None and design.formula_columns.offsets:
        facts.append(("offset", " + ".join(x.label for x in design.terms if x.is_offset)))
    return facts


def _time_facts(model: FittedModel) -> Facts:
    periods, facts = model.schema.periods, []
    for term in [] if periods is None else periods.terms:
        if isinstance(term.function, LogSpline):
            facts.append(("knots in time", ", ".join(f"{x:.4g}" for x in term.function.knots)))
    return list(dict.fromkeys(facts))


def _cause_facts(model: FittedModel) -> Facts:
    roles = model.schema.roles
    if model.kind.ordinary_hazard and not roles.is_cause_specific:
        return []
    return [(f"{model.kind.ratio_prefix or 'hazard '}of cause", show(roles.statuses[0]))]


def method_facts(model: FittedModel) -> Facts:
    """Return the model and the options that it was fitted with."""
    roles, settings, facts = model.schema.roles, model.settings, []
    if roles.censoring_strata:
        facts.append(("censoring strata", listing(roles.censoring_strata)))
    facts += model.kind.describe(model)
    if settings.penalizer.any():
        for name, values in ("penalizer", settings.penalizer), ("l1 ratio", settings.l1_ratio):
            facts.append((name, ", ".join(f"{x:g}" for x in np.ravel(values))))
    if settings.structure is not None:
        facts.append(("likelihood", settings.likelihood))
    errors = "sandwich" if settings.robust else "inverse information"
    if settings.small_sample:
        df = "each coefficient's" if model.assessed else f"{model.degrees_of_freedom:.0f}"
        errors = f"{'bias-corrected ' * settings.robust}{errors}, with t on {df} df"
    if settings.shape is None:
        facts += [("baseline", "a step function"), ("ties", settings.ties)]
    else:
        facts.append(("baseline", repr(settings.shape)))
    return [*facts, ("standard errors", errors)]


def size_facts(model: FittedModel, events: str) -> Facts:
    """Return the size of the data, with the number of ``events`` as the caller words it."""
    facts = [
        *[("number of periods", str(model.n_start_stop_rows))] * bool(model.n_start_stop_rows),
        (
            f"number of {'subjects' if model.n_start_stop_rows else 'observations'}",
            f"{model.n_rows:.10g}",
        ),
        ("number of events observed", events),
    ]
    if model.schema.roles.cluster_col is not None:
        facts.append(("number of clusters", str(model.n_clusters)))
    return facts


def notes(model: FittedModel, intervals: DependenceIntervals | None = None) -> list[str]:
    """Return how to read the tables. Those of the dependence need its ``intervals``."""
    tau = on_tau(model) if intervals is not None and model.estimates_dependence else []
    return [*on_estimates(model, intervals), *tau, *on_model(model, intervals), meaning(model)]


def on_estimates(model: FittedModel, intervals: DependenceIntervals | None) -> list[str]:
    """Return the notes on the estimates' errors, intervals and tests."""
    lines = on_coefficients(model)
    if intervals is not None and model.estimates_dependence:
        lines += model.kind.dependence_notes(model, intervals)
    return lines


def on_model(model: FittedModel, intervals: DependenceIntervals | None) -> list[str]:
    """Return the notes on what the model's parameters can and cannot say."""
    lines = _on_gaps(model, intervals) + model.kind.model_notes(model)
    if model.at_cap:
        lines.append(f"rho is at the cap of exponential frailties. {model.beyond_cap}")
    lines += _on_time_effects(model)
    if model.n_start_stop_rows and not model.settings.margin.memoryless:
        lines.append(
            "A covariate that changes multiplies the rate at which the "
            f"{model.margin.quantity} grow{'s' * (model.margin != ODDS)} from then on. The "
            "marginal ratio below compares subjects who differ in it throughout."
        )
    return lines


def _on_time_effects(model: FittedModel) -> list[str]:
    if (periods := model.schema.periods) is None:
        return []
    lines = [
        "The coefficients of tt() are changes with time, which add to their covariate's own. For "
        "the ratio at a time, use contrast(times=...) or plot_time_effect."
    ]
    if periods.merged:
        lines.append(
            f"For tt(), the {periods.merged:,} event times were merged into "
            f"{len(periods.cuts) + 1} periods. That moves an estimate by up to a fifth of its "
            "standard error, and costs the likelihood up to 0.25% of what the term adds to it."
        )
    return lines


def _changing_ratio(model: FittedModel) -> tuple[str, str] | None:
    """Name and explain a ratio at one time, if `tt` makes it another than the margins' own."""
    if model.schema.periods is None or model.settings.margin.memoryless:
        return None
    quantity = model.margin.quantity
    caveat = f". Where an effect changes with time, it is not the ratio of the {quantity} by then"
    if model.ratio_is_conditional:
        return "conditional hazard", f"the hazard ratio at a time, given the frailty{caveat}"
    builds = "build" if quantity == "odds" else "builds"
    return "rate", f"the ratio of the rates at which the {quantity} {builds} up at a time{caveat}"


def on_coefficients(model: FittedModel) -> list[str]:
    """Say why a coefficient has no error, and what the errors leave out."""
    lines, errorless = [], np.isnan(variance_matrix(model).diagonal())
    decided = model.effective_clusters.decided & ~model.unbounded
    if not model.converged:
        lines.append("The fit did not converge, so these figures are not reliable.")
    for chosen, line in [
        (model.unbounded, "The estimate for {} runs off to infinity, and has no error or test."),
        (decided, "One cluster alone decides {}, so the sandwich gives no error."),
        (errorless & ~decided, "The penalty holds {} at zero, where there is no error or test."),
    ]:
        if chosen.any():
            lines.append(line.format(listing(compress(model.schema.design.names, chosen))))
    if model.settings.penalizer.any():
        lines.append("Intervals and p-values do not allow for the bias from the penalty.")
    return lines


def _on_gaps(model: FittedModel, intervals: DependenceIntervals | None) -> list[str]:
    """Name the gap at which a decaying correlation is reported, and give it at a typical one."""
    dependence = model.dependence
    if dependence is None or not (dependence.typical_gap and model.schema.roles.structure):
        return []
    structure = dependence.structure
    gap, unit = float(f"{dependence.typical_gap:.3g}"), 1.0
    if isinstance(structure, Spatial):
        unit = structure.unit
        gap = float(f"{dependence.typical_gap * unit:.3g}") / unit

    def words(power: float) -> str:
        return f"{power * unit:g}" + (" day" + "s" * (power != 1)) * dependence.in_days

    line = (
        f"rho and Kendall's tau are those of two members who are {words(1)} apart in column "
        f"{listing(model.schema.roles.structure)}."
    )
    if gap == 1:
        return [line]
    rho = dependence.base ** (gap / dependence.unit)
    ends = np.full((len(rho), 2), np.nan)
    if intervals is not None and intervals.base is not None:
        ends = intervals.base ** (gap / dependence.unit)
    values = [
        f"rho {f'{show(label)} ' * (len(rho) > 1)}is {own:.2f}"
        + f" ({low:.2f} to {high:.2f})" * bool(high > 0)
        + f" and tau is {tau:.2f}"
        for label, own, (low, high), tau in zip(
            dependence.labels, rho, ends, model.frailty.kendall_tau(rho), strict=True
        )
    ]
    return [f"{line} At a typical gap between neighbours, {words(gap)}, {'; '.join(values)}."]


def meaning(model: FittedModel) -> str:
    """Say what ``exp(coef)`` is."""
    rates = " Where events repeat, it is a ratio of their rates." * model.schema.roles.counting
    if (changing := _changing_ratio(model)) is not None:
        specific = " It is cause-specific." * model.schema.roles.is_cause_specific
        return f"exp(coef) is {changing[1]}.{specific}"
    return f"exp(coef) is {model.kind.meaning(model)}.{rates}"


def ratio_of(model: FittedModel) -> str:
    """Return the words that come before "ratio" on an axis."""
    specific = "cause-specific " * model.schema.roles.is_cause_specific
    quantity, _ = _changing_ratio(model) or (model.margin.quantity, "")
    return model.kind.ratio_prefix + specific + quantity


def time_label(model: FittedModel) -> str:
    """Name the axis of time."""
    roles = model.schema.roles
    return "time" if roles.outcome == "interval" else str(roles.duration_col)


def require_ratio(model: FittedModel, quantity: str) -> None:
    """Refuse to call ``exp(coef)`` what it is not."""
    if quantity == "odds" and _changing_ratio(model) is not None:
        raise NoMeaning(
            f"This fit has no odds ratios: {meaning(model)} Read summary['exp(coef)'], or compare "
            "the risks at a time with standardize."
        )
    if quantity != model.margin.quantity and not (
        quantity == "hazard" and model.ratio_is_conditional
    ):
        margins = "odds" if quantity == "odds" else "hazards"
        raise NoMeaning(
            f"This fit has no {quantity} ratios: {meaning(model)} Read summary['exp(coef)'], or "
            f"fit with margins={margins!r}."
        )
