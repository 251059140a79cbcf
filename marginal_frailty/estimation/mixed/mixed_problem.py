"""Cox's problem with random effects added, and the way back from its mode to the user's units."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.kinship import Kinship, relatives_in
from marginal_frailty.correlation.precision import Relatives
from marginal_frailty.data.groupings import Grouping, Memberships
from marginal_frailty.estimation.mixed.covariance_search import Block, blocks_of
from marginal_frailty.estimation.mixed.laplace import Cox, LaplaceProblem, Mode
from marginal_frailty.estimation.mixed.mixed_fit import RandomEffects
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.model.baseline.step_basis import StepBasis
from marginal_frailty.model.baseline.steps import Steps
from marginal_frailty.model.mixed.effect_layout import EffectLayout
from marginal_frailty.model.mixed.event_groups import EventGroups, weighted_gram
from marginal_frailty.model.mixed.risk_sets import PartialLikelihood, RiskSets
from marginal_frailty.model.mixed.sparse_factor import factorise

_REFINEMENTS = 3


def relatives_of(grouping: Grouping, labels: pd.Index, kinship: Kinship | None) -> Relatives:
    """Return the joint distribution of some levels of a grouping."""
    if kinship is not None and grouping.columns == kinship.columns:
        return relatives_in(kinship, labels)
    return Relatives.unrelated(len(labels))


def partial_likelihood(mode: Mode) -> PartialLikelihood:
    """Return the likelihood at the mode of a fit, with its own type."""
    assert isinstance(mode.point, PartialLikelihood)
    return mode.point


@dataclass(frozen=True)
class MixedProblem:
    """Its rows are in the order of Cox's problem."""

    cox: Problem
    groupings: list[Grouping]
    rows: list[Memberships]
    laplace: LaplaceProblem

    @classmethod
    def of(
        cls,
        cox: Problem,
        groupings: list[Grouping],
        memberships: list[Memberships],
        bases: list[Floats],
        kinship: Kinship | None,
    ) -> "MixedProblem":
        objective, order = cox.objective, cox.layout.order
        assert isinstance(objective.basis, StepBasis)
        rows = [Memberships(each.level[order], each.values[:, order]) for each in memberships]
        layout = EffectLayout([relatives_of(x, x.labels, kinship) for x in groupings], bases)
        design, sets = layout.design(rows), RiskSets(objective.basis)
        likelihood = Cox(sets, EventGroups(sets, design))
        offset = 0.0 if objective.offset is None else objective.offset
        laplace = LaplaceProblem(
            likelihood, objective.covariates, offset, objective.ridge, layout, design
        )
        return cls(cox, groupings, rows, laplace)

    @property
    def blocks(self) -> list[Block]:
        return blocks_of(self.groupings)

    def coef(self, mode: Mode) -> Floats:
        """Return the coefficients."""
        return mode.estimates[: len(self.cox.scale)] / self.cox.scale

    def random_effects(self, mode: Mode) -> RandomEffects:
        """Return the random part."""
        layout, v = self.laplace.layout, mode.estimates[len(self.cox.scale) :]
        effects = layout.by_level(mode.roots, v)
        return RandomEffects(self.groupings, layout.bases, mode.roots, effects, v)

    def solve_exactly(self, mode: Mode, right: Floats) -> Floats:
        """Multiply a vector by the inverse of the whole information, with no events grouped."""
        laplace, found = self.laplace, mode.information.solve(right)
        loadings = laplace.layout.loadings(mode.roots)
        for _ in range(_REFINEMENTS):
            product = laplace.pull(loadings, mode.point.information(laplace.push(loadings, found)))
            found = found + mode.information.solve(right - product - laplace.penalty_slope(found))
        return found

    def covariance(self, mode: Mode) -> Floats:
        """Return that of the standardised coefficients."""
        p, size = len(self.cox.scale), len(mode.estimates)
        rows = [self.solve_exactly(mode, np.eye(1, size, x)[0])[:p] for x in range(p)]
        matrix = np.reshape(rows, (p, p))
        return (matrix + matrix.T) / 2.0

    def baseline(self, mode: Mode) -> Steps:
        """Return the baseline at random effects of 0.

        Breslow's at the mode is too high where the levels have few events, since shrunken effects
        leave out the rest of their spread. So each row's risk is averaged over that spread.
        """
        laplace, p = self.laplace, len(self.cox.scale)
        turned = [
            basis @ root for basis, root in zip(laplace.layout.bases, mode.roots, strict=True)
        ]
        design = replace(laplace.layout, bases=turned).design(self.rows)
        gram = weighted_gram(design, partial_likelihood(mode).expected)
        places, values = (x.reshape(design.shape[0], -1).T for x in (design.indices, design.data))
        first, second = np.tril_indices(len(places))
        entries = factorise(gram + laplace.layout.precision).inverse_at(
            places[first].ravel(), places[second].ravel()
        )
        halves = values[first] * values[second] * np.where(first == second, 0.5, 1.0)[:, None]
        spread = (halves * entries.reshape(halves.shape)).sum(axis=0)
        offset = laplace.offset + mode.estimates[:p] @ laplace.covariates + spread
        held = replace(laplace.with_only(np.zeros(p, dtype=bool)), offset=offset)
        return partial_likelihood(held.solve(mode.roots, mode.estimates[p:])).baseline
