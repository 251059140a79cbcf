"""The causes' tables as one, and what the printed summary says about them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from marginal_frailty.competing.cause_fits import CauseFits
from marginal_frailty.competing.causes import for_each_cause
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import listing, show, silenced
from marginal_frailty.results.display import render
from marginal_frailty.results.summary import printing, wording
from marginal_frailty.results.summary.tables import label_index

# What exp(coef) is a ratio of, and what that means, by the approach and the margins.
_RATIOS = {
    ("cause-specific", "hazard"): (
        "cause-specific hazard",
        "It compares the rates of the cause among those still free of all causes, and not the "
        "risks, which depend on the other causes too.",
    ),
    ("cause-specific", "odds"): (
        "cause-specific odds",
        "Those are the odds of 1 - exp(-H), where H is the cause-specific cumulative hazard, and "
        "not the odds of the incidence.",
    ),
    ("cause-specific", "exposure"): (
        "cause-specific exposure",
        "The margins turn the scaled baseline u into the cause-specific cumulative hazard.",
    ),
    ("subdistribution", "hazard"): (
        "subdistribution hazard",
        "It is the ratio of -log(1 - F), where F is the cumulative incidence, and not a ratio of "
        "rates among those still free of all causes.",
    ),
    ("subdistribution", "odds"): (
        "cumulative incidence odds",
        "It compares the odds of having had the cause by any time.",
    ),
    ("subdistribution", "exposure"): (
        "subdistribution exposure",
        "The margins turn the scaled baseline u into one minus the cumulative incidence.",
    ),
}
_RECURRENT = "rate", "It compares the rates of the repeated event among those still followed."
_SEPARATE_FRAILTIES = (
    "Each cause has its own frailties, which are not shared across causes. The dependence is that "
    "of the cause-specific hazards; for the chance that both of a pair have a cause, use "
    "predict_joint_incidence."
)


def ratio_of(fits: CauseFits, cause: Hashable) -> tuple[str, str]:
    """Return what ``exp(coef)`` is a ratio of, and a sentence on how to read it."""
    if cause == fits.recurrent:
        return _RECURRENT
    margin = fits.model(cause).margin.quantity
    return _RATIOS.get((fits.approach, margin), _RATIOS[fits.approach, "exposure"])


def stacked(causes: Sequence[Hashable], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Put the causes' tables one below the other, indexed by cause first."""
    table = pd.concat([each for each in tables if len(each)] or tables[:1])
    outer = label_index(causes, "cause").repeat([len(each) for each in tables])
    return table.set_axis(pd.MultiIndex.from_arrays([outer, table.index]))


def coefficient_table(fits: CauseFits) -> pd.DataFrame:
    """Return ``summary``."""
    _ = fits.alpha
    table = stacked(fits.causes, [each.summary for each in fits.fitters])
    table.attrs["exp(coef)"] = {x: f"{ratio_of(fits, x)[0]} ratio" for x in fits.causes}
    return table


def across_causes(texts: Mapping[Hashable, str]) -> str:
    """Give a fact once if it is the same for all causes, and else for each."""
    if len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    return "; ".join(f"{text} (cause {show(cause)})" for cause, text in texts.items())


def _merged(fits: CauseFits, facts_of: Callable[[FittedModel], wording.Facts]) -> wording.Facts:
    """Merge the causes' facts of each name."""
    own = {cause: dict(facts_of(fits.model(cause))) for cause in fits.causes}
    return [
        (name, across_causes({cause: each.get(name, "none") for cause, each in own.items()}))
        for name in dict.fromkeys(name for each in own.values() for name in each)
    ]


def _header(fits: CauseFits) -> wording.Facts:
    labels = [("censored", show(fits.roles.statuses[1]))]
    if fits.recurrent is not None:
        labels.append(("recurrent", show(fits.recurrent)))
    events = "; ".join(f"{fits.model(x).n_events:.10g} (cause {show(x)})" for x in fits.causes)
    return [
        ("approach", fits.approach),
        *_merged(fits, lambda model: wording.column_facts(model, labels)),
        *_merged(fits, wording.method_facts),
        *_merged(fits, lambda model: wording.size_facts(model, events)),
    ]


def _notes(fits: CauseFits, *, dependence: bool) -> list[str]:
    """Give each note once, with the causes that it is about unless those are all."""
    about: dict[str, list[Hashable]] = {}
    for cause in fits.causes:
        model, (quantity, reading) = fits.model(cause), ratio_of(fits, cause)
        with silenced():  # the tables have given any warning
            intervals = fits.fitter(cause)._results.intervals(fits.alpha) if dependence else None
        lines = wording.on_estimates(model, intervals) + wording.on_model(model, intervals)
        lines += [_SEPARATE_FRAILTIES] * (dependence and model.dependence is not None)
        for line in [*lines, f"exp(coef) is the {quantity} ratio. {reading}"]:
            about.setdefault(line, []).append(cause)
    return [
        line if own == fits.causes else f"Cause{'s' * (len(own) > 1)} {listing(own)}: {line}"
        for line, own in about.items()
    ]


def report(
    fits: CauseFits,
    title: str,
    decimals: int,
    columns: Any,
    further: Mapping[str, Any],
    *,
    dependence: bool,
) -> render.Report:
    """Return the summary. The tables of the ``dependence`` may need refits."""
    coefficients = printing.choose_columns(coefficient_table(fits), columns)
    texts = [printing.format_coefficients(coefficients, decimals)]
    if dependence:
        found = for_each_cause(fits.causes, lambda x: fits.fitter(x)._dependence_tables())
        for tables in zip(*found, strict=True):
            table = stacked(fits.causes, tables)
            texts.append(render.format_estimates(table, decimals, spare="se(rho)"))
    header = _header(fits) + [(name, str(value)) for name, value in further.items()]
    notes = _notes(fits, dependence=dependence)
    return render.Report(title, header, [each for each in texts if len(each)], [], notes)
