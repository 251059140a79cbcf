"""What the printed summary says about a fit, apart from its tables."""

from itertools import compress

from marginal_frailty.fitted.limits import Limits
from marginal_frailty.fitted.model import Model
from marginal_frailty.messages import NoMeaning, listing, show
from marginal_frailty.model.margin import ODDS
from marginal_frailty.reporting.tables import frailty_index


def describe_counts(model: Model) -> str:
    """Return the sample size, in lifelines' words."""
    if model.n_spells:
        counts = f"{model.n_rows:.10g} subjects, {model.n_events:.10g} events"
        return f"fitted with {model.n_spells} periods, {counts}"
    return (
        f"fitted with {model.n_rows:.10g} total observations, "
        f"{model.n_rows - model.n_events:.10g} right-censored observations"
    )


def header(model: Model) -> list[tuple[str, str]]:
    """Return what was fitted, and how."""
    roles, settings = model.schema.roles, model.settings
    clustered = roles.cluster_col is not None
    facts = [(role.replace("_", " "), show(name)) for role, name in roles.single.items()]
    facts[0] = facts[0][0], facts[0][1] + " (in days)" * model.schema.in_days
    if roles.in_intervals:
        facts.append(("censoring", roles.outcome))
    if roles.strata:
        facts.append(("strata", listing(roles.strata)))
    if model.margin != ODDS:
        facts.append(("margins", repr(model.margin)))
    if clustered:
        held = " (rho held fixed)" if settings.rho is not None else ""
        structure = "independence" if settings.structure is None else repr(settings.structure)
        facts.append(("correlation", structure + held))
    if settings.two_stage:
        held = "" if settings.estimates_variance else " (variance held fixed)"
        facts.append(("frailty", f"{frailty_index(model)[0]}, in two stages{held}"))
    if settings.penalizer.any():
        facts += [("penalizer", str(settings.penalizer)), ("l1 ratio", str(settings.l1_ratio))]
    if settings.structure is not None:
        facts.append(("likelihood", settings.likelihood))
    errors = "sandwich" if settings.robust else "inverse information"
    if settings.small_sample:
        df = "each coefficient's" if model.assessed else f"{model.degrees_of_freedom:.0f}"
        errors = f"bias-corrected sandwich, with t on {df} df"
    if settings.shape is None:
        facts += [("baseline", "breslow, a step function"), ("ties", settings.ties)]
    else:
        facts.append(("baseline", repr(settings.shape)))
    facts += [
        ("standard errors", errors),
        *[("number of periods", str(model.n_spells))] * bool(model.n_spells),
        (f"number of {'subjects' if model.n_spells else 'observations'}", f"{model.n_rows:.10g}"),
        ("number of events observed", f"{model.n_events:.10g}"),
    ]
    if clustered:
        facts.append(("number of clusters", str(model.n_clusters)))
    return facts


def notes(model: Model, limits: Limits | None = None) -> list[str]:
    """Return how to read the tables, and anything that calls for care."""
    lines = []
    if not model.converged:
        lines.append("The fit did not converge, so these figures are not reliable.")
    if model.settings.rho is None and ((model.rho == 0) | (model.rho == 1)).any():
        lines.append("On a bound, rho has no standard error and its interval is one-sided.")
    if (decided := model.support.decided & ~model.unbounded).any():
        names = listing(compress(model.schema.design.names, decided))
        lines.append(f"One cluster alone decides {names}, so the sandwich gives no error.")
    if model.at_cap:
        lines.append("rho is at the cap of exponential frailties; frailty='gamma' has none.")
    if limits is not None and limits.variance_is_vague:
        lines.append(
            "The data do not fix the frailties' variance, nor rho and the cross ratio, which trade "
            "off against it. Kendall's tau is far steadier: report that."
        )
    if model.settings.penalizer.any():
        lines.append("Intervals and p-values do not allow for the bias from the penalty.")
    if model.n_spells and not model.margin.memoryless:
        lines.append(
            "A covariate that changes multiplies the rate at which the "
            f"{model.margin.quantity} grow{'s' * (model.margin != ODDS)} from then on. The "
            "marginal ratio below compares subjects who differ in it throughout."
        )
    return [*lines, meaning(model)]


def meaning(model: Model) -> str:
    """Say what ``exp(coef)`` is."""
    ratios = {"odds": "the marginal odds ratio of failure", "hazard": "the marginal hazard ratio"}
    ratio = ratios.get(model.margin.quantity, f"the ratio of the exposures u in {model.margin!r}")
    also = ", and the hazard ratio given frailty" * model.ratio_is_conditional
    return f"exp(coef) is {ratio}{also}."


def require_ratio(model: Model, quantity: str) -> None:
    """Refuse to call ``exp(coef)`` what it is not."""
    if quantity != model.margin.quantity and not (
        quantity == "hazard" and model.ratio_is_conditional
    ):
        margins = "odds" if quantity == "odds" else "hazards"
        raise NoMeaning(
            f"This fit has no {quantity} ratios: {meaning(model)} Read summary['exp(coef)'], or "
            f"fit with margins={margins!r}."
        )
