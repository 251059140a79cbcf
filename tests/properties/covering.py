"""Few cases that between them hold every pair of values that can be fitted together."""

from itertools import combinations, product

import numpy as np

from tests.properties.options import OPTIONS, Case


def pairs_in(case):
    return set(combinations([(name, case[name]) for name in OPTIONS], 2))


def all_pairs():
    settings = [[(name, value) for value in values] for name, values in OPTIONS.items()]
    return [pair for one, other in combinations(settings, 2) for pair in product(one, other)]


def complete(case, forbidden, merit):
    """Set the remaining options, trying values of most merit first. None if there is no way."""
    if case.is_among(forbidden):
        return None
    # Only the rules that the case may yet break.
    live = [
        {name: values for name, values in rule.items() if name not in case}
        for rule in forbidden
        if case.has(**{name: values for name, values in rule.items() if name in case})
    ]
    last = [rule for rule in live if len(rule) == 1]
    choices = {
        name: [x for x in values if not Case({name: x}).is_among(last)]
        for name, values in OPTIONS.items()
        if name not in case
    }
    if not choices:
        return case
    name = min(choices, key=lambda name: len(choices[name]) / len(OPTIONS[name]))
    for value in sorted(choices[name], key=lambda value: -merit(case, (name, value))):
        if found := complete(Case(case, **{name: value}), live, merit):
            return found
    return None


def covering(forbidden, seed):
    """Start each case from a pair that none has yet, and greedily add as many more as can be."""
    rng, pairs = np.random.default_rng(seed), all_pairs()
    # The pairs of the options with most values decide how many cases there must be.
    pairs.sort(key=lambda pair: rng.random() - len(OPTIONS[pair[0][0]]) * len(OPTIONS[pair[1][0]]))
    wanted, cases = {frozenset(pair) for pair in pairs}, []

    def merit(case, setting):
        return sum(frozenset([setting, other]) in wanted for other in case.items()) + rng.random()

    for pair in pairs:
        if frozenset(pair) in wanted and (case := complete(Case(pair), forbidden, merit)):
            cases.append(case)
            wanted -= set(map(frozenset, pairs_in(case)))
    return cases
