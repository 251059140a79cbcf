"""From the solver's last parameter to the variance of a shared frailty."""

from dataclasses import replace

import numpy as np

from marginal_frailty.estimation.data_checks.cluster_count import FEW_CLUSTERS
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import show, warn
from marginal_frailty.model.likelihood.shared_clusters import MOST_VARIANCE, variance_at


def with_shared_frailty(model: FittedModel, share: float) -> FittedModel:
    """Put the variance, and its errors, on their own scale."""
    settings, (variance, slope, _) = model.settings, variance_at(share)
    name, word = show(model.schema.roles.cluster_col), settings.frailty.parameter_word
    if settings.frailty_variance is not None:
        variance = settings.frailty_variance
    elif variance == MOST_VARIANCE:
        most = settings.frailty.parameter(MOST_VARIANCE)
        warn(
            f"The shared frailty's {word} is at its bound of {most:.3g}: members of a cluster in "
            f"column {name} have almost the same outcome. Look for copied rows, or for clusters "
            "that were defined by the outcome."
        )
    elif model.n_clusters < FEW_CLUSTERS:
        narrow = (
            " Confidence intervals are too narrow for it, for curves, for covariates that are "
            "constant within clusters, and for any whose effect varies between clusters. Fit with "
            "small_sample=True."
        )
        warn(
            f"Column {name} has only {model.n_clusters} clusters. With so few, the frailty's "
            f"{word} tends to be underestimated.{narrow * (not settings.small_sample)}"
        )
    elif (share_lost := _share_lost_to_strata(model)) > (0.5 / model.n_clusters) ** 0.5:
        warn(
            f"The clusters of column {name} lie inside the strata, each of whose baselines absorbs "
            f"a part of their spread. The frailty's {word} is then up to {share_lost:.0%} too "
            "small, and its confidence interval may miss. Merge the strata, or leave them out so "
            "that the frailty describes their differences too."
        )
    units = np.append(np.ones(len(model.coef)), slope)
    covariance = model.covariance * np.outer(units, units)
    return replace(
        model, frailty=replace(settings.frailty, variance=variance), covariance=covariance
    )


def _share_lost_to_strata(model: FittedModel) -> float:
    """Return the variance's relative bias. Half of its standard error is at least sqrt(0.5 / K)."""
    rows, n_strata = model.data("A fit"), len(model.schema.strata_labels)
    if n_strata == 1:
        return 0.0
    nested = rows.clusters_in_strata(n_strata).sum() == rows.n_clusters
    return (n_strata - 1) / rows.n_clusters if nested else 0.0
