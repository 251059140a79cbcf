"""Intervals of clusters' own effects that allow for the errors of the estimates."""

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.effect_errors import EffectErrors
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.inference.dependence.common_errors import LEVEL
from marginal_frailty.messages import silenced

_STEP = 1e-3  # in log u, for a derivative


def widened_intervals(
    model: FittedModel, errors: EffectErrors, rows: Observations, effect: Floats, alpha: float
) -> Floats:
    """Widen the (3, subjects) means and intervals that take the estimates as known.

    On the log scale, each limit has a variance from the dependence, and another from the cluster's
    fitted hazard. Both are added to the square of the posterior's half-width.
    """

    def logs(at: FittedModel, factors: Floats | None = None) -> Floats:
        with silenced():  # the estimates' own posteriors have given any warning
            found = at.kind.posterior_frailties(at, rows, alpha, factors).effect
        assert found is not None
        return _logs(found)

    own = _logs(effect)
    slope = (logs(model, np.full(rows.n_clusters, np.exp(_STEP)))[0] - own[0]) / _STEP
    by_level = slope * errors.log_hazard_errors(model, rows)[rows.subjects.cluster]
    several = own[None]
    if len(errors.dependence) > 1:
        several = np.array([logs(model.at_dependence(values)) for values in errors.dependence])
    (mean, *ends), sides = several.mean(axis=0), np.array([[-1.0], [1.0]])
    added = model.critical_value(alpha) * np.sqrt(several[:, 1:].var(axis=0) + by_level**2)
    reach = np.hypot(np.maximum(sides * (ends - mean), 0.0), added)
    lower, upper = np.exp(np.minimum(mean + sides * reach, 700.0))
    if errors.may_be_independent and alpha <= LEVEL:
        # Under independence every effect is exactly 1.
        lower, upper = np.minimum(lower, 1.0), np.maximum(upper, 1.0)
    return np.array([np.minimum(lower, effect[1]), np.maximum(upper, effect[2])])


def _logs(effect: Floats) -> Floats:
    """Take logarithms. An infinite mean gives way to the middle of its interval."""
    logs = np.log(np.maximum(effect, 1e-300))
    logs[0] = np.where(np.isinf(logs[0]), logs[1:].mean(axis=0), logs[0])
    return np.asarray(logs)
