"""What the bootstrap estimates from each resample, and the tables that it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema, Subjects
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.refit import refit
from marginal_frailty.messages import listing, require_count, show, warn
from marginal_frailty.results.bootstrap.replicates import BootstrapResult, bootstrap_replicates
from marginal_frailty.results.bootstrap.resample import Resample
from marginal_frailty.results.summary import tables

_MANY_STRATA, _FEW_IN_A_STRATUM = 10, 10

# The user's function of some fits to the same rows, which may be those of a resample.
Statistic = Callable[[Sequence[FittedModel], Sequence[Resample | None]], Any]


def require_function(statistic: Any) -> None:
    """Refuse a ``statistic`` that cannot be called."""
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic must be a function of a fitted model, not {show(statistic)}.")


def bootstrap(
    models: Sequence[FittedModel],
    statistic: Statistic | None,
    n_replicates: int,
    seed: int | None,
    n_jobs: int | None,
    alpha: float,
    *,
    show_progress: bool,
) -> list[BootstrapResult]:
    """Fit models of the same rows to each of some resamples, and summarise each one's estimates."""
    models[0].data("bootstrap")
    require_count("n_replicates", n_replicates, 2)
    roles = models[0].schema.roles
    if roles.outcome == "start-stop" and roles.id_col is None and roles.cluster_col is None:
        raise ValueError(
            "The bootstrap draws whole subjects, but this fit does not know whose rows are "
            "whose. Fit with an id_col."
        )
    for model in {tuple(x.schema.roles.strata): x for x in models}.values():
        _warn_of_small_strata(model)
    owns = [pd.Series(model.coef, tables.covariate_index(model)) for model in models]
    if statistic is not None:
        owns = [_own_statistic(models, statistic)] * len(models)
    widths = [len(own) + len(model.rho) + 1 for own, model in zip(owns, models, strict=True)]
    estimate = partial(_estimates, statistic, owns[0].index)
    draws, failures = bootstrap_replicates(
        models, estimate, sum(widths), n_replicates, seed, n_jobs, show_progress=show_progress
    )
    if statistic is not None:
        _warn_of_constants(owns[0].index, draws[:, : len(owns[0])])
    parts = zip(models, owns, np.hsplit(draws, np.cumsum(widths)[:-1]), strict=True)
    return [_label_replicates(*each, failures, alpha) for each in parts]


def _warn_of_small_strata(model: FittedModel) -> None:
    """Warn where a draw breaks up matched sets, whose members then tie with their own copies."""
    data, roles = model.data("bootstrap").whole, model.schema.roles
    stratum = np.empty(data.n_clusters, dtype=np.intp)
    stratum[data.cluster] = data.stratum
    counts = data.subjects.weights if model.settings.weights_are_counts else None
    sizes = np.bincount(stratum, counts)
    sizes = sizes[sizes > 1]
    nested = np.array_equal(stratum[data.cluster], data.stratum)
    if nested and len(sizes) >= _MANY_STRATA and sizes.mean() < _FEW_IN_A_STRATUM:
        units = "subjects" if roles.cluster_col is None else "clusters"
        warn(
            f"The strata of {listing(roles.strata)} hold on average only {sizes.mean():.1f} "
            f"{units}, which the bootstrap draws one by one. That breaks up the strata, and makes "
            "its errors too large. To draw whole strata, fit with a cluster_col that labels them, "
            "and with corr='independence'."
        )


@dataclass(frozen=True, kw_only=True)
class _Watched(Schema):
    """A schema that notes each prediction for all the ``training`` rows."""

    training: Observations
    predicted: list[pd.Index] = field(default_factory=list)

    def unsplit_subjects(self, table: Any, *, with_strata: bool = True) -> Subjects:
        found, own = super().unsplit_subjects(table, with_strata=with_strata), self.training
        if (
            found.covariates.shape == own.covariates.shape
            and np.allclose(np.sort(found.covariates), np.sort(own.covariates), 1e-9, 1e-12)
            and (not with_strata or np.array_equal(np.sort(found.stratum), np.sort(own.stratum)))
        ):
            self.predicted.append(found.index)
        return found


