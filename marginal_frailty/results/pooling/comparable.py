"""Whether two fits are of one model, to the same subjects, so that they may be pooled.

They may differ in their covariates' values, strata, sampling weights and structure's columns, in
the order of their rows, in how they were solved, and in the knots that a baseline fell back on.
"""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from marginal_frailty.arrays import Floats
from marginal_frailty.data.design import Design
from marginal_frailty.data.formula.syntax import read_formula
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import listing, show

# The settings that decide the model, by the argument that sets each.
_ARGUMENTS = {
    "margin": "margins",
    "structure": "corr",
    "frailty": "frailty",
    "baseline": "baseline_estimation_method or its knots",
    "weights_are_counts": "weights, which are counts in only one",
}
_FREE = {"solver", "precision", "step_size", "n_threads", "shape"}
_ROUND_OFF = 1e-9
_SAME_CALL = "Fit every imputed frame with the same call."
_SAME_ROWS = "Only covariates may be imputed: keep every row, with its outcome and its cluster."
_SAME_LEVELS = (
    "Merge a rare level with another, and round imputed categories, so that every frame has the "
    "same levels in the same order."
)


def differences(one: FittedModel, other: FittedModel) -> Iterator[str]:
    """Yield what forbids pooling two fits, each as the end of "They differ in", with advice."""
    yield from _in_roles(one, other)
    yield from _in_settings(one, other)
    yield from _in_terms(one.schema.design, other.schema.design)
    yield from _in_rows(one, other)
    for what, first, second in [
        ("strata", one.schema.strata_labels, other.schema.strata_labels),
        ("correlations", one.rho_labels, other.rho_labels),
    ]:
        if odd := [x for x in [*first, *second] if x not in first or x not in second]:
            yield f"their {what}: only one has {listing(odd)}. {_SAME_LEVELS}"


def same(one: Any, other: Any, *, noise: float = 0.0) -> bool:
    """Compare plain data, arrays and objects by their contents, up to round-off and ``noise``."""
    if one is other:
        return True
    if isinstance(one, Mapping | pd.Series) and isinstance(other, Mapping | pd.Series):
        keys = set(one.keys())
        return keys == set(other.keys()) and all(same(one[x], other[x], noise=noise) for x in keys)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        pairs = zip(one, other, strict=False)
        return len(one) == len(other) and all(same(*pair, noise=noise) for pair in pairs)
    if issparse(one) and issparse(other):
        return bool(one.shape == other.shape and not (one != other).nnz)
    if hasattr(one, "__dict__") and not hasattr(one, "__array__"):
        return type(one) is type(other) and same(_contents(one), _contents(other))
    first, second = np.asarray(one), np.asarray(other)
    if first.shape == second.shape and first.dtype.kind == second.dtype.kind == "f":
        return np.allclose(first, second, _ROUND_OFF, noise, equal_nan=True)
    return bool(first.tolist() == second.tolist())


def _contents(value: Any) -> dict[str, Any]:
    return (
        {x.name: getattr(value, x.name) for x in fields(value)}
        if is_dataclass(value)
        else vars(value)
    )


def _in_roles(one: FittedModel, other: FittedModel) -> Iterator[str]:
    first, second = (
        {"outcome": x.outcome, **x.single, "strata": x.strata, "causes": x.statuses}
        | {"censoring_strata": x.censoring_strata}
        for x in (one.schema.roles, other.schema.roles)
    )
    for role in first | second:
        if (mine := first.get(role)) != (theirs := second.get(role)):
            yield f"their {role}: {show(mine)} and {show(theirs)}. {_SAME_CALL}"


def _in_settings(one: FittedModel, other: FittedModel) -> Iterator[str]:
    names = [x.name for x in fields(one.settings)]
    arguments = _ARGUMENTS | {"kind": one.kind.chosen_by}
    # The kind follows from other arguments, which are the ones to name.
    for name in sorted(names, key=lambda name: (name == "kind", name not in _ARGUMENTS)):
        first, second = getattr(one.settings, name), getattr(other.settings, name)
        if name not in _FREE and not name.startswith("max_") and not same(first, second):
            yield f"their model, through {arguments.get(name, name)}. {_SAME_CALL}"


