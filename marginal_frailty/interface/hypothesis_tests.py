"""Hypothesis tests and the bootstrap."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult

from marginal_frailty.arrays import Floats
from marginal_frailty.inference import hypotheses
from marginal_frailty.inference.bootstrap import BootstrapResult, bootstrap_replicates
from marginal_frailty.interface.base import FitterState
from marginal_frailty.messages import require_count
from marginal_frailty.reporting import tables


def _as_result(test: hypotheses.Test) -> StatisticalResult:
    return StatisticalResult(
        test.p,
        test.statistic,
        test_name=test.name,
        null_distribution=test.distribution,
        degrees_freedom=test.df,
    )


class HypothesisTests(FitterState):
    """Tests of the coefficients and the correlations."""

    def wald_test(self, columns: Any = None) -> StatisticalResult:
        """Test that several coefficients are all zero, with `variance_matrix_`.

        Parameters
        ----------
        columns : label or list of labels, optional
            Names in `params_`; a categorical column stands for all its levels. By default, all.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        return _as_result(hypotheses.wald_test(self._model, self._coefficients(columns)))

    def log_likelihood_ratio_test(self, columns: Any = None) -> StatisticalResult:
        """Test that several coefficients are all zero, by fitting again without them.

        A composite likelihood ratio is not chi-squared, so it is rescaled with the sandwich, and
        the result's ``test_name`` says so.

        Parameters
        ----------
        columns : label or list of labels, optional
            As in `wald_test`.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        return _as_result(self._results.likelihood_ratio(self._coefficients(columns)))

    def correlation_equality_test(self) -> StatisticalResult:
        """Test that all the correlation parameters are equal, as for two kinds of twins.

        It is a robust score test at the common value, and so holds when an estimate is on a bound.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        if len(self._model.rho) < 2 or self._model.settings.rho is not None:
            raise ValueError(
                "correlation_equality_test needs at least two estimated correlations, as from "
                "corr=ByGroup(...) without rho=."
            )
        return _as_result(hypotheses.equality_test(self._results.analysis))

    def bootstrap(
        self,
        n_replicates: int = 1000,
        *,
        seed: int | None = None,
        n_jobs: int | None = None,
        show_progress: bool = True,
    ) -> BootstrapResult:
        """Resample whole clusters, and fit each resample. The fitter itself is not changed.

        Parameters
        ----------
        n_replicates : int, default 1000
            The number of resamples.
        seed : int, optional
            With a seed, the result is the same for any ``n_jobs``.
        n_jobs : int, optional
            As in joblib. Inside ``joblib.parallel_config(backend="dask")``, Dask does the work.
        show_progress : bool, default True
            Show a progress bar.

        Returns
        -------
        BootstrapResult
            A row per replicate in ``params`` and ``rho``, NaN where it failed. Standard errors and
            percentile intervals in ``summary`` and ``correlation_summary``. The count ``n_failed``,
            and ``failures`` by cause.
        """
        model, alpha, p = self._model, self._alpha, len(self._model.coef)
        model.data("bootstrap")
        require_count("n_replicates", n_replicates, 2)
        draws, failures = bootstrap_replicates(
            model, n_replicates, seed, n_jobs, show_progress=show_progress
        )
        order, labels = tables.rho_order(model)
        params = pd.DataFrame(draws[:, :p], columns=tables.covariate_index(model))
        rho = pd.DataFrame(draws[:, p:][:, order], columns=labels)

        def summarise(name: str, estimate: Floats, replicates: pd.DataFrame) -> pd.DataFrame:
            level, values = tables.percent(alpha), replicates.dropna().to_numpy()
            limits = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
            table = np.column_stack([estimate, values.std(axis=0, ddof=1), *limits])
            columns = [name, f"se({name})", f"{name} lower {level}", f"{name} upper {level}"]
            return pd.DataFrame(table, replicates.columns, columns)

        summaries = summarise("coef", model.coef, params), summarise("rho", model.rho[order], rho)
        return BootstrapResult(params, rho, *summaries, failures)
