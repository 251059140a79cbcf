"""The cases are as many as claimed, and what is not fitted is refused by name."""

import re

import numpy as np
import pytest

from tests.properties.answers import Refusal, attempt
from tests.properties.covering import all_pairs, complete, pairs_in
from tests.properties.mode import CASES, LONG, SEEDS
from tests.properties.options import FORBIDDEN, NOT_OFFERED, OPTIONS, REFUSED, Case
from tests.properties.studies import draw


@pytest.mark.parametrize("seed", SEEDS)
def test_cases_hold_every_value_and_every_pair_that_can_be_fitted(seed):
    cases = CASES[seed]
    for name, values in OPTIONS.items():
        assert {case[name] for case in cases} == set(values)
    missing = set(all_pairs()).difference(*map(pairs_in, cases))
    assert not [pair for pair in missing if complete(Case(pair), FORBIDDEN, lambda *_: 0)]
    assert len(missing) < 0.15 * len(all_pairs())


@pytest.mark.parametrize(("words", "rule"), REFUSED, ids=["+".join(rule) for _, rule in REFUSED])
def test_conflicts_are_refused_by_name(words, rule):
    rng = np.random.default_rng(SEEDS)
    others = [each for each in FORBIDDEN if each is not rule]
    for _ in range(10 if LONG else 2):
        start = Case({k: rng.permutation(np.array(v, object, ndmin=1))[0] for k, v in rule.items()})
        # Where it can, the case breaks this rule alone.
        case = complete(start, others, lambda *_: rng.random())
        if case := case or complete(start, NOT_OFFERED, lambda *_: rng.random()):
            message = attempt(draw(case, rng).fit)
            assert isinstance(message, Refusal), f"{case}: {message}"
            broken = [words for words, each in REFUSED if case.has(**each)]
            named = [all(re.search(word, message) for word in words) for words in broken]
            assert any(named), f"{case}: {message}"
