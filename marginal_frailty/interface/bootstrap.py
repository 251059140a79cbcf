"""What the bootstrap estimates from each resample, and the tables that it returns."""

from functools import partial

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.fitted.model import Model
from marginal_frailty.fitting.refit import refit
from marginal_frailty.inference.bootstrap import BootstrapResult, bootstrap_replicates
from marginal_frailty.messages import require_count
from marginal_frailty.reporting import tables


def bootstrap(
    model: Model,
    n_replicates: int,
    seed: int | None,
    n_jobs: int | None,
    alpha: float,
    *,
    show_progress: bool,
) -> BootstrapResult:
    """Fit each of some resamples, and summarise the estimates."""
    model.data("bootstrap")
    require_count("n_replicates", n_replicates, 2)
    width = len(model.coef) + len(model.rho) + 1
    draws, failures = bootstrap_replicates(
        model,
        partial(_estimates, model),
        width,
        n_replicates,
        seed,
        n_jobs,
        show_progress=show_progress,
    )
    return _label_replicates(model, draws, failures, alpha)


def _estimates(model: Model, sample: Observations) -> Floats:
    """Return the coefficients, correlations and variance of a resample."""
    found = refit(model, sample)
    if found.unbounded.any():
        raise ConvergenceError(
            "An estimate is infinite, as when a covariate separates the outcome."
        )
    if not found.converged:
        raise ConvergenceError("The fit did not converge.")
    if len(found.rho) < len(model.rho):
        raise ValueError("No pair was drawn for one of the correlations.")
    rho = found.rho[[found.rho_labels.index(x) for x in model.rho_labels]]
    return np.concatenate([found.coef, rho, [found.frailty.variance]])


def _label_replicates(
    model: Model, draws: Floats, failures: dict[str, int], alpha: float
) -> BootstrapResult:
    """Label the bootstrap's replicates, and summarise them."""
    p = len(model.coef)
    order, labels = tables.rho_order(model)
    params = pd.DataFrame(draws[:, :p], columns=tables.covariate_index(model))
    rho = pd.DataFrame(draws[:, p:][:, order], columns=labels)

    def summarise(name: str, estimate: Floats, replicates: pd.DataFrame) -> pd.DataFrame:
        level, values = tables.percent(alpha), replicates.dropna().to_numpy()
        limits = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
        table = np.column_stack([estimate, values.std(axis=0, ddof=1), *limits])
        columns = [name, f"se({name})", f"{name} lower {level}", f"{name} upper {level}"]
        return pd.DataFrame(table, replicates.columns, columns)

    summaries = summarise("coef", model.coef, params), summarise("rho", model.rho[order], rho)
    variance = pd.DataFrame(draws[:, -1:], columns=tables.frailty_index(model))
    spread = summarise("variance", np.array([model.frailty.variance]), variance)
    return BootstrapResult(
        params, rho, *summaries, failures, variance.iloc[:, 0].rename("variance"), spread
    )
