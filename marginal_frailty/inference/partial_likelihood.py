"""Cox's partial log-likelihood, from the full one in which the baseline's jumps are parameters."""

from scipy.special import xlogy

from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.step_basis import StepBasis


def obstacle_to_partial_likelihood(model: FittedModel) -> str:
    """Say why the fit has no partial likelihood, or nothing if it has one."""
    settings = model.settings
    if not settings.margin.memoryless:
        return "the baseline cancels only under margins='hazards'"
    if settings.first_stage.structure is not None:
        return f"the baseline cancels only under {settings.to_independence}"
    if settings.shape is not None:
        return "a smooth baseline is fitted by the full likelihood"
    if settings.bracketed:
        return "ties='grouped' is fitted by the full likelihood of the visits"
    return ""


def partial_log_likelihood(analysis: Analysis) -> float:
    """Return it at the estimates, without any penalty, and integrated over a shared frailty.

    At its best, a jump with d events adds ``d log d - d`` to the log partial likelihood.
    """
    objective, scale = analysis.problem.objective, analysis.problem.weight_scale
    assert isinstance(objective.basis, StepBasis)
    events, at = objective.basis.grid.events * scale, analysis.evaluation
    full = (at.value + objective.penalty(at.parameters.beta)) * scale
    return float(full - (xlogy(events, events) - events).sum())
