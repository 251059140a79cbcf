"""Warnings of curves of censoring that bias a subdistribution's fit."""

from collections.abc import Hashable
from itertools import chain

import numpy as np

from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.subdistribution.censoring_diagnostics import CensoringDiagnostics
from marginal_frailty.messages import listing, warn

# benchmarks/studies/competing_warnings.py counts false alarms and misses at these.
_LEVEL = 0.01  # of all the tests together
_MOST_BIAS = 0.25  # in standard errors of the cumulative hazard
_MOST_STRATA_TESTED, _MOST_LEVELS = 20, 10


def warn_about_censoring(model: FittedModel) -> None:
    """Give the warnings that apply to a subdistribution."""
    _warn_of_lost_covariates(model)
    rows = model.data("A fit")
    if rows.competing is None or rows.censoring_stratum is None or not rows.competing.any():
        return
    counts = model.settings.weights_are_counts
    found = CensoringDiagnostics(rows, rows.competing, rows.censoring_stratum, counts)
    if model.schema.roles.censoring_strata:
        _warn_of_small_strata(model, found)
    _warn_of_dependence(model, found)


def _warn_of_lost_covariates(model: FittedModel) -> None:
    """Warn of columns that only ``censoring_strata`` keeps out of the default covariates."""
    roles, design = model.schema.roles, model.schema.design
    if design.formula is not None and not design.formula.dot:
        return
    used = [*roles.single.values(), *roles.strata, *design.typical]
    if lost := [name for name in roles.censoring_strata if name not in used]:
        warn(
            f"Column {listing(lost)} is named in censoring_strata, so it is not among the default "
            "covariates, and the model does not adjust for it. Pass a formula that names each "
            "covariate, with this column if it belongs in the model."
        )


def _warn_of_small_strata(model: FittedModel, found: CensoringDiagnostics) -> None:
    if (excess := found.excess_at_risk()) * model.n_events**0.5 > _MOST_BIAS:
        n_strata = len(np.unique(found.stratum))
        warn(
            f"The censoring_strata {listing(model.schema.roles.censoring_strata)} are too small: "
            f"there are {n_strata}, with on average {model.n_rows / n_strata:.1f} subjects. Their "
            "curves of censoring end early, so those with a competing event stay at risk for too "
            f"long. That lowers the incidence by about {excess:.1%} of itself, and can bias the "
            "coefficients. Merge them into a few groups with similar follow-up, or use "
            "approach='cause-specific', which needs no curve of censoring."
        )


def _warn_of_dependence(model: FittedModel, found: CensoringDiagnostics) -> None:
    rows, roles = found.rows, model.schema.roles
    sizes = np.bincount(rows.stratum, rows.row_weights)
    largest = np.argsort(-sizes, kind="stable")[: min(len(sizes) - 1, _MOST_STRATA_TESTED)]
    levels = (1.0 * (rows.stratum == stratum) for stratum in largest)
    p = found.p_values(chain(rows.covariates, levels))
    if not len(p) or (least := p.min() * len(p)) >= _LEVEL:
        return
    names, cure = roles.strata, ""
    if (index := int(p.argmin())) < len(rows.covariates):
        names = _columns_of(model, index)
        if len(np.unique(rows.covariates[index])) > _MOST_LEVELS:
            cure = "cut it into a few bands and "
    more = f", beside {listing(roles.censoring_strata)}" * bool(roles.censoring_strata)
    size = "< 0.0001" if least < 1e-4 else f"= {least:.2g}"
    warn(
        f"Censoring depends on column {listing(names)} (p {size}), but the curve of censoring "
        f"does not, which biases the coefficients and the incidence. Keep it in the model, and "
        f"{cure}name {'those' if cure else 'it'} in censoring_strata{more}. Or use "
        "approach='cause-specific', in which censoring may depend on the covariates."
    )


def _columns_of(model: FittedModel, coefficient: int) -> list[Hashable]:
    term = next(x for x in model.schema.design.terms if coefficient in x.coefficients)
    return list(dict.fromkeys(term.columns))
