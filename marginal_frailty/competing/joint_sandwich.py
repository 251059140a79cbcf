"""Standard errors of functions of several fits to the same clusters."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.analysis import Analysis
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.variance.sandwich import solve_exactly
from marginal_frailty.threads import ordered_map

_NEW_DIRECTION, _MOST_DIRECTIONS, _MOST_KEPT = 1e-8, 1_000, 10_000_000


def baseline_slopes(analysis: Analysis, stratum: int, times: Floats) -> sparse.coo_array:
    """Return the slopes of ``log Lambda`` at some times in the baseline's parameters."""
    found = analysis.model.baseline.sensitivity(stratum, times)
    rows, q = np.flatnonzero(found.value > 0), found.slopes.shape[1]
    places = rows.repeat(q), (q * found.block[rows, None] + np.arange(q)).ravel()
    shape = len(times), analysis.problem.objective.basis.size
    return sparse.coo_array((found.slopes[rows].ravel(), places), shape)


def n_shifts(model: FittedModel) -> int:
    """Count the slopes before the baseline's: in the coefficients and the strata's levels."""
    return len(model.coef) + len(model.schema.strata_labels)


def n_slopes(analysis: Analysis) -> int:
    """Count the slopes of a function of one fit."""
    return n_shifts(analysis.model) + analysis.problem.objective.basis.size


class _Span:
    """A costly linear map, which is applied only to directions that it has not yet seen.

    The slopes of many subjects' curves span few directions, so most of them need no solve. Slopes
    must be free of the user's units, or a large one would hide the others' directions.
    """

    def __init__(self, apply: Callable[[Floats], Floats], size: int, width: int, threads: int):
        self._map = partial(ordered_map, apply, threads=threads)
        self._room = min(_MOST_DIRECTIONS, _MOST_KEPT // (size + width))
        self._directions, self._images = np.empty((0, size)), np.empty((0, width))

    def _apply(self, rows: Floats) -> Floats:
        return np.reshape([*self._map(rows)], (len(rows), self._images.shape[1]))

    def _outside(self, rows: Floats) -> Floats:
        return np.asarray(rows - (rows @ self._directions.T) @ self._directions)

    def __call__(self, rows: Floats) -> Floats:
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        rest = self._outside(rows / np.where(lengths > 0, lengths, 1.0))
        new = np.linalg.norm(rest, axis=1) > _NEW_DIRECTION
        if 0 < new.sum() <= self._room - len(self._directions):
            _, sizes, directions = np.linalg.svd(rest[new], full_matrices=False)
            directions = self._outside(directions[sizes > _NEW_DIRECTION / 2.0])
            self._directions = np.vstack([self._directions, directions])
            self._images = np.vstack([self._images, self._apply(directions)])
            new[:] = False
        images = (rows @ self._directions.T) @ self._images
        images[new] = self._apply(rows[new])
        return np.asarray(images)


def _without_units(analysis: Analysis, slopes: Floats) -> Floats:
    """Return (functions, slopes) with those in the coefficients per spread of the covariate."""
    scale = analysis.problem.scale
    return slopes / np.append(scale, np.ones(slopes.shape[1] - len(scale)))


def _in_solver_units(analysis: Analysis, slopes: Floats) -> Floats:
    in_coef = slopes[: len(analysis.model.coef)] * analysis.problem.scale
    return analysis.slopes(in_coef, slopes[n_shifts(analysis.model) :])


def _influence(analysis: Analysis, slopes: Floats) -> Floats:
    return np.asarray(analysis.influence(_in_solver_units(analysis, slopes)))


def _covariance(analysis: Analysis, slopes: Floats) -> Floats:
    """Return the inverse information times ``slopes``, laid out as they are."""
    problem, sandwich = analysis.problem, analysis.sandwich
    x = solve_exactly(sandwich.information, _in_solver_units(analysis, slopes), sandwich.face)
    x = analysis.evaluation.push_parameters(x)
    levels = np.zeros(len(analysis.model.schema.strata_labels))
    parts = x[: len(problem.scale)], levels, x[problem.objective.n_border :]
    return np.concatenate(parts) / problem.weight_scale


class Errors:
    """Adds each cluster's influences through all the causes, and then squares them.

    With ``by_information`` the causes' likelihoods are trusted instead. They are factors of one
    likelihood, so their variances add.
    """

    def __init__(self, analyses: Sequence[Analysis], *, by_information: bool) -> None:
        first = analyses[0].observations
        self.analyses, self._by_information = analyses, by_information
        widths = [n_slopes(x) if by_information else first.n_clusters for x in analyses]
        apply = _covariance if by_information else _influence
        self._spans = [
            _Span(partial(apply, x), n_slopes(x), width, x.problem.objective.threads)
            for x, width in zip(analyses, widths, strict=True)
        ]
        self._ends = np.cumsum(widths)

    def linearise(self, slopes: Sequence[Floats]) -> tuple[Floats, Floats, Floats]:
        """Turn each cause's (functions, slopes) into the arguments of `describe`.

        Those are linear in the slopes. What the sample itself adds may be appended to the last two.
        """
        pairs = zip(self.analyses, slopes, strict=True)
        shifts = np.hstack([own[:, : n_shifts(analysis.model)] for analysis, own in pairs])
        slopes = list(map(_without_units, self.analyses, slopes))
        right = np.hstack([span(own) for span, own in zip(self._spans, slopes, strict=True)])
        return shifts, np.hstack(slopes) if self._by_information else right, right

    def describe(self, shifts: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Return standard errors and degrees of freedom. NaN if they rest on one cluster."""
        lefts, rights = (np.split(each, self._ends, axis=1) for each in (left, right))
        parts = np.array([np.einsum("fc,fc->f", *x) for x in zip(lefts, rights, strict=True)])
        variance = parts.sum(axis=0)
        if not self._by_information:
            variance = np.square(sum(each for each in lefts if each.size)).sum(axis=1)
        df = self._degrees_of_freedom(shifts, parts[:-1])
        return np.where(np.isnan(df), np.nan, np.sqrt(np.maximum(variance, 0.0))), df

    def _degrees_of_freedom(self, shifts: Floats, parts: Floats) -> Floats:
        """Return the harmonic mean of the causes' own, weighted by their parts of the variance."""
        models, inverse = [each.model for each in self.analyses], np.zeros(len(shifts))
        blocks = np.split(
            shifts.T, np.cumsum([n_shifts(model) for model in models[:-1]], dtype=int)
        )
        for model, own, part in zip(models, blocks, parts, strict=True):
            if (used := own.any(axis=0) & (part > 0)).any():
                in_coef, in_level = np.split(own[:, used], [len(model.coef)])
                inverse[used] += part[used] / model.effective_clusters.contrast_df(
                    in_coef, in_level
                )
        df = np.full(len(shifts), np.inf)
        return np.asarray(np.divide(parts.sum(axis=0), inverse, out=df, where=inverse != 0))
