"""When the pairs of a cluster are sure to be the margins of one joint gamma distribution.

With C the element-wise root of the correlation matrix, and positive semidefinite, there is one if

- the frailties are the diagonal of a Wishart matrix: ``2 / variance`` is a whole number, or is at
  least the cluster's size less 1; or
- the inverse of C has nothing positive off its diagonal, whatever the variance (Griffiths' and
  Bapat's condition for infinite divisibility). That holds for pairs, lines and nested groups.
"""

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.messages import show

_SAME = 1.0 - 1e-13


def wishart_degrees(variance: float, size: int) -> float | None:
    """Return the degrees of freedom of a Wishart matrix for the frailties, if there is one."""
    degrees = 2.0 / variance
    if abs(degrees - round(degrees)) < 1e-12 * degrees:
        return float(round(degrees))
    return degrees if degrees >= max(size - 1, 1) else None


def without_copies(roots: Floats) -> tuple[Ints, Floats]:
    """Return the first member with each one's frailty, and C with later copies set apart."""
    original = (roots > _SAME).argmax(axis=2)
    own = original == np.arange(roots.shape[1])
    return original, np.where(own[:, :, None] & own[:, None, :], roots, np.eye(roots.shape[1]))


def _is_divisible(roots: Floats) -> Bools:
    values, axes = np.linalg.eigh(without_copies(roots)[1])
    regular = values[:, 0] > 1e-15 * values[:, -1]
    values = np.where(regular[:, None], values, 1.0)
    inverse = (axes / values[:, None]) @ axes.swapaxes(1, 2)
    spread = np.sqrt(np.diagonal(inverse, axis1=1, axis2=2))
    beside = np.triu(inverse / (spread[:, :, None] * spread[:, None, :]), 1).max(axis=(1, 2))
    return np.asarray(regular & (beside <= 1e-9 + 1e-15 * values[:, -1] / values[:, 0]))


def joint_roots(
    dependence: Dependence, members: pd.DataFrame, cluster: Ints, variance: float
) -> list[tuple[Ints, Floats]]:
    """Return `Dependence.roots`, but refuse a cluster that may have no joint distribution."""
    by_size = dependence.roots(members, cluster)
    for rows, roots in by_size:
        size = rows.shape[1]
        if size > 2 and not wishart_degrees(variance, size):
            sure = _is_divisible(roots)
            if not sure.all():
                raise ValueError(
                    f"No joint distribution is known for the {size} members of cluster "
                    f"{show(members.index[rows[sure.argmin(), 0]])} under "
                    f"{dependence.structure!r} with a frailty variance of {variance:.4g}. Any two "
                    "members have one, so a pairwise fit is still valid, and so is a prediction "
                    "given one relative. For the whole cluster, use frailty_variance=1 or 2, or a "
                    "simpler structure."
                )
    return by_size
