"""A question calls a method, and puts its answer on the scales that were first drawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from marginal_frailty import cluster_cross_validation
from tests.properties.answers import attempt
from tests.properties.options import BRACKETS, Case

ALWAYS = Case()
UNCLUSTERED = Case(structure="unclustered")
FINE_GRAY = Case(fitter="subdistribution")
LASSO = Case(penalty="lasso")  # a coefficient that it drops has no error or test
# A whole cluster needs exact times, and free correlations may have no joint distribution.
NO_HISTORY = [Case(rows=BRACKETS), Case(ties="grouped"), Case(structure="unstructured")]


@dataclass(frozen=True)
class Question:
    """In a table of questions, the first word of a name is the method that is called."""

    call: Callable  # of the fitted model and its study
    refused: Sequence[Case] = ()  # the cases that may refuse it
    moves: str = ""  # the changes that may alter the answer
    once: bool = False  # it shows what other questions compute, so it is run but not compared
    gaps: Sequence[Case] = ()  # the cases in which NaN has a meaning in the answer


def ask(model, study, questions):
    return {name: attempt(question.call, model, study) for name, question in questions.items()}


def read(*names, **facts):
    return {name: Question(lambda m, s, name=name: getattr(m, name), **facts) for name in names}


def per_x(table, study, power=1, axis=0):
    """Put the entries for x in its first units."""
    labels = table.axes[axis].get_level_values(-1)
    return table.mul(np.where(labels == "x", study.x_unit**power, 1.0), axis=axis)


def coefficients(table, study):
    scaled = table.filter(regex=r"^(coef|se\()")
    return per_x(scaled, study).join(table.drop(columns=scaled.columns).filter(regex="^(?!exp)"))


def effects(found, study):
    tables = {name: table for name, table in vars(found).items() if not name.startswith("_")}
    for name, table in tables.items():
        if "mean" in name or "time" in name:
            if name == "restricted_mean":
                table = table.assign(estimate=table["estimate"] - study.origin)
            if study.case.has(entry="all"):
                # An area's interval is set for its share of all the time since the origin.
                table = table.drop(columns=table.filter(like="95%").columns)
            tables[name] = table / np.where(table.columns == "p", 1.0, study.unit)
    return tables


def shown(effects):
    effects.plot()
    return repr(effects)


def cross_validated(m, s, score):
    roles = s.df, "time", s.event_col, s.cluster_col
    return cluster_cross_validation(
        m, *roles, k=2, seed=1, scoring_method=score, fit_method=s.method, fitter_kwargs=s.options()
    )
