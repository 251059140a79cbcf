"""A fit with random effects put back on its data, for results that need derivatives or refits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.kinship import Kinship
from marginal_frailty.data.groupings import Memberships
from marginal_frailty.estimation.mixed import covariance_search as search
from marginal_frailty.estimation.mixed.laplace import Mode
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.estimation.mixed.mixed_problem import MixedProblem, partial_likelihood
from marginal_frailty.estimation.problem.build import build_problem
from marginal_frailty.model.baseline.step_grid import Grid

NUDGE = 1e-4  # in standard errors


@dataclass(frozen=True)
class MixedAnalysis:
    """Never stored; rebuilt when needed.

    Errors are those of the penalised likelihood in the coefficients, v and the baseline's jumps. A
    function's slopes in the jumps become, through the risk sets, slopes in the other two, plus an
    independent part from the counts of events.
    """

    model: MixedFit
    problem: MixedProblem
    mode: Mode

    @classmethod
    def of(cls, model: MixedFit, kinship: Kinship | None, purpose: str) -> "MixedAnalysis":
        cox = build_problem(model.data(purpose), model.settings, len(model.schema.strata_labels))
        random, rows = model.random, model.training_levels(purpose)
        problem = MixedProblem.of(cox, random.groupings, rows, random.bases, kinship)
        start = np.append(model.coef * cox.scale, random.unit_effects)
        return cls(model, problem, problem.laplace.solve(random.roots, start))

    @cached_property
    def loadings(self) -> sparse.csr_array:
        return sparse.csr_array(self.problem.laplace.layout.loadings(self.mode.roots))

    @property
    def grid(self) -> Grid:
        return partial_likelihood(self.mode).sets.basis.grid

    @cached_property
    def jumps(self) -> Floats:
        """Those of the fitted baseline."""
        baseline = self.model.baseline
        return self.grid.differences(baseline.values) if baseline.jumps is None else baseline.jumps

    def predictor_slopes(self, centred: Floats, rows: list[Memberships]) -> sparse.csr_array:
        """Return the slopes of some rows' predictors in the coefficients and v, one row each."""
        in_effects = self.problem.laplace.layout.design(rows) @ self.loadings
        in_coef = sparse.csr_array(centred.T / self.problem.cox.scale)
        return sparse.csr_array(sparse.hstack([in_coef, in_effects]))

    def through_jumps(self, in_log_jumps: Floats) -> Floats:
        """Turn slopes in the log jumps into those in the coefficients and v."""
        by_row = partial_likelihood(self.mode).shares_of(in_log_jumps)
        return -self.problem.laplace.pull(self.loadings, by_row)

    @cached_property
    def nudged(self) -> list[MixedFit]:
        """The fits at covariances that are moved by `NUDGE`, in independent directions.

        The changes of a result, over `NUDGE`, have squares that add up to the variance that it owes
        to the covariances. A parameter on a bound adds nothing.
        """
        problem, mode = self.problem, self.mode
        x, to_roots = search.free_parameters(problem.blocks, mode.roots)
        fits = []
        for direction in search.error_directions(problem.laplace, to_roots, x, mode):
            roots = to_roots(x + NUDGE * direction)
            found = problem.laplace.solve(roots, mode.estimates, mode.curvature)
            coef, baseline = problem.coef(found), problem.baseline(found)
            random = problem.random_effects(found)
            fits.append(replace(self.model, coef=coef, baseline=baseline, random=random))
        return fits
