"""Clustered survival data drawn from the model."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from marginal_frailty.arrays import Floats, Ints, ranges
from marginal_frailty.correlation.dependence import Dependence, as_structure, describe, read_rho
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.correlation.structures import AR1, ByGroup, Exchangeable
from marginal_frailty.data.columns import read_numbers
from marginal_frailty.data.frames import as_frame, get_column, is_frame, select
from marginal_frailty.data.outcomes.censoring_times import as_times, censoring_times
from marginal_frailty.data.reading import read_clusters
from marginal_frailty.messages import is_number, listing, require_count, show
from marginal_frailty.model.clusters.draws import pairs_to_describe
from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model.distributions.catalogue import as_distribution
from marginal_frailty.model.frailty import Frailty
from marginal_frailty.model.margin import ODDS, as_margin


def simulate(
    clusters: int | pd.DataFrame = 200,
    *,
    cluster_size: int | Sequence[int] | None = None,
    coef: Mapping[Any, float] | None = None,
    corr: str | Structure = "exchangeable",
    rho: float | Mapping[Any, float] | None = None,
    cluster_col: Hashable = "cluster",
    order_col: Hashable | None = None,
    inverse_baseline: Callable[[Floats], Floats] | None = None,
    censoring: ArrayLike | Callable[[np.random.Generator, int], Floats] | None = 3.64,
    follow_up: float = 10.0,
    return_frailty: bool = False,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    margins: str | float | None = None,
    frailty_variance: float | None = None,
    shared_frailty: str | None = None,
    kendall_tau: float | None = None,
) -> pd.DataFrame:
    """Draw clustered, right-censored times from correlated gamma frailties, or a shared one.

    The defaults are the design of Zhang and Chan's simulation study, with about 40% censored;
    ``censoring=0.59`` gives their 75%. They do not state the baseline, so ours is a reconstruction.

    Parameters
    ----------
    clusters : int or DataFrame, default 200
        The number of clusters. Or a row per member, with ``cluster_col``, your own covariates and
        the columns that ``corr`` reads.
    cluster_size : int or sequence of int, default (5, 6, 7)
        With a number of clusters, the sizes to draw from with equal chances.
    coef : mapping, default {"z1": 1.2, "z2": 2.5}
        The coefficient of each numeric column: a log odds ratio, or a log hazard ratio under
        ``margins="hazards"``. Unless you supply them, ``z1`` is normal with variance 0.5, and
        ``z2`` is ``0.2 z1 + Bernoulli(0.3) - 0.3``.
    corr : {"exchangeable", "ar1", "independence"} or Structure, default "exchangeable"
        The correlation structure of the frailties. Spatial, kinship, unstructured and your own
        structures take clusters of up to 5,000 members, and 50 million pairs in all.
    rho : float or mapping, default 0.5
        The correlation, or one for each of the structure's parameters by label.
    cluster_col : hashable, default "cluster"
        The column of cluster labels.
    order_col : hashable, optional
        Positions for ``"ar1"``; by default the order of rows. With a number of clusters, this
        column is made and holds 0, 1, 2 and so on.
    inverse_baseline : callable, optional
        Maps the baseline to time. That is the failure odds at zero covariates, or the cumulative
        hazard under ``margins="hazards"``; by default ``2/3 * t ** 1.5``.
    censoring : float, array-like, callable or None, default 3.64
        The mean of exponential censoring times, or a time for each row, or ``censoring(rng, n)`` to
        draw your own, or None for no random censoring. A Series is matched to the rows by label.
    follow_up : float, default 10.0
        Everyone still at risk is censored at this time. It may be ``np.inf``.
    return_frailty : bool, default False
        Add each member's frailty as the column ``frailty``.
    seed : int, SeedSequence or Generator, optional
        Makes the draw reproducible.
    margins : {"odds", "hazards"} or float, default "odds"
        The marginal model, as in `MarginalFrailtyFitter`.
    frailty_variance : float, default 1.0
        From 0, which is independence, to 100. The paper's exponential frailties have 1. The margins
        do not depend on it. Some kinship, spatial and unstructured clusters of more than two are
        only known to exist if 2 over the variance is a whole number; others are refused by name.
    shared_frailty : {"gamma", "inverse-gaussian", "lognormal", "stable"}, optional
        Draw from the model of `SharedFrailtyFitter` instead, with one frailty for each cluster.
        ``coef`` then holds log hazard ratios within a cluster, and the baseline is the cumulative
        hazard at frailty 1. ``frailty_variance`` is that of the lognormal's logarithm. ``corr``,
        ``rho`` and ``margins`` are refused.
    kendall_tau : float, optional
        For ``shared_frailty="stable"``, which has no variance and needs this, from 0 to 0.98.

    Returns
    -------
    DataFrame
        The members, with the new columns ``time`` and ``event``.

    Examples
    --------
    >>> simulate(100, corr="ar1", rho=0.7, seed=1).columns.tolist()
    ['cluster', 'z1', 'z2', 'time', 'event']
    """
    rng = np.random.default_rng(seed)
    structure = as_structure(corr, order_col)
    if structure is None and rho is not None:
        raise ValueError("rho cannot be combined with corr='independence'.")
    if not follow_up > 0:
        raise ValueError(f"follow_up must be positive, not {show(follow_up)}.")
    margin = as_margin("odds" if margins is None else margins)
    family = _family(shared_frailty, frailty_variance, kendall_tau)
    if shared_frailty is not None:
        _refuse_beside_shared(
            corr=None if corr == "exchangeable" else corr, rho=rho, margins=margins
        )
    df = _members(clusters, cluster_size, cluster_col, order_col, rng)
    n = len(df)
    if taken := [name for name in ["time", "event", *["frailty"] * return_frailty] if name in df]:
        raise ValueError(f"clusters already has the column {listing(taken)}. Drop or rename it.")

    coef = {"z1": 1.2, "z2": 2.5} if coef is None else coef
    z1 = rng.normal(0.0, np.sqrt(0.5), n)
    drawn = {"z1": z1, "z2": 0.2 * z1 + (rng.random(n) < 0.3) - 0.3}
    predictor = np.zeros(n)
    for name, value in coef.items():
        if not np.isfinite(value):
            raise ValueError(f"coef[{show(name)}] must be finite, not {show(value)}.")
        if name in drawn and name not in df:
            df[name] = drawn[name]
        predictor += value * read_numbers(get_column(df, name, "coef"))

    cluster, labels = read_clusters(df, cluster_col)
    members, dependence = pd.DataFrame(), None
    if structure is not None and len(labels) < n:
        members = select(df, structure.columns, "correlation structure").set_axis(labels[cluster])
        dependence = _dependence(structure, 0.5 if rho is None else rho, members, cluster)
    frailty, shock, hazard = family.draw(dependence, members, cluster, rng)
    # The paper's frailties multiply the hazard as a shared one does. For them the two formulas
    # agree but for round-off, and this one lets a seed keep its data to the last digit.
    if shared_frailty is not None or (margin == ODDS and family.variance == 1):
        with np.errstate(over="ignore", divide="ignore"):
            u = shock / (frailty * np.exp(predictor))
    else:
        with np.errstate(over="ignore"):
            u = margin.exposure(hazard) / np.exp(predictor)
    failure = (1.5 * u) ** (2 / 3) if inverse_baseline is None else inverse_baseline(u)
    limit = np.minimum(censoring_times(censoring, rng, df.index), follow_up)
    df["time"] = np.minimum(as_times(failure, n, "inverse_baseline must return"), limit)
    df["event"] = (failure <= limit).astype(np.int64)
    if return_frailty:
        df["frailty"] = frailty
    return df


def _family(shared_frailty: Any, variance: Any, tau: Any) -> Frailty:
    """Return the frailties, with the spread that the one argument which suits them gives."""
    family = (
        Gamma(1.0) if shared_frailty is None else as_distribution("shared_frailty", shared_frailty)
    )
    if family.has_moments and tau is not None:
        raise ValueError(
            "kendall_tau needs shared_frailty='stable'. Give other frailties a frailty_variance."
        )
    if not family.has_moments and (variance is not None or tau is None):
        raise ValueError(
            f"shared_frailty={shared_frailty!r} has no variance, so it needs a kendall_tau, and "
            "cannot be combined with frailty_variance."
        )
    name, value, most = "frailty_variance", 1.0 if variance is None else variance, 100.0
    if tau is not None:
        name, value, most = "kendall_tau", tau, 0.98
    if not is_number(value) or not 0 <= value <= most:
        raise ValueError(f"{name} must be a number in [0, {most:g}], not {show(value)}.")
    return family.with_parameter(float(value))


def _refuse_beside_shared(**arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(
                f"shared_frailty cannot be combined with {name}: the whole cluster has one "
                "frailty, whose distribution decides the dependence and the margins."
            )


def _members(
    clusters: Any, size: Any, cluster_col: Hashable, order_col: Hashable, rng: np.random.Generator
) -> pd.DataFrame:
    if is_frame(clusters):
        if size is not None:
            raise ValueError("cluster_size cannot be combined with a DataFrame of clusters.")
        return as_frame(clusters, "clusters").copy()
    require_count("clusters", clusters)
    choices = np.atleast_1d((5, 6, 7) if size is None else size)
    for choice in choices:
        require_count("cluster_size", choice)
    sizes = rng.choice(choices, clusters)
    df = pd.DataFrame({cluster_col: np.repeat(np.arange(clusters), sizes)})
    if order_col is not None:
        df[order_col] = ranges(np.zeros_like(sizes), sizes)
    return df


def _dependence(structure: Structure, rho: Any, members: pd.DataFrame, cluster: Ints) -> Dependence:
    if isinstance(structure, AR1):
        labels: list[Hashable] = ["ar1"]
        return Dependence(structure, labels, read_rho(rho, labels, decreasing=False))
    if isinstance(structure, Exchangeable | ByGroup):
        pairs: tuple[Ints, Ints] = (np.arange(len(cluster)), np.arange(len(cluster)))
    else:
        pairs = pairs_to_describe(structure, members, cluster)
    described = describe(structure, members, *pairs)
    values = read_rho(rho, described.labels, decreasing=described.decreasing)
    return Dependence(structure, described.labels, values)
