"""What the bootstrap estimates from each resample, and the tables that it returns."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats
from marginal_frailty.fitted.model import Model
from marginal_frailty.fitting.refit import refit
from marginal_frailty.inference.bootstrap import BootstrapResult, bootstrap_replicates
from marginal_frailty.inference.resample import Resample
from marginal_frailty.messages import listing, require_count
from marginal_frailty.reporting import tables

# The user's function of a fit, which may be one to a resample.
Statistic = Callable[[Model, Resample | None], Any]


def bootstrap(
    model: Model,
    statistic: Statistic | None,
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
    roles = model.schema.roles
    if roles.outcome == "spells" and roles.id_col is None and roles.cluster_col is None:
        raise ValueError(
            "The bootstrap draws whole subjects, but this fit does not know whose spells are "
            "whose. Fit with an id_col."
        )
    own = pd.Series(model.coef, tables.covariate_index(model))
    if statistic is not None:
        own = _read_statistic(statistic(model, None))
    estimate, width = partial(_estimates, statistic, own.index), len(own) + len(model.rho) + 1
    draws, failures = bootstrap_replicates(
        model, estimate, width, n_replicates, seed, n_jobs, show_progress=show_progress
    )
    return _label_replicates(model, own, draws, failures, alpha)


def _read_statistic(value: Any) -> pd.Series:
    if isinstance(value, Real | np.bool_):
        value = pd.Series([value], ["statistic"])
    if not isinstance(value, pd.Series) or not len(value) or value.dtype.kind not in "biuf":
        raise TypeError(
            f"statistic must return a number or a numeric Series, not this {type(value).__name__}."
        )
    values = pd.Series(value.to_numpy(np.float64, na_value=np.nan), value.index)
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"statistic is not finite for {listing(values.index[~finite])}.")
    return values


def _statistic_of(statistic: Statistic, found: Model, sample: Resample, labels: pd.Index) -> Floats:
    try:
        value = _read_statistic(statistic(found, sample))
    except Exception as error:  # the user's code, which may fail in any way on a resample
        raise ValueError(f"statistic failed with {type(error).__name__}: {error}") from None
    if not value.index.equals(labels):
        if not (labels.is_unique and len(value) == len(labels) and labels.isin(value.index).all()):
            raise ValueError("statistic returned other labels than it did for the fit itself.")
        value = value[labels]
    return np.asarray(value)


def _estimates(statistic: Statistic | None, labels: pd.Index, sample: Resample) -> Floats:
    """Return the coefficients or the statistic, the correlations and the variance of a resample."""
    model = sample.model
    found = refit(model, sample.observations, errors=statistic is not None)
    if found.unbounded.any():
        raise ConvergenceError(
            "An estimate is infinite, as when a covariate separates the outcome."
        )
    if not found.converged:
        raise ConvergenceError("The fit did not converge.")
    if len(found.rho) < len(model.rho):
        raise ValueError("No pair was drawn for one of the correlations.")
    rho = found.rho[[found.rho_labels.index(x) for x in model.rho_labels]]
    own = found.coef if statistic is None else _statistic_of(statistic, found, sample, labels)
    return np.concatenate([own, rho, [found.frailty.variance]])


def _label_replicates(
    model: Model, own: pd.Series, draws: Floats, failures: dict[str, int], alpha: float
) -> BootstrapResult:
    """Label the bootstrap's replicates, and summarise them."""
    p = len(own)
    order, labels = tables.rho_order(model)
    params = pd.DataFrame(draws[:, :p], columns=own.index)
    rho = pd.DataFrame(draws[:, p:][:, order], columns=labels)

    def summarise(name: str, estimate: Floats, replicates: pd.DataFrame) -> pd.DataFrame:
        level, values = tables.percent(alpha), replicates.dropna().to_numpy()
        limits = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
        table = np.column_stack([estimate, values.std(axis=0, ddof=1), *limits])
        columns = [name, f"se({name})", f"{name} lower {level}", f"{name} upper {level}"]
        return pd.DataFrame(table, replicates.columns, columns)

    summaries = summarise("coef", own.to_numpy(), params), summarise("rho", model.rho[order], rho)
    variance = pd.DataFrame(draws[:, -1:], columns=tables.frailty_index(model))
    spread = summarise("variance", np.array([model.frailty.variance]), variance)
    return BootstrapResult(
        params, rho, *summaries, failures, variance.iloc[:, 0].rename("variance"), spread
    )
