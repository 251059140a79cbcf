"""What the fitters share whose models have a frailty with one variance in every cluster."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from marginal_frailty.fitters.base_fitter import BaseFitter
from marginal_frailty.messages import NoMeaning
from marginal_frailty.results.clusters import cluster_tables
from marginal_frailty.results.clusters.caterpillar import caterpillar
from marginal_frailty.results.summary import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FrailtyFitter(BaseFitter):
    """Adds the results that need one frailty for each cluster, or for each of its members.

    A model with several random effects has none of these, and subclasses `BaseFitter` itself.
    """

    @property
    def frailty_variance_(self) -> float:
        """The frailties' variance. It is 1.0 for exponential ones, and where rho is 0.

        For a lognormal frailty it is the variance of the logarithm. A stable frailty has none.
        """
        model = self._model
        if not model.frailty.has_moments:
            raise NoMeaning(
                f"A {model.kind.frailty_name(model)} frailty has no variance. Read "
                f"{model.frailty.parameter_name!r} in frailty_summary."
            )
        return float(model.frailty.variance)

    def predict_frailty(self, df: Any) -> pd.DataFrame:
        """Predict each member's frailty, given all that happened in its cluster.

        A frailty multiplies the hazard. Unless it is lognormal or stable, it is 1 on average.
        Shared, exchangeable, `ByGroup` and AR(1) clusters may have any size. Under other
        structures a cluster may have up to 14 events.

        Parameters
        ----------
        df : DataFrame
            Whole clusters with the training columns. They need not have been in the fit.

        Returns
        -------
        DataFrame
            With the index of ``df``: the posterior mean ``frailty`` and ``sd(frailty)``. For
            shared, exchangeable and `ByGroup` fits also ``cluster effect``, the mean frailty of a
            further member of the cluster. Its interval also allows for the errors of the
            coefficients, the baseline and the dependence, so the first call takes a few refits.
        """
        return cluster_tables.frailty_table(self._results, df, self._alpha)

    def predict_joint_survival(self, X: Any, times: Any = None) -> pd.DataFrame:
        """Predict the chance that two members of one cluster both survive.

        Parameters
        ----------
        X : DataFrame
            The two members, with their covariates and the columns that the structure reads.
        times : array-like, optional
            By default, up to 200 of the event times.

        Returns
        -------
        DataFrame
            The chance that the first outlives the row's time and the second the column's. The
            diagonal is the survival of both to the same time.
        """
        return cluster_tables.joint_survival_table(self._model, X, times, self.max_prediction_cells)

    def plot_cluster_effects(
        self, df: Any, ax: "Axes | None" = None, **errorbar_kwargs: Any
    ) -> "Axes":
        """Rank exchangeable clusters, such as centres, by their shared effect: a caterpillar plot.

        Parameters
        ----------
        df : DataFrame
            As in `predict_frailty`.
        ax : Axes, optional
            Where to draw.
        **errorbar_kwargs
            Passed to Matplotlib's ``errorbar``.

        Returns
        -------
        Axes
        """
        effects = cluster_tables.cluster_effects(self._results, df, self._alpha)
        level, one_is = tables.percent(self._alpha), self._model.frailty.one_is
        return caterpillar(ax, effects, level, one_is, errorbar_kwargs)
