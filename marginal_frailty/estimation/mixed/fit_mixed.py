"""A fit with normal random effects from end to end."""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.kinship import Kinship
from marginal_frailty.data.groupings import Grouping, Memberships
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.convergence import print_step
from marginal_frailty.estimation.data_checks.checklist import warn_about_data
from marginal_frailty.estimation.data_checks.inputs import FitInputs
from marginal_frailty.estimation.data_checks.random_levels import distant_zeros, thin_levels
from marginal_frailty.estimation.fit import set_up_problem
from marginal_frailty.estimation.mixed import covariance_search as search
from marginal_frailty.estimation.mixed.laplace import Mode
from marginal_frailty.estimation.mixed.level_degrees import coefficient_degrees
from marginal_frailty.estimation.mixed.mixed_fit import LevelDegrees, MixedFit
from marginal_frailty.estimation.mixed.mixed_problem import MixedProblem, partial_likelihood
from marginal_frailty.estimation.mixed.random_refusals import check_groupings, check_identified
from marginal_frailty.estimation.mixed.slope_means import mean_weights
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.messages import listing, warn
from marginal_frailty.model.mixed.effect_layout import standardising_basis
from marginal_frailty.model.mixed.risk_sets import PartialLikelihood
from marginal_frailty.threads import serial_blas

_FIRST_SD = 0.4
_MOST_CANCELLATION = 1e8


@serial_blas
def fit_mixed(
    rows: Observations,
    schema: Schema,
    settings: Settings,
    groupings: list[Grouping],
    memberships: list[Memberships],
    kinship: Kinship | None,
    *,
    show_progress: bool = False,
) -> MixedFit:
    """Fit the model, or raise an error that says why it cannot be."""
    # 1. Build Cox's problem, add the random effects, and refuse or warn of unsuitable data.
    inputs = set_up_problem(rows, schema, settings, None)
    check_groupings(groupings, memberships, kinship)
    pairs = zip(groupings, memberships, strict=True)
    bases = [standardising_basis(own.values, each.blocks) for each, own in pairs]
    problem = MixedProblem.of(inputs.problem, groupings, memberships, bases, kinship)
    check_identified(problem, rows)
    warn_about_data(inputs)
    for message in distant_zeros(groupings, memberships):
        warn(message)

    # 2. Search for the covariances. Each value of the objective takes a search for the mode.
    laplace, mode = problem.laplace, _first_mode(problem, schema)
    start, to_roots = search.free_parameters(problem.blocks, mode.roots)
    summit = search.climb(
        laplace,
        to_roots,
        start,
        mode,
        tolerance=settings.precision,
        most_steps=settings.step_limit,
        report=partial(print_step, 1.0) if show_progress else None,
    )
    mode = laplace.solve(to_roots(summit.parameters), summit.mode.estimates, summit.mode.curvature)
    mode = search.settle_on_bounds(laplace, problem.blocks, mode)
    if not summit.converged:
        warn(
            f"The search for the variances did not converge in {summit.n_iter} steps. Simplify the "
            "random terms, or raise fit_options['max_steps'].",
            ConvergenceWarning,
        )

    # 3. Take the errors and the baseline, and warn of what the fit shows.
    degrees = coefficient_degrees(laplace.covariates, groupings, problem.rows)
    model = _estimates(inputs, problem, mode, summit, memberships)
    for message in thin_levels(model, degrees, related=kinship is not None):
        warn(message)
    if not settings.small_sample:
        return model
    plain = LevelDegrees(**vars(model.effective_clusters))
    return replace(model, assessed=replace(plain, df=degrees, most_df=np.inf))


def _first_mode(problem: MixedProblem, schema: Schema) -> Mode:
    """Solve at the starting covariances, unless the coefficients have no finite estimates.

    The random effects are penalised, so the coefficients run off just where Cox's own would.
    """
    laplace = problem.laplace
    z, ridge, coef = laplace.covariates, laplace.ridge, np.zeros(len(laplace.covariates))
    at, step = laplace.likelihood.at(coef @ z + laplace.offset), coef
    for _ in range(100 * bool(len(z))):
        gradient = z @ at.residuals - ridge * coef
        information = z @ np.array([at.information(x) for x in z]).T + np.diag(ridge)
        step = np.linalg.lstsq(information, gradient, None)[0]
        if gradient @ step < 1e-7:
            break
        for share in 0.5 ** np.arange(40):
            moved = coef + share * step
            found = laplace.likelihood.at(moved @ z + laplace.offset)
            if found.value - ridge @ moved**2 / 2 > at.value - ridge @ coef**2 / 2:
                coef, at = moved, found
                break
        else:
            break
    if (unbounded := np.abs(step) * np.ptp(z, axis=1) > 0.1).any():
        raise ConvergenceError(
            f"Covariate {listing(compress(schema.design.names, unbounded))} separates the outcome, "
            "as a level with no events does, or has an extreme value. Its coefficient runs off to "
            "infinity, and the random effects cannot be fitted beside it. Merge levels, drop it, "
            "or set a penalizer."
        )
    assert isinstance(at, PartialLikelihood)
    _require_digits(at)
    roots = [_FIRST_SD * np.eye(len(each.effects)) for each in problem.groupings]
    return laplace.solve(roots, np.append(coef, np.zeros(laplace.layout.size)))


def _require_digits(at: PartialLikelihood) -> None:
    """Refuse late entrants whose risks dwarf the risk sets from which they are subtracted."""
    basis = at.sets.basis
    to_come = basis.grid.at_risk(basis.slots[0], at.risk)
    if (to_come * at.jumps / basis.grid.events).max() > _MOST_CANCELLATION:
        raise ValueError(
            "The variances would be lost to round-off, since the linear predictor rises so far "
            "with time. Subtract from each covariate its trend in time, which changes no "
            "coefficient, and fit again."
        )


def _estimates(
    inputs: FitInputs,
    problem: MixedProblem,
    mode: Mode,
    summit: search.Summit,
    memberships: list[Memberships],
) -> MixedFit:
    """Put a solution in the user's units."""
    rows, cox, standardised = inputs.rows, problem.cox, problem.covariance(mode)
    covariance: Floats = standardised / cox.scale / cox.scale[:, None]
    shrunk = float(problem.laplace.ridge @ standardised.diagonal())
    return MixedFit(
        schema=inputs.schema,
        settings=inputs.settings,
        coef=problem.coef(mode),
        center=cox.center,
        dependence=None,
        rho=np.empty(0),
        baseline=problem.baseline(mode),
        covariance=covariance,
        unbounded=np.zeros(len(covariance), dtype=bool),
        log_likelihood=mode.value + partial_likelihood(mode).sets.profile_constant,
        true_likelihood=True,
        effective_parameters=len(covariance) - shrunk + len(summit.parameters),
        converged=summit.converged,
        n_iter=summit.n_iter,
        n_rows=rows.subjects.n_rows,
        n_events=float(rows.events.sum()),
        n_clusters=min(len(each.labels) for each in problem.groupings),
        observations=rows,
        n_start_stop_rows=0 if rows.start_stop is None else rows.n_rows,
        inverse_information=covariance,
        offset_center=cox.offset_center,
        stratum_ends=rows.stratum_ends(cox.n_strata),
        random=problem.random_effects(mode),
        memberships=memberships,
        slope_means=[mean_weights(rows.covariates, each.values) for each in memberships],
        integrated_partial=mode.value
        + float(problem.laplace.ridge @ mode.estimates[: len(covariance)] ** 2) / 2.0,
    )