def _own_statistic(models: Sequence[FittedModel], statistic: Statistic) -> pd.Series:
    """Apply the statistic to the fits themselves, and warn if it sums up rows that stay fixed."""
    schemas = [_Watched(**vars(x.schema), training=x.data("bootstrap").whole) for x in models]
    watched = [replace(x, schema=schema) for x, schema in zip(models, schemas, strict=True)]
    own = _read_statistic(statistic(watched, [None] * len(models)))
    predicted = [rows for x in schemas if x.design.names for rows in x.predicted]
    if not all(own.index.isin(rows).all() for rows in predicted):
        warn(
            "statistic predicts for all the training rows. The rows given to a prediction are not "
            "resampled, so the error of an average or a score made from them is too small. Use "
            "standardize, score or concordance_index_, which resample the rows. If you mean "
            "certain rows, pass only those."
        )
    return own


def _warn_of_constants(labels: pd.Index, draws: Floats) -> None:
    low, high = np.nanmin(draws, axis=0), np.nanmax(draws, axis=0)
    constant = high - low <= 1e-12 * np.abs(high)
    if not constant.all():
        # A curve starts at 0 or 1 in every resample, and so does a reference's contrast.
        constant &= ~np.isclose(high, 1.0, 1e-12, 0.0) & (high != 0)
    if constant.any():
        which = f" for {listing(labels[constant])}" * (len(labels) > 1)
        warn(
            f"statistic has the same value in every resample{which}, so its standard error is 0. "
            "It must compute its result from the fitted model that it is given, as in "
            "lambda fitted: fitted.params_, and not from a model or a frame outside it."
        )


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


def _statistic_of(
    statistic: Statistic, found: list[FittedModel], samples: list[Resample], labels: pd.Index
) -> Floats:
    try:
        value = _read_statistic(statistic(found, samples))
    except Exception as error:  # the user's code, which may fail in any way on a resample
        raise ValueError(f"statistic failed with {type(error).__name__}: {error}") from None
    if not value.index.equals(labels):
        if not (labels.is_unique and len(value) == len(labels) and labels.isin(value.index).all()):
            raise ValueError("statistic returned other labels than it did for the fit itself.")
        value = value[labels]
    return np.asarray(value)


def _estimates(statistic: Statistic | None, labels: pd.Index, samples: list[Resample]) -> Floats:
    """Return each model's coefficients or the statistic, its correlations and its variance."""
    fits = [_fit_again(sample, errors=statistic is not None) for sample in samples]
    value = None if statistic is None else _statistic_of(statistic, fits, samples, labels)
    parts = []
    for sample, found in zip(samples, fits, strict=True):
        rho = found.rho[[found.rho_labels.index(x) for x in sample.model.rho_labels]]
        spread = found.frailty.parameter(found.frailty.variance)
        parts += [found.coef if value is None else value, rho, np.array([spread])]
    return np.concatenate(parts)


def _fit_again(sample: Resample, *, errors: bool) -> FittedModel:
    model = sample.model
    found = refit(sample.template, sample.observations, errors=errors)
    if found.unbounded.any():
        raise ConvergenceError(
            "An estimate is infinite, as when a covariate separates the outcome."
        )
    if not found.converged:
        raise ConvergenceError("The fit did not converge.")
    if len(found.rho) < len(model.rho):
        raise ValueError("No pair was drawn for one of the correlations.")
    return found


def _label_replicates(
    model: FittedModel, own: pd.Series, draws: Floats, failures: dict[str, int], alpha: float
) -> BootstrapResult:
    """Label the bootstrap's replicates, and summarise them."""
    p = len(own)
    order, labels = tables.rho_order(model)
    params = pd.DataFrame(draws[:, :p], columns=own.index)
    rho = pd.DataFrame(draws[:, p:][:, order], columns=labels)

    def summarise(name: str, estimate: Floats, replicates: pd.DataFrame) -> pd.DataFrame:
        level, values = tables.percent(alpha), replicates.dropna().to_numpy()
        intervals = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
        table = np.column_stack([estimate, values.std(axis=0, ddof=1), *intervals])
        columns = [name, f"se({name})", f"{name} lower {level}", f"{name} upper {level}"]
        return pd.DataFrame(table, replicates.columns, columns)

    summaries = summarise("coef", own.to_numpy(), params), summarise("rho", model.rho[order], rho)
    frailty, name = model.frailty, model.frailty.parameter_name
    spreads = pd.DataFrame(draws[:, -1:], columns=tables.frailty_index(model))
    spread = summarise(name, np.array([frailty.parameter(frailty.variance)]), spreads)
    variances = spreads.iloc[:, 0].rename(name) if frailty.has_moments else None
    return BootstrapResult(params, rho, *summaries, failures, variances, spread)
