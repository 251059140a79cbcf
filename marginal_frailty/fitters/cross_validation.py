"""Cross-validation that keeps each cluster whole."""

import copy
from collections.abc import Callable, Hashable, Mapping
from inspect import signature
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Ints
from marginal_frailty.data.columns import read_labels
from marginal_frailty.data.frames import as_frame, get_column
from marginal_frailty.data.reading import read_clusters
from marginal_frailty.messages import (
    collected,
    require_choice,
    require_count,
    show,
    silenced,
    warn_once_each,
)

Score = str | Callable[[Any, pd.DataFrame], float]

# What each way to fit calls the column at which a row ends.
_ENDS = {
    "fit": "duration_col",
    "fit_time_varying": "stop_col",
    "fit_interval_censoring": "upper_bound_col",
    "fit_left_censoring": "duration_col",
}
_ONLY_IN = {
    "start_col": "fit_time_varying",
    "id_col": "fit_time_varying",
    "lower_bound_col": "fit_interval_censoring",
}


def cluster_cross_validation(
    fitter: Any,
    df: Any,
    duration_col: Hashable,
    event_col: Hashable | None,
    cluster_col: Hashable,
    *,
    k: int = 5,
    scoring_method: Score = "log_likelihood",
    fitter_kwargs: Mapping[str, Any] | None = None,
    seed: int | None = None,
    fit_method: str = "fit",
) -> list[float]:
    """Score a model on clusters that it has not seen.

    lifelines' ``k_fold_cross_validation`` puts members of one cluster on both sides of a split,
    which flatters a model. This one deals whole clusters into the folds. A warning that several
    folds share is given once.

    Parameters
    ----------
    fitter : a fitter of this package
        Copied for each fold, and not changed.
    df, event_col
        As in the method that fits.
    duration_col : label
        The duration, the stop of a start-stop row, or the upper bound of an interval.
    cluster_col : label
        The clusters. If it is None, subjects are dealt into the folds, each with all its rows.
        For `MixedEffectsFitter` it only forms the folds.
    k : int, default 5
        The number of folds.
    scoring_method : {"log_likelihood", "concordance_index"} or callable
        As in `MarginalFrailtyFitter.score`; or a function that takes the fitted copy and a pandas
        frame of the held-out rows, and returns a number. A competing cause's concordance needs one.
    fitter_kwargs : dict, optional
        Further arguments of the method that fits, such as ``formula``. Start-stop rows need
        ``start_col`` and ``id_col``, and intervals need ``lower_bound_col``.
    seed : int, optional
        Use the same seed to compare models on the same folds.
    fit_method : {"fit", "fit_time_varying", "fit_interval_censoring", "fit_left_censoring"}
        The method that fits.

    Returns
    -------
    list of float
        The score of each fold. Under the two named methods, higher is better.
    """
    frame, options = as_frame(df), dict(fitter_kwargs or {})
    _check_fitter(fitter, fit_method, scoring_method)
    roles = {_ENDS[fit_method]: duration_col, "event_col": event_col, "cluster_col": cluster_col}
    _check_options(options, roles, fit_method)
    id_col = options.get("id_col")
    if fit_method == "fit_time_varying" and cluster_col is None and id_col is None:
        raise ValueError(
            "To keep each subject's rows in one fold, give a cluster_col, or an id_col in "
            "fitter_kwargs."
        )
    fold = _deal(frame, cluster_col, id_col, k, seed)

    # Random effects name their groupings in the formula, so the clusters only form the folds.
    if "cluster_col" not in signature(getattr(fitter, fit_method)).parameters:
        del roles["cluster_col"]

    def fit(rows: pd.DataFrame) -> Any:
        model = copy.copy(fitter)
        getattr(model, fit_method)(rows, **roles, **options)
        return model

    scores, given = [], {}
    for number in range(1, k + 1):
        model, held_out = None, fold == number
        try:
            with collected() as given[number]:
                model = fit(frame[~held_out])
                scores.append(_score(model, frame[held_out].copy(), scoring_method, number))
        except Exception as error:
            if isinstance(error, ValueError) and (model is None or not callable(scoring_method)):
                _try_whole_data(fit, frame, None if model is None else scoring_method)
                error.args = (_blame_split(error, number, k, fitted=model is not None),)
            else:
                error.add_note(f"This happened with fold {number} of {k} held out.")
            raise
    warn_once_each(given, "fold", by_finding=True)
    return scores


