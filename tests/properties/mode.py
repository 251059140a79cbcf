"""How much is tried. ``PROPERTY_SEEDS="1 2" pytest tests/properties`` is the long mode.

Each seed gives other cases and other data. The default mode has one seed, and asks each case only
the main questions and a share of the rest.
"""

import os

import pytest

from tests.properties import competing_methods, methods
from tests.properties.covering import covering
from tests.properties.options import CHANGING, COMPETING, FORBIDDEN
from tests.properties.studies import METHODS
from tests.properties.time_effects import with_time_effects

LONG = "PROPERTY_SEEDS" in os.environ
SEEDS = [int(seed) for seed in os.environ.get("PROPERTY_SEEDS", "0").split()]
CASES = {seed: covering(FORBIDDEN, seed) for seed in SEEDS}

# The default mode asks these in every case, and each other question in one case of SHARE.
MAIN = {
    *["converged_", "summary", "correlation_summary", "frailty_summary"],
    *["predict_survival_function", "predict_survival_interval"],
    *["predict_cumulative_incidence", "predict_incidence_interval"],
}
SHARE = 10


def over_cases(one_in=1):
    """Parametrise a test by ``case`` and a ``seed`` for it. The long mode leaves none out."""
    chosen = [
        pytest.param(case, 1000 * seed + number, id=f"{seed}-{number}:{case}")
        for seed, cases in CASES.items()
        for number, case in enumerate(cases)
        if LONG or number % one_in == 0
    ]
    return pytest.mark.parametrize(("case", "seed"), chosen)


def questions_for(model, case, seed):
    """Return the questions for a model, and require one for each public name."""
    table = (competing_methods if case.has(fitter=COMPETING) else methods).QUESTIONS
    table = with_time_effects(table) if case.has(in_time=CHANGING) else table
    public = {name for name in dir(model) if not name.startswith("_")}
    asked = {name.split()[0] for name in table}
    assert not public - asked - {*METHODS.values(), "fit_right_censoring", "remove_data"}
    known = public | {"converged_", "cluster_cross_validation", "repr"}
    return {
        name: question
        for place, (name, question) in enumerate(table.items())
        if name.split()[0] in known and (LONG or name in MAIN or (place + seed) % SHARE == 0)
    }
