"""Bell and McCaffrey's degrees of freedom, from the clusters that weigh most in a linear model.

Coordinates are whitened, so that the information is the identity. Cluster i holds the part F_i of
it, and its score has the covariance S_i. Both are kept on the axes of F_i.
"""

from dataclasses import dataclass, replace

import numpy as np

from marginal_frailty.arrays import Floats, Ints

# Beyond this leverage the fit passes through the cluster, and its residual shows nothing.
ALONE = 0.98
_BATCH = 2_000_000  # numbers in the largest temporary array
_MOST_SUMMED = 30  # coordinates; the sums take their number to the fourth power


@dataclass(frozen=True)
class Leverages:
    """The axes of some clusters, cluster after cluster. The other clusters are pooled."""

    starts: Ints  # (K,) each cluster's first axis
    axes: Floats  # (J, q) unit vectors
    leverage: Floats  # (J,) the eigenvalues of F_i
    own: Floats  # (J,) the score's variance from members on their own
    shared: Floats  # (J,) the score's loading on what the members share
    total: Floats  # (q, q) the sum of S_i over all clusters
    n_pooled: float  # the effective number of the other clusters

    def _sum(self, by_axis: Floats) -> Floats:
        """Add up the last dimension within clusters."""
        return np.add.reduceat(by_axis, self.starts, axis=-1) if len(self.starts) else by_axis

    def _covariance(self, one: Floats, other: Floats) -> Floats:
        """Return ``one' S_i other`` for each cluster, from coordinates on the axes."""
        shared = self._sum(one * self.shared) * self._sum(other * self.shared)
        return self._sum(one * other * self.own) + shared

    def variance(self, contrasts: Floats) -> Floats:
        """Return the variance of each of (..., q) contrasts."""
        return _quadratic(contrasts, self.total)

    def lost(self, contrasts: Floats) -> Floats:
        """Return, for each cluster, about how much variance the plain sandwich misses."""
        along = contrasts @ self.axes.T
        return self._covariance(along, along * self.leverage)

    def hidden(self, contrasts: Floats) -> Floats:
        """Return, for each cluster, the variance along the axes that it has to itself."""
        along = contrasts @ self.axes.T * (self.leverage > ALONE)
        return self._covariance(along, along)

    def degrees_of_freedom(self, contrasts: Floats, apart: Floats, n_apart: Floats) -> Floats:
        """Match a Wishart distribution to the corrected sandwich of each of (N, k, q) contrasts.

        A single contrast may have a further variance ``apart``, on ``n_apart`` degrees of freedom.
        """
        size = contrasts[:1].size * max(len(self.leverage), contrasts.shape[2])
        step, result = max(_BATCH // max(size, 1), 1), np.empty(len(contrasts))
        for start in range(0, len(contrasts), step):
            some = slice(start, start + step)
            result[some] = self._match(contrasts[some], apart[some], n_apart[some])
        return result

    def _residuals(self, contrasts: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the pooled clusters' covariance, and the others' direct, left and right factors.

        The corrected residual scores of clusters i and j have the covariance left_i right_j', plus
        direct_i if i = j. Each of those three is (N, K, k, ...).
        """
        along = contrasts @ self.axes.T
        pooled = contrasts @ self.total @ _flip(contrasts) - self._among(along).sum(axis=1)
        corrected = along / np.sqrt(1.0 - np.minimum(self.leverage, ALONE))
        f, s = self._vectors(corrected)
        left, right = np.concatenate([f @ self.total - s, -f], -1), np.concatenate([f, s], -1)
        return pooled, self._among(corrected), left, right

    def _match(self, contrasts: Floats, apart: Floats, n_apart: Floats) -> Floats:
        k, (pooled, direct, left, right) = contrasts.shape[1], self._residuals(contrasts)
        low_rank = left @ _flip(right)
        unit = _whitener((direct + low_rank).sum(axis=1) + pooled, contrasts, apart)
        pooled, each = unit @ pooled @ _flip(unit), unit[:, None]
        left, right = each @ left, each @ right
        direct, low_rank = each @ direct @ _flip(each), each @ low_rank @ _flip(each)

        spread = (_spread(direct + low_rank) - _spread(low_rank)).sum(axis=1)
        spread += _spread(pooled) / self.n_pooled
        # Between clusters, a sum of squares bounds the trace of the square; for k = 1 they agree.
        n, clusters, _, width = left.shape
        squares = _squared_products(left, right, (n, clusters * k, width))
        traces = _squared_products(left, right, (n, clusters, k * width)) if k > 1 else squares
        return _wishart_df(spread + squares + traces, unit, apart, n_apart)

    def summed(self, *, with_df: bool) -> "Moments":
        """Add up over the clusters, so that nothing of any one of them is left."""
        q, own_axes = len(self.total), self.axes.T * (self.leverage > ALONE)
        if not q:
            return Moments(*np.empty((4, 0, 0)))
        moments = Moments(self.total, self._among(own_axes[None])[0].sum(axis=0), None, None)
        if not with_df or q > _MOST_SUMMED:
            return moments
        pooled, direct, left, right = (each[0] for each in self._residuals(np.eye(q)[None]))
        low_rank = left @ _flip(right)
        fourth = np.einsum("awcv,bwdv->abcd", _outer(left), _outer(right), optimize=True)
        fourth += (
            _outer(direct + low_rank) - _outer(low_rank) + _outer(pooled[None]) / self.n_pooled
        )
        fourth = (fourth + fourth.swapaxes(1, 2)).reshape(q * q, q * q)
        return replace(moments, mean=(direct + low_rank).sum(axis=0) + pooled, fourth=fourth)

    def _among(self, along: Floats) -> Floats:
        """Return S_i between (N, k, J) vectors on the axes, as (N, K, k, k)."""
        columns = [self._covariance(along, x[:, None]) for x in along.swapaxes(0, 1)]
        return np.stack(columns, -1).swapaxes(1, 2)

    def _vectors(self, along: Floats) -> tuple[Floats, Floats]:
        """Return F_i and S_i times (N, k, J) vectors on the axes, each as (N, K, k, q)."""
        sizes = np.diff(self.starts, append=len(self.leverage))
        common = np.repeat(self._sum(along * self.shared), sizes, axis=-1)
        f, s = (
            np.stack([_flip(self._sum(x[:, None] * self.axes.T)) for x in each.swapaxes(0, 1)], 2)
            for each in (along * self.leverage, along * self.own + common * self.shared)
        )
        return f, s


@dataclass(frozen=True)
class Moments:
    """What is left of `Leverages` without the data: sums over clusters, with the same answers."""

    total: Floats  # (q, q)
    alone: Floats  # (q, q) the variance along the axes that any cluster has to itself
    mean: Floats | None  # (q, q) of the corrected sandwich
    fourth: Floats | None  # (q * q, q * q) its spread, as a quadratic form in the contrasts' metric

    def variance(self, contrasts: Floats) -> Floats:
        return _quadratic(contrasts, self.total)

    def hidden(self, contrasts: Floats) -> Floats:
        return _quadratic(contrasts, self.alone)[..., None]

    def degrees_of_freedom(self, contrasts: Floats, apart: Floats, n_apart: Floats) -> Floats:
        if self.mean is None or self.fourth is None:
            raise ValueError(
                f"With small_sample=True and over {_MOST_SUMMED} coefficients and small strata, "
                "the degrees of freedom of curves, contrasts and joint tests need each cluster's "
                "covariates, which remove_data() dropped. Fit again."
            )
        unit = _whitener(contrasts @ self.mean @ _flip(contrasts), contrasts, apart)
        whitened, spread = unit @ contrasts, np.empty(len(contrasts))
        for start in range(0, len(contrasts), step := _BATCH // max(len(self.fourth), 1)):
            some = whitened[start : start + step]
            metric = (_flip(some) @ some).reshape(len(some), len(self.fourth))
            spread[start : start + step] = _quadratic(metric, self.fourth)
        return _wishart_df(spread, unit, apart, n_apart)


def _whitener(mean: Floats, contrasts: Floats, apart: Floats) -> Floats:
    """Return the (N, k, k) maps under which the sandwich of the contrasts has the mean I."""
    values, axes = np.linalg.eigh(mean + apart[:, None, None])
    least = 1e-14 * (contrasts**2).sum(axis=(1, 2)) + 1e-300  # if a penalty alone decides
    return np.asarray(_flip(axes) / np.sqrt(np.maximum(values, least[:, None]))[..., None])


def _wishart_df(spread: Floats, unit: Floats, apart: Floats, n_apart: Floats) -> Floats:
    """Return the degrees of freedom at which a whitened sandwich's entries have this spread."""
    k, spread = unit.shape[1], spread + 2.0 * (apart * unit[:, 0, 0] ** 2) ** 2 / n_apart
    return np.asarray(k * (k + 1) / np.maximum(spread, 1e-300))


def _quadratic(vectors: Floats, matrix: Floats) -> Floats:
    return np.asarray(((vectors @ matrix) * vectors).sum(axis=-1))


def _outer(matrices: Floats) -> Floats:
    """Add up each matrix's outer product with itself."""
    return np.tensordot(matrices, matrices, (0, 0))


def _flip(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _spread(covariance: Floats) -> Floats:
    """Return the summed variances of the entries of x x', for normal x with this covariance."""
    trace = np.trace(covariance, axis1=-2, axis2=-1)
    return np.asarray((covariance**2).sum(axis=(-2, -1)) + trace**2)


def _squared_products(left: Floats, right: Floats, shape: tuple[int, int, int]) -> Floats:
    """Return the sum of squares of ``left @ right'``, through the smaller of two products."""
    left, right = left.reshape(shape), right.reshape(shape)
    if shape[1] < shape[2]:
        return np.asarray(((left @ _flip(right)) ** 2).sum(axis=(1, 2)))
    return np.asarray(((_flip(left) @ left) * (_flip(right) @ right)).sum(axis=(1, 2)))
