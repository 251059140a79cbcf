"""A likelihood of subjects, applied to their start-stop rows by the chain rule: equation (26)."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.model.likelihood.terms import Likelihood, Terms
from marginal_frailty.model.subject_totals import SubjectTotals


@dataclass(frozen=True)
class OverStartStopRows:
    """Takes the rows in the user's order."""

    inner: Likelihood
    totals: SubjectTotals
    last_rows: Ints  # of each of the inner likelihood's subjects

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        subjects = self.totals.at(u)
        inner = self.inner(subjects.u, rho)
        gradient, slopes, multiply = subjects.pull(inner.gradient), inner.gradient, inner.hessian

        def hessian(x: Floats) -> Floats:
            change = subjects.push(x)
            result = subjects.pull(multiply(change) - slopes * change)
            result += gradient * x
            return result

        in_rho = np.zeros((2, len(inner.dependence_cross), u.shape[1]))
        in_rho[..., self.last_rows] = inner.dependence_gradient, inner.dependence_curvature
        pulled = [subjects.pull(each) for each in inner.dependence_cross]
        cross = pulled[0][None] if len(pulled) == 1 else np.reshape(pulled, (-1, *u.shape))
        return Terms(inner.value, gradient, hessian, in_rho[0], in_rho[1], cross)
