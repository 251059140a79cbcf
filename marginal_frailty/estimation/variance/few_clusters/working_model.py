"""A linear model that stands in for the fit, to tell how much each cluster matters.

A row's mass is its weight times its expected events. Its score has that variance, times the weight,
and the members of a cluster share a frailty.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_matrix

from marginal_frailty.arrays import Bools, Floats, Ints, offsets, ranges, sum_by
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import Contrasts
from marginal_frailty.estimation.variance.few_clusters.leverage import Leverages

# With 60% of members failing, this makes a correlation of about 0.25 between their scores.
_FRAILTY_COVARIANCE = 0.5
_INFORMATION_PER_EVENT = 0.5
_THIN_STRATUM, _MOST_INTERCEPTS = 100.0, 30
_LEAST_TO_SAMPLE, _SAMPLE_SIZE = 20_000, 100_000


@dataclass(frozen=True)
class Rows:
    """A design with standardised covariates, and weights whose mean is about one."""

    covariates: Floats  # (p, n)
    stratum: Ints
    cluster: Ints
    weights: Floats
    events: Bools
    share: Floats | float = 1.0  # of a subject's full follow-up; its start-stop rows add up
    ridge: Floats | float = 0.0  # the penalty's curvature in each coefficient
    penalised: bool = False  # by the ridge or the lasso

    @cached_property
    def n_strata(self) -> int:
        return int(self.stratum.max()) + 1

    @cached_property
    def n_clusters(self) -> int:
        return int(self.cluster.max()) + 1

    @cached_property
    def mass(self) -> Floats:
        followed = self.weights * self.share
        events, total = self._by_stratum(self.weights * self.events), self._by_stratum(followed)
        rate = events / np.maximum(total, 1e-300)
        return np.asarray(followed * (rate[self.stratum] if self.n_strata > 1 else rate))

    def _by_stratum(self, values: Floats) -> Floats:
        if self.n_strata == 1:
            return np.asarray(values.sum(keepdims=True))
        return sum_by(self.stratum, values, self.n_strata)

    def by_cluster(self, values: Floats) -> Floats:
        """Add up values by row within each cluster."""
        return sum_by(self.cluster, values, self.n_clusters)

    @cached_property
    def stratum_mass(self) -> Floats:
        return np.maximum(self._by_stratum(self.mass), 1e-300)

    @cached_property
    def means(self) -> Floats:
        """The covariates' means in each stratum, as (p, strata)."""
        if self.n_strata == 1:
            return np.asarray(self.covariates @ self.mass[:, None] / self.stratum_mass)
        sums = [self._by_stratum(row * self.mass) for row in self.covariates]
        return np.reshape(sums, (-1, self.n_strata)) / self.stratum_mass

    @cached_property
    def baselines(self) -> tuple[Floats, Floats]:
        """The variance of each stratum's level, and its effective number of clusters."""
        own = self.mass * self.weights
        if self.n_strata == 1:
            cells = self.by_cluster(own) + _FRAILTY_COVARIANCE * self.by_cluster(self.mass) ** 2
            total, squares = cells.sum(keepdims=True), np.array([cells @ cells])
        else:
            # One pass adds up both values in each cell, as the parts of a complex number.
            shape = self.n_clusters, self.n_strata
            table = csr_matrix((own + 1j * self.mass, (self.cluster, self.stratum)), shape)
            cells = table.data.real + _FRAILTY_COVARIANCE * table.data.imag**2
            total, squares = (sum_by(table.indices, x, self.n_strata) for x in (cells, cells**2))
        has_events = total > 0
        count = np.divide(total**2, squares, out=np.full(self.n_strata, np.inf), where=has_events)
        return total / self.stratum_mass / np.where(has_events, self.stratum_mass, 1.0), count

    def bound_on_shares(self, enough: float) -> float:
        """Bound any cluster's leverage, and its share of any coefficient's variance, cheaply.

        A sample of the rows has less information than all of them. The bound is tightened
        only if it is above ``enough``.
        """
        z, mass = self.covariates, self.mass
        if len(mass) < _LEAST_TO_SAMPLE or not len(z):
            return np.inf
        some = slice(None, None, len(mass) // _SAMPLE_SIZE | 1)  # odd, so as to meet both of a pair
        sample = (z[:, some] - self.means[:, self.stratum[some]]) * np.sqrt(mass[some])
        gram = sample @ sample.T
        least, lightest = np.linalg.eigvalsh(gram)[0], self.weights.min()
        if not least > 0:
            return np.inf
        reach = np.sqrt(np.einsum("pn,pn->n", z, z))
        reach += np.linalg.norm(self.means, axis=0)[self.stratum]
        leverage = self.by_cluster(mass * reach**2) / least
        own = leverage * self.weights.max() / lightest
        shared = leverage * _FRAILTY_COVARIANCE * self.by_cluster(mass) / lightest
        if own.max() < enough < (own + shared).max():
            # Large clusters add to the total variance too.
            centred = (row - mean[self.stratum] for row, mean in zip(z, self.means, strict=True))
            sums = np.array([self.by_cluster(row * mass) for row in centred])
            total = gram * lightest / _FRAILTY_COVARIANCE + sums @ sums.T
            shared = (np.linalg.solve(total, sums) * sums).sum(axis=0)
        return float((own + shared).max())


class WorkingModel:
    """The covariates, centred in strata, followed by an intercept for each stratum of few clusters.

    Any other stratum's level is taken as independent of the coefficients.
    """

    def __init__(self, rows: Rows) -> None:
        self.rows, (p, n) = rows, rows.covariates.shape
        thin = np.flatnonzero(rows.baselines[1] < _THIN_STRATUM)
        self.intercepts = thin if len(thin) <= _MOST_INTERCEPTS else thin[:0]
        self.design = np.empty((p + len(self.intercepts), n))
        means = rows.means if rows.n_strata == 1 else rows.means[:, rows.stratum]
        np.subtract(rows.covariates, means, out=self.design[:p])
        self.design[p:] = rows.stratum == self.intercepts[:, None]
        self.design *= np.sqrt(rows.mass)
        gram = self.design @ self.design.T
        diagonal = np.einsum("ii->i", gram)
        diagonal[:p] += rows.ridge / _INFORMATION_PER_EVENT
        diagonal += 1e-12 * diagonal + 1e-14  # the lasso allows collinear covariates
        lower = np.linalg.cholesky(gram)
        self.whiten = solve_triangular(lower, np.eye(len(gram)), lower=True, check_finite=False)
        self.design = self.whiten @ self.design

    @cached_property
    def traces(self) -> Floats:
        """Each cluster's leverage, summed over its axes."""
        return self.rows.by_cluster(np.einsum("qn,qn->n", self.design, self.design))

    def variance_shares(self) -> Floats:
        """Return each cluster's share of each column's variance, as (q, clusters)."""
        rows, root = self.rows, np.sqrt(_FRAILTY_COVARIANCE * self.rows.mass)
        shares = np.empty((len(self.design), rows.n_clusters))
        for share, loading in zip(shares, self.whiten.T @ self.design, strict=True):
            share[:] = rows.by_cluster(loading * root) ** 2
            share += rows.by_cluster(loading * loading * rows.weights)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        return shares

    def contrasts(self, chosen: Ints) -> Contrasts:
        """Decompose the chosen clusters, and pool the rest."""
        means, variance = self.rows.means, self.rows.baselines[0].copy()
        variance[self.intercepts] = 0.0
        slopes, levels = np.hsplit(self.whiten, [len(means)])
        return Contrasts(self._leverages(chosen), slopes, levels, self.intercepts, means, variance)

    def _leverages(self, chosen: Ints) -> Leverages:
        rows, q = self.rows, len(self.design)
        root = np.sqrt(_FRAILTY_COVARIANCE * rows.mass)
        common = np.array([rows.by_cluster(row * root) for row in self.design])
        common = common.reshape(q, rows.n_clusters)
        total = (self.design * rows.weights) @ self.design.T + common @ common.T
        rest = rows.by_cluster(np.einsum("qn,qn,n->n", self.design, self.design, rows.weights))
        rest += np.einsum("qm,qm->m", common, common)
        rest[chosen] = 0.0
        n_pooled = rest.sum() ** 2 / (rest @ rest) if rest @ rest > 0 else 1.0

        members = np.flatnonzero(np.isin(rows.cluster, chosen))
        members = members[np.argsort(rows.cluster[members], kind="stable")]
        sizes = np.unique(rows.cluster[members], return_counts=True)[1]
        ranks = np.minimum(sizes, q)
        firsts, starts = offsets(sizes), offsets(ranks)
        axes, (leverage, own, shared) = np.empty((starts[-1], q)), np.empty((3, starts[-1]))
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            block = members[firsts[alike, None] + np.arange(size)]
            u, values, v = np.linalg.svd(self.design.T[block], full_matrices=False)
            place, u = ranges(starts[alike], ranks[alike]), u * values[:, None]
            axes[place], leverage[place] = v.reshape(-1, q), values.ravel() ** 2
            own[place] = np.einsum("crj,cr->cj", u * u, rows.weights[block]).ravel()
            shared[place] = np.einsum("crj,cr->cj", u, root[block]).ravel()
        return Leverages(starts[:-1], axes, leverage, own, shared, total, float(n_pooled))
