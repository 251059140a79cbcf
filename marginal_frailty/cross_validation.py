"""Cross-validation that keeps each cluster whole."""

import copy
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.reading import read_clusters
from marginal_frailty.fitter import MarginalFrailtyFitter
from marginal_frailty.messages import require_count, show


def cluster_cross_validation(
    fitter: MarginalFrailtyFitter,
    df: Any,
    duration_col: Hashable,
    event_col: Hashable | None,
    cluster_col: Hashable,
    *,
    k: int = 5,
    scoring_method: str = "log_likelihood",
    fitter_kwargs: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> list[float]:
    """Score a model on clusters that it has not seen.

    lifelines' ``k_fold_cross_validation`` puts members of one cluster on both sides of a split,
    which flatters a model. This one deals whole clusters into the folds.

    Parameters
    ----------
    fitter : MarginalFrailtyFitter
        Copied for each fold, and not changed.
    df, duration_col, event_col, cluster_col
        As in `MarginalFrailtyFitter.fit`.
    k : int, default 5
        The number of folds.
    scoring_method : {"log_likelihood", "concordance_index"}
        As in `MarginalFrailtyFitter.score`.
    fitter_kwargs : dict, optional
        Further arguments of ``fit``, such as ``formula``.
    seed : int, optional
        Use the same seed to compare models on the same folds.

    Returns
    -------
    list of float
        The score of each fold. Higher is better.
    """
    frame = as_frame(df)
    require_count("k", k, 2)
    cluster, labels = read_clusters(frame, cluster_col)
    if k > len(labels):
        raise ValueError(f"k is {k}, but column {show(cluster_col)} has {len(labels)} clusters.")
    fold = (np.random.default_rng(seed).permutation(len(labels)) % k)[cluster]
    model, scores = copy.copy(fitter), []
    for index in range(k):
        model.fit(frame[fold != index], duration_col, event_col, cluster_col, **fitter_kwargs or {})
        scores.append(model.score(frame[fold == index], scoring_method))
    return scores