def _in_terms(one: Design, other: Design) -> Iterator[str]:
    texts = [None if x.formula is None else x.formula.text for x in (one, other)]
    if len({text and "".join(text.split()) for text in texts}) > 1:
        yield f"their terms: the formulas are {show(texts[0])} and {show(texts[1])}. {_SAME_CALL}"
    # Equal names are not enough, since they do not show the reference level.
    first, second = (
        {x.name: x.levels for x in each.variables} | (each.formula.levels if each.formula else {})
        for each in (one, other)
    )
    for name in first:
        if name in second and list(first[name]) != list(second[name]):
            found = " and ".join(f"[{listing(each[name])}]" for each in (first, second))
            yield f"the levels of {show(name)}: {found}. {_SAME_LEVELS}"
    if one.names != other.names:
        odd = [x for x in [*one.names, *other.names] if x not in one.names or x not in other.names]
        found = f"only one has {listing(odd)}" if odd else "they are in another order"
        yield f"their terms: {found}. Give every fit one formula, and columns of the same types."
    for mine, theirs in zip(one.variables, other.variables, strict=False):
        if mine.order != theirs.order:
            yield f"the order of the levels of {show(mine.name)}. {_SAME_LEVELS}"
    yield from _in_what_terms_learnt(one, other)


def _in_what_terms_learnt(one: Design, other: Design) -> Iterator[str]:
    """Compare the knots, centres and scales that the formula took from the data."""
    if one.formula is None or other.formula is None:
        return
    sizes = {str(x.name): np.abs(x.seen).max(initial=0.0) for x in one.variables}
    syntax = read_formula(one.formula.text, frozenset(sizes), tuple(one.formula.dot))
    interacting = {x.label for product in syntax.products if len(product) > 1 for x in product}
    for factor in syntax.code.values():
        keys = set(factor.state_keys)
        if factor.function == "center" and factor.label not in interacting:
            keys.discard(ast.unparse(factor.tree))  # the baseline absorbs a shift
        # A mean near 0 depends on the order of the rows in all of its digits.
        noise = 1e-12 * max((sizes[name] for name in factor.columns), default=0.0)
        states = ([x.transforms.get(key) for key in keys] for x in (one.formula, other.formula))
        if not same(*states, noise=noise):
            yield (
                f"what {factor.label} learnt from the data, so its coefficients do not mean the "
                "same in both. Write fixed numbers in the formula, as in I((x - 50) / 10), "
                "x + I(x**2) or bs(x, knots=[50], lower_bound=20, upper_bound=80)."
            )


def require_own_meaning(model: FittedModel) -> None:
    """Refuse a formula whose terms are computed from a whole column, in a way that is not kept."""
    state = model.schema.design.formula
    if state is not None and not state.row_wise:
        raise ValueError(
            f"The formula computes {' and '.join(state.across_rows) or 'a term'} from other rows, "
            "so its coefficient may mean something else in each imputation. Write fixed numbers "
            "in the formula, or make that column beforehand."
        )


def _in_rows(one: FittedModel, other: FittedModel) -> Iterator[str]:
    for what, name in [
        ("rows", "n_start_stop_rows"),
        ("rows", "n_rows"),
        ("events", "n_events"),
        ("clusters", "n_clusters"),
    ]:
        if (first := getattr(one, name)) != (second := getattr(other, name)):
            yield f"their number of {what}: {first:.10g} and {second:.10g}. {_SAME_ROWS}"
    # The distinct times are all that remove_data() leaves of the outcomes.
    if not same(one.baseline.times, other.baseline.times):
        yield f"their outcomes: the times are not the same. {_SAME_ROWS}"
    if one.observations is None or other.observations is None:
        return
    rows = one.observations, other.observations
    outcomes = [_outcomes(each) for each in rows]
    if not same(*map(_sorted, outcomes)):
        yield f"their outcomes. {_SAME_ROWS}"
    if one.schema.roles.cluster_col is None:
        return
    codes = pd.Index(rows[0].cluster_labels).get_indexer(rows[1].cluster_labels)
    clusters = rows[0].cluster, codes[rows[1].cluster]
    tables = [np.vstack(pair) for pair in zip(outcomes, clusters, strict=True)]
    if not same(*map(_sorted, tables)):
        yield f"their clusters, in column {show(one.schema.roles.cluster_col)}. {_SAME_ROWS}"
    dependence = one.dependence
    if dependence is not None and not dependence.is_uniform and not one.schema.roles.structure:
        tables = [
            np.vstack([_outcomes(x.subjects), own[x.first_rows]])
            for x, own in zip(rows, clusters, strict=True)
        ]
        if not same(*(x[:, np.argsort(x[-1], kind="stable")] for x in tables)):
            yield (
                "the order of the rows within clusters, which this correlation reads. Sort the "
                "frames alike, or give an order_col."
            )


def _outcomes(rows: Observations) -> Floats:
    parts = [rows.durations, rows.events, rows.entries, rows.lower, rows.competing]
    return np.array([part for part in parts if part is not None], dtype=np.float64)


def _sorted(table: Floats) -> Floats:
    return table[:, np.lexsort(table)]
