"""A likelihood of subjects, as one of their spells: the chain rule through equation (26)."""

from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.model.likelihood.terms import Likelihood, Terms
from marginal_frailty.model.subject_totals import SubjectTotals


@dataclass(frozen=True)
class OverStartStopRows:
    """Takes the rows in the user's order."""

    inner: Likelihood
    exposure: SubjectTotals
    last_rows: Ints  # of each of the inner likelihood's subjects

    def __call__(self, u: Floats, rho: Floats, /) -> Terms:
        exposed = self.exposure.at(u)
        inner = self.inner(exposed.u, rho)
        gradient, slopes, multiply = exposed.pull(inner.gradient), inner.gradient, inner.hessian

        def hessian(x: Floats) -> Floats:
            change = exposed.push(x)
            result = exposed.pull(multiply(change) - slopes * change)
            result += gradient * x
            return result

        in_rho = np.zeros((2, len(inner.rho_cross), u.shape[1]))
        in_rho[..., self.last_rows] = inner.rho_gradient, inner.rho_curvature
        pulled = [exposed.pull(each) for each in inner.rho_cross]
        cross = pulled[0][None] if len(pulled) == 1 else np.reshape(pulled, (-1, *u.shape))
        return Terms(inner.value, gradient, hessian, in_rho[0], in_rho[1], cross)
