"""Joint covariances of a few parameters at a time, which share their linear solves."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.variance.sandwich import solve_exactly

_MOST_CELLS = 2**22  # of solutions that are kept in case they are needed again


@dataclass(frozen=True)
class Covariances:
    """The parameters are the solver's, and then those of any second stage."""

    analysis: Analysis
    _solved: dict[int, Floats] = field(default_factory=dict)

    def of(self, parameters: Ints, slopes: sparse.csr_array) -> Floats:
        """Return the covariance of some parameters, and then of functions with these slopes."""
        analysis, solved, wanted = self.analysis, self._solved, parameters.tolist()
        if sum(map(len, solved.values())) > _MOST_CELLS:
            for parameter in solved.keys() - wanted:
                del solved[parameter]
        solved.update({each: self._of_parameter(each) for each in wanted if each not in solved})
        functions = (self._solve(slopes[[row]].toarray()[0]) for row in range(slopes.shape[0]))
        found = np.array([*(solved[each] for each in wanted), *functions])
        if not len(found):
            return np.empty((0, 0))
        if analysis.sandwich.robust:
            return np.asarray(found @ found.T)
        inverse = np.vstack([found[:, parameters].T, slopes @ found.T])
        return np.asarray(inverse / analysis.problem.weight_scale)

    def _of_parameter(self, index: int) -> Floats:
        size = self.analysis.problem.objective.size
        if index >= size:
            return np.asarray(self.analysis.later_influence[index - size])
        return self._solve(np.eye(1, size, index)[0])

    def _solve(self, slopes: Floats) -> Floats:
        """Return the clusters' influences on a function, or else the inverse information's row."""
        analysis, sandwich = self.analysis, self.analysis.sandwich
        slopes = analysis.evaluation.pull_parameters(slopes)
        if sandwich.robust:
            return np.asarray(sandwich.influence_on(slopes) / np.sqrt(analysis.cluster_counts))
        solution = solve_exactly(analysis.information, slopes, sandwich.face)
        return analysis.evaluation.push_parameters(solution)
