"""Refusals of random terms whose variances the data cannot give."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats, sum_by
from marginal_frailty.correlation.kinship import Kinship
from marginal_frailty.data.groupings import INTERCEPT, Grouping, Memberships
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.mixed.mixed_problem import MixedProblem
from marginal_frailty.messages import listing, show
from marginal_frailty.model.mixed.sparse_factor import factorise

_ALIKE = 1e-5
_SEED = 0x5F3D_91A7_C4E2_680B  # one from which no user will have drawn a covariate
# Crossed groupings fill in the factor of the information, over all but the largest of them.
_MOST_CROSSED_EFFECTS = 10_000


def check_groupings(
    groupings: list[Grouping], memberships: list[Memberships], kinship: Kinship | None
) -> None:
    """Refuse what each grouping shows by itself."""
    if kinship is not None:
        _check_kinship(groupings, kinship)
    for grouping, rows in zip(groupings, memberships, strict=True):
        one_row = np.empty(len(grouping.labels), dtype=np.intp)
        one_row[rows.level] = np.arange(len(rows.level))
        for name, values in zip(grouping.effects, rows.values, strict=True):
            spread = np.abs(values - values[one_row[rows.level]]).max()
            if name != INTERCEPT and spread <= 1e-12 * np.abs(values).max():
                raise ValueError(
                    f"{show(name)} is constant within each level of {show(grouping.name)}, so no "
                    "level shows a slope of its own. Keep it as an ordinary term, and take it out "
                    "of the random term."
                )
        scaled = rows.values / np.abs(rows.values).max(axis=1, keepdims=True)
        for block in grouping.blocks:
            if np.linalg.matrix_rank(scaled[block], 1e-11 * np.sqrt(scaled.shape[1])) < len(block):
                raise ValueError(
                    f"The random effects {listing(grouping.effects[x] for x in block)} of "
                    f"{show(grouping.name)} are collinear, and cannot be told apart. Drop one."
                )
    _check_size(groupings, memberships)


def _check_kinship(groupings: list[Grouping], kinship: Kinship) -> None:
    name = kinship.columns[0]
    if [x.effects for x in groupings if x.columns == [name]] != [[INTERCEPT]]:
        raise ValueError(
            f"kinship correlates the intercepts of its id_col, so the formula needs the term "
            f"(1 | {name}), and no random slope for {show(name)}."
        )


def _check_size(groupings: list[Grouping], memberships: list[Memberships]) -> None:
    sizes = [len(each.labels) * len(each.effects) for each in groupings]
    largest, crossed = memberships[int(np.argmax(sizes))].level, {}
    for grouping, rows, size in zip(groupings, memberships, sizes, strict=True):
        within = np.empty(largest.max() + 1, dtype=np.intp)
        within[largest] = rows.level
        if (within[largest] != rows.level).mean() > 0.2:
            crossed[grouping.name] = size
    if sum(crossed.values()) > _MOST_CROSSED_EFFECTS:
        raise ValueError(
            f"{listing(crossed)} has {sum(crossed.values()):,} random effects that are crossed "
            f"with those of {show(groupings[int(np.argmax(sizes))].name)}, over the limit of "
            f"{_MOST_CROSSED_EFFECTS:,}. Merge levels, or leave a term out."
        )


def check_identified(problem: MixedProblem, rows: Observations) -> None:
    """Refuse variances and covariances that give the rows no pattern of their own.

    Each parameter multiplies one matrix in the covariance of the rows' predictors. Those matrices
    are compared through their products with one vector, beyond what strata and covariates explain.
    """
    order = problem.cox.layout.order
    stratum, at_risk = rows.stratum[order], problem.cox.objective.basis.ever_at_risk

    def within_strata(values: Floats) -> Floats:
        sizes = np.maximum(np.bincount(stratum, at_risk), 1.0)
        return np.asarray(
            at_risk * (values - (sum_by(stratum, values * at_risk, 0) / sizes)[stratum])
        )

    free = problem.laplace.covariates[problem.laplace.ridge == 0]
    fixed = np.linalg.qr(np.reshape([within_strata(x) for x in free], free.shape).T)[0]

    def left_over(values: Floats) -> Floats:
        values = within_strata(values)
        return np.asarray(values - fixed @ (values @ fixed))

    probe = left_over(np.random.default_rng(_SEED).standard_normal(len(order)))
    names, patterns = [], []
    for name, pattern, is_variance in _patterns(problem, probe):
        own = left_over(pattern)
        if is_variance and np.linalg.norm(own) <= _ALIKE * (np.linalg.norm(pattern) + 1.0):
            raise ValueError(
                f"The strata and covariates already give each level its own {name}, so nothing is "
                "left for that random effect. Take the grouping out of them. Or, beside strata, "
                "keep only a slope, as in (0 + x | centre)."
            )
        names.append(name)
        patterns.append(own)
    if alike := _first_dependence(patterns, names):
        raise ValueError(
            f"The random effects cannot be told apart: {' and '.join(alike)} give the rows the "
            "same pattern of variation. Leave one of those terms out."
        )
    if not rows.repeats_events:
        subject = rows.row_subject[order]
        noise = left_over(sum_by(subject, probe, 0)[subject])
        if alike := _first_dependence([*patterns, noise], [*names, ""]):
            raise ValueError(
                f"The variance of {' and '.join(alike[:-1])} is that between single subjects, as "
                "when each level has one subject, or one for each effect. It cannot be told from "
                "the shape of the baseline, or from hazards that are not proportional. Simplify "
                "that term. For relatives, pass kinship."
            )


def _patterns(problem: MixedProblem, probe: Floats) -> Iterator[tuple[str, Floats, bool]]:
    layout, design = problem.laplace.layout, problem.laplace.design
    sums = factorise(sparse.csr_array(layout.precision)).solve(probe @ design)
    for block in problem.blocks:
        grouping = problem.groupings[block.grouping]
        start, end = layout.bounds[block.grouping : block.grouping + 2]
        k = len(grouping.effects)
        for i, j in combinations_with_replacement(block.effects, 2):
            moved = np.zeros(layout.size)
            moved[start + i : end : k] = sums[start + j : end : k]
            moved[start + j : end : k] = sums[start + i : end : k]
            yield f"{show(grouping.effects[j])} of {show(grouping.name)}", design @ moved, i == j


def _first_dependence(patterns: list[Floats], names: list[str]) -> list[str]:
    """Name the first pattern that earlier ones add up to, after those."""
    units = np.array([x / max(float(np.linalg.norm(x)), 1e-300) for x in patterns]).T
    for count in range(1, len(patterns)):
        shares = np.linalg.lstsq(units[:, :count], units[:, count], None)[0]
        if np.linalg.norm(units[:, :count] @ shares - units[:, count]) < _ALIKE:
            used = [names[x] for x in np.flatnonzero(np.abs(shares) > 1e-3)]
            return list(dict.fromkeys([*used, names[count]]))
    return []
