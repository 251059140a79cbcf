"""Finding sets of 0/1 columns that are the dummies of one categorical variable."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

# Two rare columns may never be 1 together just by chance. They count as dummies only if that chance
# is below these.
_CHANCE, _CHANCE_IF_NAMED_ALIKE = 0.001, 0.2


def find_exclusive_dummies(flags: Mapping[Hashable, Any]) -> list[list[Hashable]]:
    """List each 0/1 column that is never 1 together with some others, followed by those."""
    if len(flags) < 2:
        return []
    names, ones = list(flags), np.array([column != 0 for column in flags.values()])
    counts, bits, n = ones.sum(axis=1), np.packbits(ones, axis=1), ones.shape[1]
    apart = np.array([~(bits & own).any(axis=1) for own in bits])
    stems = np.array([re.split(r"[\W_]", str(name))[0] for name in names])
    found = []
    for index, others in enumerate(apart):
        excluded = others & ((1.0 - counts / n) ** counts[index] < _CHANCE / len(names))
        alike = others & (stems == stems[index]) & (stems != "")
        for group, most in ((others, _CHANCE), (alike, _CHANCE_IF_NAMED_ALIKE)):
            share, size = counts[group].sum() / n, group.sum()
            if share < 1 and (1.0 - share) ** counts[index] < most:
                excluded |= group & (apart[np.ix_(group, group)].sum() == size * (size - 1))
        if excluded.any():
            found.append([names[index], *(names[other] for other in np.flatnonzero(excluded))])
    return found
