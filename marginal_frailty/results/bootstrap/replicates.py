"""The cluster bootstrap."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from lifelines.exceptions import ConvergenceError
from tqdm import tqdm

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import silenced, warn
from marginal_frailty.results.bootstrap.resample import Resample
from marginal_frailty.threads import serial_blas

_REPLICATES_PER_ROUND = 16  # for each worker

Estimate = Callable[[list[Resample]], Floats]


@dataclass(frozen=True)
class BootstrapResult:
    """The replicates of a cluster bootstrap.

    For competing risks, all but a ``statistic`` are labelled by cause first, and
    ``frailty_variance`` has a column for each cause.

    Attributes
    ----------
    params : DataFrame
        The coefficients, or the ``statistic``, with a row per replicate. A failed replicate is NaN.
    rho : DataFrame
        The correlation parameters, likewise.
    summary : DataFrame
        For each of those: the estimate as ``coef``, its bootstrap error and a percentile interval.
    correlation_summary : DataFrame
        The same for each correlation parameter.
    failures : dict
        How many replicates failed, by cause.
    frailty_variance : Series
        The frailties' variance in each replicate. It is None for a stable frailty, which has none.
    frailty_summary : DataFrame
        Its estimate, bootstrap standard error and percentile interval. For a stable frailty, those
        of Kendall's tau.
    """

    params: pd.DataFrame
    rho: pd.DataFrame
    summary: pd.DataFrame
    correlation_summary: pd.DataFrame
    failures: dict[str, int]
    frailty_variance: pd.Series | pd.DataFrame | None = None
    frailty_summary: pd.DataFrame | None = None

    @property
    def n_failed(self) -> int:
        """The number of replicates that failed."""
        return sum(self.failures.values())


@serial_blas
def _replicate(
    models: Sequence[FittedModel], estimate: Estimate, seed: np.random.SeedSequence
) -> Floats | str:
    """Return the estimates from a resample, or why there are none."""
    # The models have the same clusters, so the same seed draws the same rows for each.
    samples = [Resample.draw(model, np.random.default_rng(seed)) for model in models]
    try:
        with silenced():  # the fit itself has warned of the same labels
            return estimate(samples)
    except (ConvergenceError, ValueError) as error:
        return str(error)


def _run(
    replicate: Callable[[np.random.SeedSequence], Floats | str],
    seeds: list[np.random.SeedSequence],
    n_jobs: int | None,
) -> Iterator[Floats | str]:
    """Yield the replicates in order as they finish, on whichever joblib backend is active."""
    try:
        parallel, step = Parallel(n_jobs=n_jobs, return_as="generator"), len(seeds)
    except ValueError:
        # A backend such as "multiprocessing" returns only whole lists, so progress comes in rounds.
        parallel, step = Parallel(n_jobs=n_jobs), _REPLICATES_PER_ROUND * effective_n_jobs(n_jobs)
    with parallel:
        for start in range(0, len(seeds), step):
            yield from parallel(delayed(replicate)(s) for s in seeds[start : start + step])


def bootstrap_replicates(
    models: Sequence[FittedModel],
    estimate: Estimate,
    width: int,
    n_replicates: int,
    seed: int | None,
    n_jobs: int | None,
    *,
    show_progress: bool,
) -> tuple[Floats, dict[str, int]]:
    """Return a row of ``width`` estimates for each replicate, and the failures by cause."""
    # Each replicate has its own seed, so the result does not depend on who computes it.
    seeds = np.random.SeedSequence(seed).spawn(n_replicates)
    results = _run(partial(_replicate, models, estimate), seeds, n_jobs)
    draws = np.full((n_replicates, width), np.nan)
    failures: Counter[str] = Counter()
    progress = tqdm(results, "Bootstrap", n_replicates, disable=not show_progress)
    for index, result in enumerate(progress):
        if isinstance(result, str):
            failures[result] += 1
        else:
            draws[index] = result
    if failures:
        message = (
            f"{failures.total()} of {n_replicates} bootstrap replicates failed, mostly because: "
            f"{failures.most_common(1)[0][0]}"
        )
        if failures.total() > n_replicates - 2:
            raise ConvergenceError(message)
        warn(f"{message} The summary rests on the others, and may understate the uncertainty.")
    return draws, dict(failures)
