"""Warnings of coefficients that rest on few clusters."""

from collections.abc import Iterator
from itertools import compress

from marginal_frailty.arrays import Bools
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.sandwich import Sandwich
from marginal_frailty.messages import listing, show

FEW_CLUSTERS = 30


def few_clusters(model: FittedModel, sandwich: Sandwich) -> Iterator[str]:
    """Name the coefficients whose sandwich errors are missing or too small."""
    if model.assessed is None:
        return
    effective_clusters, cluster_col = model.effective_clusters, model.schema.roles.cluster_col
    unit = "cluster" if cluster_col is not None else "subject" if model.n_start_stop_rows else "row"

    def names(chosen: Bools) -> str:
        return listing(compress(model.schema.design.names, chosen))

    if (decided := effective_clusters.decided & ~model.unbounded).any():
        yield (
            f"One {unit} alone decides the coefficient of {names(decided)}, as when it holds all "
            "of a level (the reference level too), of an interaction's cell or of the events, or "
            "an extreme value. The sandwich measures the spread between clusters and sees none "
            "here, so there is no standard error, interval or p-value. Merge levels, or drop or "
            "transform the covariate."
        )
    if model.settings.small_sample:
        return
    causes = []
    if cluster_col is not None and model.n_clusters < FEW_CLUSTERS:
        causes.append(f"Column {show(cluster_col)} holds only {model.n_clusters} clusters.")
    if (thin := effective_clusters.thin & ~model.unbounded).any():
        causes.append(
            f"The coefficient of {names(thin)} rests on few {unit}s: in effect as few as "
            f"{effective_clusters.clusters[thin].min():.0f} of the {model.n_clusters}. Rare "
            "levels, extreme values, unequal sizes or weights, and few events all do this."
        )
    if model.schema.roles.strata and (thin := effective_clusters.thin_strata).any():
        strata = listing(compress(model.schema.strata_labels, thin))
        causes.append(f"The curves of stratum {strata} rest on few {unit}s.")
    if causes:
        advice = "Such sandwich intervals are too narrow; fit with small_sample=True."
        yield (f"{' '.join(causes)} {advice}")


def singular_sandwich(fit: FitInputs) -> Iterator[str]:
    """Find too few clusters for any joint test."""
    n_clusters, n_coefficients = fit.rows.n_clusters, len(fit.rows.covariates)
    clustered = fit.schema.roles.cluster_col is not None
    if clustered and fit.settings.robust and n_clusters <= n_coefficients:
        yield (
            f"There are no more clusters ({n_clusters}) than coefficients ({n_coefficients}), so "
            "the sandwich is singular and joint tests are not valid. Use fewer covariates."
        )