def _try_whole_data(
    fit: Callable[[pd.DataFrame], Any], frame: pd.DataFrame, scoring_method: Score | None
) -> None:
    """Raise any error that has nothing to do with the split, with the figures of all the rows."""
    try:
        with silenced():
            model = fit(frame)
            if scoring_method is not None:
                model.score(frame, scoring_method)
    except ValueError as error:
        raise error from None


def _blame_split(error: ValueError, number: int, k: int, *, fitted: bool) -> str:
    """Say that an error is true of only some of the rows, and what to do about that."""
    if fitted:
        return (
            f"The fit to the other folds cannot score fold {number} of {k}, though the whole data "
            "can be fitted and scored. Each level and stratum must occur in several clusters, and "
            "each fold needs events: merge rare levels, do not stratify by the clusters, or use a "
            f"smaller k. Of that fold alone, the error says: {error}"
        )
    return (
        f"The whole data can be fitted, but not with fold {number} of {k} held out. Merge levels "
        "and strata that few clusters have, or use a larger k or another seed. Of the other folds "
        f"alone, the error says: {error}"
    )


def _check_fitter(fitter: Any, fit_method: str, scoring_method: Score) -> None:
    require_choice("fit_method", fit_method, list(_ENDS))
    if isinstance(fitter, type) or not hasattr(fitter, "fit"):
        raise TypeError(f"fitter must be a fitter such as MarginalFrailtyFitter(), not {fitter!r}.")
    name = type(fitter).__name__
    if not hasattr(fitter, fit_method):
        raise ValueError(f"fit_method={fit_method!r} cannot be used: {name} has no such method.")
    if callable(scoring_method):
        return
    function = "a function (fitted, held_out_frame) -> float"
    if not isinstance(scoring_method, str):
        raise ValueError(f"scoring_method must be a name or {function}, not {scoring_method!r}.")


def _check_options(options: Mapping[str, Any], roles: Mapping[str, Any], fit_method: str) -> None:
    for name in options:
        if name in roles:
            own = "duration_col" if name == _ENDS[fit_method] else name
            raise TypeError(f"fitter_kwargs cannot hold {name!r}, which the argument {own} gives.")
        if _ONLY_IN.get(name, fit_method) != fit_method:
            raise TypeError(
                f"{name!r} in fitter_kwargs needs fit_method={_ONLY_IN[name]!r}, not "
                f"{fit_method!r}."
            )
    if fit_method == "fit_interval_censoring" and "lower_bound_col" not in options:
        raise TypeError(
            f"fit_method={fit_method!r} needs 'lower_bound_col' in fitter_kwargs. duration_col is "
            "the upper bound."
        )


def _deal(
    frame: pd.DataFrame, cluster_col: Hashable, id_col: Hashable, k: int, seed: int | None
) -> Ints:
    """Return each row's fold, from 1 to ``k``."""
    require_count("k", k, 2)
    unit, labels = read_clusters(frame, cluster_col)
    if id_col is not None:
        subject, names = read_labels(get_column(frame, id_col, "id_col"), sort=False)
        if cluster_col is None:
            unit, labels = subject, names
        # No one fit need see both of these clusters, and so refuse them.
        elif (torn := pd.Series(unit).groupby(subject).nunique() > 1).any():
            raise ValueError(
                f"Subject {show(names[torn.idxmax()])} of column {show(id_col)} has rows in two "
                f"clusters of {show(cluster_col)}, so no fold could hold it whole."
            )
    if k > len(labels):
        whose = "df" if cluster_col is None else f"column {show(cluster_col)}"
        units = "subjects" if cluster_col is None else "clusters"
        raise ValueError(f"k is {k}, but {whose} has {len(labels)} {units}.")
    return (np.random.default_rng(seed).permutation(len(labels)) % k + 1)[unit]


def _score(model: Any, held_out: pd.DataFrame, scoring_method: Score, number: int) -> float:
    if isinstance(scoring_method, str):
        return float(model.score(held_out, scoring_method))
    try:
        value = scoring_method(model, held_out)
    except Exception as error:
        raise ValueError(f"scoring_method failed on fold {number}: {error!r}") from error
    if not isinstance(value, Real):
        raise TypeError(f"scoring_method must return one number, not a {type(value).__name__}.")
    if np.isnan(float(value)):
        raise ValueError(f"scoring_method returned NaN on fold {number}.")
    return float(value)
