"""Scores, residuals and checks of the model's assumptions."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ProportionalHazardAssumptionError

from marginal_frailty.arrays import Ints
from marginal_frailty.data.arguments import read_time_argument
from marginal_frailty.data.frames import as_frame
from marginal_frailty.fitting.fit import fit_model
from marginal_frailty.inference import residuals
from marginal_frailty.inference.analysis import Analysis
from marginal_frailty.inference.dependence_curves import dependence_curves
from marginal_frailty.inference.drift import drift_curves, proportional_odds_tests
from marginal_frailty.inference.held_out import concordance_of, held_out_log_likelihood
from marginal_frailty.inference.independence import compare_with_independence
from marginal_frailty.interface.base import FitterState
from marginal_frailty.messages import require_choice, require_count
from marginal_frailty.reporting import advice as wording
from marginal_frailty.reporting import plots, tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BY_ROW = {"martingale": residuals.martingale, "deviance": residuals.deviance}
_BY_COVARIATE = {"score": residuals.score, "delta_beta": residuals.delta_beta}
_BY_EVENT = {"schoenfeld": residuals.schoenfeld, "scaled_schoenfeld": residuals.scaled_schoenfeld}


class Diagnostics(FitterState):
    """How well the model fits."""

    @property
    def concordance_index_(self) -> float:
        """Harrell's concordance in the training data, weighted and within strata."""
        return self._results.concordance

    def score(self, df: Any, scoring_method: str = "log_likelihood") -> float:
        """Score the model on rows with outcomes. Higher is better.

        Parameters
        ----------
        df : DataFrame
            With the training columns. Clusters may be partial; without the cluster column, the
            rows are taken as independent.
        scoring_method : {"log_likelihood", "concordance_index"}
            The first is the model's objective per row, with the baseline joined by straight lines
            so that it is finite between the jumps. Compare it between models with the same
            ``likelihood`` and ``ties``.

        Returns
        -------
        float
        """
        model, frame = self._model, as_frame(df)
        require_choice("scoring_method", scoring_method, ["log_likelihood", "concordance_index"])
        schema = model.schema
        if schema.roles.cluster_col not in frame.columns:
            schema = replace(schema, roles=replace(schema.roles, cluster_col=None, structure=[]))
        data = schema.read(frame)
        if scoring_method == "log_likelihood":
            return held_out_log_likelihood(model, data)
        if np.isnan(value := concordance_of(model, data)):
            raise ValueError("There is no concordance: no event in df precedes another row's time.")
        return value

    def compute_residuals(self, training_dataframe: Any, kind: str) -> pd.DataFrame:
        """Return residuals, sorted by stratum and time as in lifelines.

        Parameters
        ----------
        training_dataframe : DataFrame
            The data of the fit. Martingale and deviance residuals take other data too.
        kind : str
            ``"martingale"`` or ``"deviance"``: events against the marginal cumulative hazard.
            ``"score"``: each row's weighted efficient score. ``"delta_beta"``: each row's influence
            on the coefficients; their sums by cluster give the sandwich. ``"schoenfeld"`` or
            ``"scaled_schoenfeld"``: for each event, its covariates less those expected given the
            frailties.

        Returns
        -------
        DataFrame
        """
        model, roles = self._model, self._model.schema.roles
        require_choice("kind", kind, [*_BY_ROW, *_BY_COVARIATE, *_BY_EVENT])
        data = self._read(training_dataframe, "training_dataframe")
        rows: Ints = np.arange(data.n_rows)
        if kind in _BY_ROW:
            columns = [data.durations, data.events, _BY_ROW[kind](model, data)]
            names = [roles.duration_col, "E" if roles.event_col is None else roles.event_col, kind]
            table = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
        else:
            analysis = Analysis.of(model, data)
            if kind in _BY_EVENT:
                rows, values = _BY_EVENT[kind](analysis)
            else:
                values = _BY_COVARIATE[kind](analysis)
            table = pd.DataFrame(values.T, columns=tables.covariate_index(model))
        order = np.lexsort((rows, data.events[rows], data.durations[rows], data.stratum[rows]))
        return table.iloc[order].set_axis(data.index[rows[order]])

    def compute_followup_hazard_ratios(self, training_df: Any, followup_times: Any) -> pd.DataFrame:
        """Return ``exp(coef)`` as it would have been had follow-up ended at each of some times.

        Parameters
        ----------
        training_df : DataFrame
            The data of the fit.
        followup_times : array-like
            The times at which everyone still at risk is censored.

        Returns
        -------
        DataFrame
            A row per time and a column per coefficient.
        """
        model, frame = self._model, as_frame(training_df, "training_df")
        times = np.sort(read_time_argument("followup_times", followup_times))
        entries, rows = self._read(frame).entries, []
        for end in times:
            data = self._read(frame if entries is None else frame[entries < end])
            events = data.events & (data.durations <= end)
            data = replace(data, durations=np.minimum(data.durations, end), events=events)
            rows.append(fit_model(data, model.schema, model.settings).coef)
        return pd.DataFrame(np.exp(rows), times, tables.covariate_index(model))

    def proportional_odds_test(self, columns: Any = None) -> pd.DataFrame:
        """Test whether odds ratios change with time, by cluster-robust score tests.

        Parameters
        ----------
        columns : label or list of labels, optional
            The coefficients to test. By default, all.

        Returns
        -------
        DataFrame
            ``test_statistic``, ``df`` and ``p`` for each coefficient, and in the last row,
            ``"(global)"``, for all of them together.
        """
        return self._drift_table(self._results.analysis, self._coefficients(columns))

    def _drift_table(self, analysis: Analysis, chosen: Ints) -> pd.DataFrame:
        if self._model.settings.penalizer.any() or not self._model.converged:
            raise ValueError(
                "The test of proportional odds needs a converged fit without a penalizer, since a "
                "shrunken or infinite coefficient looks like a drift."
            )
        rows = [(x.statistic, x.df, x.p) for x in proportional_odds_tests(analysis, chosen)]
        labels = [*tables.covariate_index(self._model)[chosen], "(global)"]
        index = tables.label_index(labels, "covariate")
        return pd.DataFrame(rows, index, ["test_statistic", "df", "p"])

    def check_assumptions(
        self,
        training_df: Any,
        advice: bool = True,
        show_plots: bool = False,
        p_value_threshold: float = 0.01,
        plot_n_bootstraps: int = 15,
        columns: Any = None,
        raise_on_fail: bool = False,
    ) -> "list[list[Axes]]":
        """Print checks of proportional odds and of the dependence model.

        The first is `proportional_odds_test`. The second compares the coefficients with those of
        ``corr="independence"``, which stay right when the dependence exceeds the model's cap.

        Parameters
        ----------
        training_df : DataFrame
            The data of the fit.
        advice : bool, default True
            Say what to do about each finding.
        show_plots : bool, default False
            Plot each log odds ratio against time, and observed against fitted dependence.
        p_value_threshold : float, default 0.01
            A smaller p-value counts as a finding.
        plot_n_bootstraps : int, default 15
            The number of resampled curves that show the uncertainty in each plot against time.
        columns : label or list of labels, optional
            The coefficients to check. By default, all.
        raise_on_fail : bool, default False
            Raise lifelines' ``ProportionalHazardAssumptionError`` after any finding.

        Returns
        -------
        list of list of Axes
            A list for each figure.
        """
        model, chosen = self._model, self._coefficients(columns)
        require_count("plot_n_bootstraps", plot_n_bootstraps, 0)
        if not 0 < p_value_threshold <= 1:
            raise ValueError(f"p_value_threshold must be in (0, 1], not {p_value_threshold}.")
        analysis = Analysis.of(model, self._read(training_df, "training_df"))
        tests = self._drift_table(analysis, chosen)
        print(wording.on_proportional_odds(tests, p_value_threshold, advice=advice))
        failed = (tests["p"] < p_value_threshold).any()
        if model.dependence is not None:
            other = compare_with_independence(analysis)
            names = ["coef", "independence coef", "independence se", "p"]
            values = np.column_stack([model.coef, other.coef, other.se, other.p])
            table = pd.DataFrame(values, tables.covariate_index(model), names).iloc[chosen]
            at_cap = bool((model.rho == 1).any())
            text = wording.on_dependence(table, p_value_threshold, at_cap=at_cap, advice=advice)
            print(f"\n{text}")
            failed |= (table["p"] < p_value_threshold).any()
        axes = []
        if show_plots:
            for index in chosen:
                times, paths = drift_curves(analysis, index, plot_n_bootstraps)
                name, time = model.schema.design.names[index], model.schema.roles.duration_col
                axes.append([plots.drift(name, times, paths, model.coef[index], time)])
            if model.n_clusters < analysis.observations.n_rows:
                axes.append([plots.dependence(dependence_curves(analysis))])
        if failed and raise_on_fail:
            raise ProportionalHazardAssumptionError("A check failed: see the printed report.")
        return axes
