"""The function that checks fits to multiply imputed data, and pools them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar, overload

from sklearn.exceptions import NotFittedError

from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.fitters.base_fitter import BaseFitter
from marginal_frailty.fitters.competing_fitter import CompetingRisksFitter
from marginal_frailty.fitters.mixed_fitter import MixedEffectsFitter
from marginal_frailty.fitters.pooled_causes import PooledCompetingRisks
from marginal_frailty.fitters.pooled_fit import PooledFit
from marginal_frailty.fitters.pooled_mixed import PooledMixedFit
from marginal_frailty.messages import listing, show, warn
from marginal_frailty.results.pooling.comparable import differences, require_own_meaning, same

Fitter = BaseFitter | CompetingRisksFitter
Own = TypeVar("Own")


@overload
def pool(models: Iterable[MixedEffectsFitter]) -> PooledMixedFit: ...
@overload
def pool(models: Iterable[BaseFitter]) -> PooledFit: ...
@overload
def pool(models: Iterable[CompetingRisksFitter]) -> PooledCompetingRisks: ...
def pool(models: Iterable[Any]) -> PooledFit | PooledCompetingRisks:
    """Combine the fits of one model to multiply imputed data, by Rubin's rules.

    An estimate is the mean of the fits' estimates. Its variance is the mean of their variances,
    plus ``1 + 1 / m`` times the variance between the m estimates. Intervals and tests use Barnard
    and Rubin's degrees of freedom, with the clusters less one as those of the complete data.

    Parameters
    ----------
    models : iterable of fitters
        A separate fitted `MarginalFrailtyFitter`, `SharedFrailtyFitter`, `MixedEffectsFitter` or
        `CompetingRisksFitter` for each imputed frame. They are not changed, and later changes to
        them have no effect.

    Returns
    -------
    PooledFit, PooledMixedFit or PooledCompetingRisks
        It has the fitter's summary, tests, curves and ``standardize``, and can be pickled.

    Raises
    ------
    ValueError
        For fewer than two fits, for one that did not converge, and for fits that differ in their
        model, terms, rows, outcomes or clusters.

    Examples
    --------
    >>> import numpy as np
    >>> from marginal_frailty import MarginalFrailtyFitter, simulate
    >>> df, rng = simulate(100, seed=1), np.random.default_rng(1)
    >>> # These frames stand in for imputations, which the manual shows how to draw.
    >>> frames = [df.assign(z1=df["z1"] + rng.normal(0, 0.2, len(df))) for _ in range(5)]
    >>> pooled = pool(MarginalFrailtyFitter().fit(x, "time", "event", "cluster") for x in frames)
    >>> list(pooled.summary.columns[-2:])
    ['df', 'missing information']
    """
    fitters = _read(models)
    for place, fitter in enumerate(fitters):
        _require_usable(fitter, place)
        if found := next(_differences(fitters[0], fitter), None):
            raise ValueError(f"models[0] and models[{place}] differ in {found}")
    if all(all(map(_same_fit, _models(fitters[0]), _models(own))) for own in fitters[1:]):
        warn(
            "The fits to pool are all the same, so the errors allow for no missing values. If the "
            "model reads an imputed column, draw each imputation with sample_posterior=True and "
            "its own random_state."
        )
    if isinstance(fitters[0], MixedEffectsFitter):
        return PooledMixedFit([_snapshot(fitter) for fitter in fitters])
    if isinstance(fitters[0], BaseFitter):
        return PooledFit([_snapshot(fitter) for fitter in fitters])
    copies = [_snapshot(fitter) for fitter in fitters]
    for each in copies:
        each._fit = replace(each._fits, fitters=[_snapshot(own) for own in each._fits.fitters])
    return PooledCompetingRisks(copies)


def _read(models: Any) -> list[Any]:
    if isinstance(models, Fitter):
        models = [models]
    if isinstance(models, str | Mapping) or not isinstance(models, Iterable):
        raise TypeError(f"models must be a list of fitted models, not a {type(models).__name__}.")
    fitters = list(models)
    for place, fitter in enumerate(fitters):
        if not isinstance(fitter, Fitter):
            raise TypeError(
                "pool takes a MarginalFrailtyFitter, SharedFrailtyFitter, MixedEffectsFitter or "
                f"CompetingRisksFitter for each imputation, but models[{place}] is a "
                f"{type(fitter).__name__}."
            )
        if fitter._fit is None:
            raise NotFittedError(f"models[{place}] is not fitted. Call fit() first.")
    if len(fitters) < 2:
        raise ValueError(
            f"pool needs at least two fits, one for each imputed frame, but got {len(fitters)}."
        )
    if len(set(map(id, fitters))) < len(fitters):
        raise ValueError(
            "models holds the same fitter more than once. Each call of fit replaces a fitter's "
            "earlier fit, so make a new fitter for each imputed frame."
        )
    return fitters


def _models(fitter: Fitter) -> list[FittedModel]:
    if isinstance(fitter, BaseFitter):
        return [fitter._model]
    return [fitter._fits.model(cause) for cause in fitter.causes_]


def _same_fit(one: FittedModel, other: FittedModel) -> bool:
    """Compare the covariates too, since one that the lasso drops moves no estimate."""
    facts = [[x.coef, x.rho, x.log_likelihood, x.center] for x in (one, other)]
    if one.observations is not None and other.observations is not None:
        for own, rows in zip(facts, (one.observations, other.observations), strict=True):
            own.append(rows.covariates @ rows.durations)
    return same(*facts)


def _require_usable(fitter: Fitter, place: int) -> None:
    for model in _models(fitter):
        require_own_meaning(model)
        if not model.converged:
            raise ValueError(
                f"models[{place}] did not converge to finite coefficients: see its warning. "
                "Leaving it out would bias the rest, so change the model, as with a penalizer or "
                "fewer levels, and fit every frame again."
            )


def _describe(fitter: Fitter) -> dict[str, str]:
    if isinstance(fitter, BaseFitter):
        return {"class": type(fitter).__name__, "alpha": show(fitter._alpha)}
    fits = fitter._fits
    return {
        "class": type(fitter).__name__,
        "alpha": show(fits.alpha),
        "approach": show(fits.approach),
        "causes": f"[{listing(fits.causes, len(fits.causes))}]",
        "recurrent": show(fits.recurrent),
        "robust": "False" if fits.trusts_likelihood else "not False",
    }


def _differences(one: Fitter, other: Fitter) -> Iterator[str]:
    first, second = _describe(one), _describe(other)
    for name, value in first.items():
        if value != second[name]:
            yield f"their {name}: {value} and {second[name]}. Fit every imputed frame alike."
    for pair in zip(_models(one), _models(other), strict=True):
        yield from differences(*pair)


def _snapshot(fitter: Own) -> Own:
    """Return a twin that keeps this fit, even if the user's fitter is fitted again."""
    twin = object.__new__(type(fitter))
    vars(twin).update(vars(fitter))
    return twin
