"""How much is tried. ``PROPERTY_SEEDS="1 2" pytest tests/properties`` is the long mode.

Each seed gives other cases and other data. The default mode has one seed, and asks each case only
the main questions and a share of the rest.
"""

import os

import pytest

from tests.properties.covering import covering
from tests.properties.options import FORBIDDEN

LONG = "PROPERTY_SEEDS" in os.environ
SEEDS = [int(seed) for seed in os.environ.get("PROPERTY_SEEDS", "0").split()]
CASES = {seed: covering(FORBIDDEN, seed) for seed in SEEDS}


def over_cases(one_in=1):
    """Parametrise a test by ``case`` and a ``seed`` for it. The long mode leaves none out."""
    chosen = [
        pytest.param(case, 1000 * seed + number, id=f"{seed}-{number}:{case}")
        for seed, cases in CASES.items()
        for number, case in enumerate(cases)
        if LONG or number % one_in == 0
    ]
    return pytest.mark.parametrize(("case", "seed"), chosen)
