"""The warning of model-based standard errors that the spread between clusters contradicts."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.special import chdtrc

from marginal_frailty.arrays import Bools, sum_by
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.sandwich import Sandwich
from marginal_frailty.estimation.variance.scores import cluster_information_along
from marginal_frailty.messages import listing

# With errors this much too small, a 95% interval covers 92.5%.
_TOO_SMALL = 1.1
# benchmarks/studies/wrong_frailty.py counts the false alarms and the misses at these levels.
_LEVEL = 0.05
_ROUGH = 0.03  # the error of a solve that only counts the clusters behind a coefficient
_MOSTLY_BETWEEN = 0.9  # of a covariate's variance


def narrow_errors(model: FittedModel, sandwich: Sandwich) -> Iterator[str]:
    """Name the coefficients whose sandwich errors are larger by more than chance would explain."""
    if sandwich.robust or not sandwich.keeps_scores or not model.converged:
        return
    p = len(model.coef)
    own, spread = sandwich.inverse_information.diagonal()[:p], (sandwich.influence[:p] ** 2).sum(1)
    ratios = np.divide(spread, own, out=np.zeros(p), where=own > 0)
    if not (suspect := ratios > _TOO_SMALL**2).any():
        return
    narrow, information = np.zeros(p, dtype=bool), sandwich.information
    for index in np.flatnonzero(suspect).tolist():
        unit = np.eye(1, information.objective.size, index)[0]
        x = information.solve(unit, sandwich.face, _ROUGH).x
        shares = cluster_information_along(information.evaluation, x[None]).ravel()
        clusters = shares.sum() ** 2 / (shares @ shares)
        narrow[index] = chdtrc(clusters, ratios[index] * clusters) < _LEVEL / p
    # A few outlying clusters leave that test little power, and the frailties themselves show more.
    if (in_doubt := suspect & ~narrow).any():
        in_doubt &= _varies_between_clusters(model.data("A fit").whole)
    if in_doubt.any() and model.kind.doubts_distribution(model, _LEVEL):
        narrow |= in_doubt
    if narrow.any():
        yield (
            f"The clusters differ more than this model allows: for "
            f"{listing(compress(model.schema.design.names, narrow))}, the sandwich's standard "
            f"error is up to {np.sqrt(ratios[narrow].max()):.2f} times the one reported, so the "
            "confidence interval is too narrow. That happens when an effect varies between "
            "clusters, or the frailties have another distribution. Fit with "
            f"{model.kind.to_small_sample}."
        )


def _varies_between_clusters(rows: Observations) -> Bools:
    sizes = np.bincount(rows.cluster)
    centred = (z - z.mean() for z in rows.covariates)
    return np.array(
        [(sum_by(rows.cluster, z, 0) ** 2 / sizes).sum() > _MOSTLY_BETWEEN * z @ z for z in centred]
    )
