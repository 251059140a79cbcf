"""The effects that a `tt` term already lets change, and the formula that would free others."""

from collections.abc import Hashable, Iterable

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.design import Term
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel

_EXPLAINED = 1e-8  # the share of a covariate's spread that is only round-off


def constant_effects(model: FittedModel, rows: Observations, chosen: Ints) -> Ints:
    """Leave out the coefficients of `tt` terms, and those of the covariates inside them."""
    if (periods := model.schema.periods) is None:
        return chosen
    covariates = rows.whole.covariates
    inside, own = _standardised(covariates[periods.changing]), _standardised(covariates[chosen])
    left = own - inside @ np.linalg.lstsq(inside, own, rcond=None)[0]
    return np.asarray(chosen[np.abs(left).max(axis=0) > _EXPLAINED])


def _standardised(covariates: Floats) -> Floats:
    centred = covariates.T - covariates.mean(axis=1)
    return np.asarray(centred / np.maximum(np.abs(centred).max(axis=0), 1e-300))


def formula_with_changes(model: FittedModel, rows: Observations, names: Iterable[Hashable]) -> str:
    """Return the fit's formula with `tt` terms for some coefficients, or nothing if it has none."""
    design, settings = model.schema.design, model.settings
    if model.schema.roles.in_intervals:
        return ""
    if design.formula is None and not all(isinstance(x.name, str) for x in design.variables):
        return ""
    places, rows = {design.names.index(name) for name in names}, rows.whole
    function = "log" if rows.durations[rows.events].min() > 0 else "linear"

    def written(term: Term) -> str:
        plain = term.columns == [term.label] and not term.label.isidentifier()
        return f"`{term.label}`" if plain else term.label

    added = []
    for term in design.terms:
        if places.isdisjoint(term.coefficients) or _is_interaction(term):
            continue
        values, inner = rows.covariates[term.coefficients], written(term)
        # A smooth baseline is that of a subject at 0, and cannot make up for a distance from it.
        if settings.shape is not None and (values.min() > 0 or values.max() < 0):
            inner = f"center({inner})"
        added.append(f"tt({inner}, '{function}')")
    old = [design.formula.text] if design.formula else [written(term) for term in design.terms]
    return " + ".join([*old, *added]) if added else ""


def _is_interaction(term: Term) -> bool:
    return ":" in term.label and term.columns != [term.label]
