"""Predictions that use the cluster."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.arguments import read_time_argument
from marginal_frailty.data.columns import require_present
from marginal_frailty.data.frames import as_frame, get_column, is_frame, select
from marginal_frailty.data.labels import require_same_spelling
from marginal_frailty.data.schema import subject_frame
from marginal_frailty.interface.base import FitterState
from marginal_frailty.messages import show, warn
from marginal_frailty.prediction.given import (
    conditional_hazards,
    joint_survival,
    posterior_frailties,
)
from marginal_frailty.prediction.intervals import default_times
from marginal_frailty.prediction.marginal import odds_at
from marginal_frailty.reporting.tables import percent


class ClusterPredictions(FitterState):
    """Frailties, and the survival of relatives."""

    def _require_clusters(self, purpose: str) -> Hashable:
        name = self._model.schema.roles.cluster_col
        if name is None:
            raise ValueError(f"{purpose} needs a fit with a cluster_col.")
        return name

    def _structure_columns(self, df: pd.DataFrame) -> pd.DataFrame:
        names = self._model.schema.roles.structure
        for name in names:
            require_present(get_column(df, name, "correlation structure"))
        return select(df, names, "correlation structure")

    def predict_frailty(self, df: Any) -> pd.DataFrame:
        """Predict each member's frailty, given all that happened in its cluster.

        A frailty multiplies the hazard, and is 1 on average. The estimates are taken as known.
        Exchangeable, `ByGroup` and AR(1) clusters may have any size. Under other structures a
        cluster may have up to 14 events.

        Parameters
        ----------
        df : DataFrame
            Whole clusters with the training columns. They need not have been in the fit.

        Returns
        -------
        DataFrame
            With the index of ``df``: the posterior mean ``frailty`` and ``sd(frailty)``. For
            exchangeable and `ByGroup` fits also ``cluster effect``, the mean frailty of a further
            member of the cluster, with its posterior interval.
        """
        history = self._read(df)
        found = posterior_frailties(self._model, history, self._alpha)
        columns = {"frailty": found.mean, "sd(frailty)": found.sd}
        if found.effect is not None:
            level = percent(self._alpha)
            names = [f"cluster effect{end}" for end in ("", f" lower {level}", f" upper {level}")]
            columns.update(zip(names, found.effect, strict=True))
        return pd.DataFrame(columns, history.index)

    def _hazards_given(
        self, X: Any, given: Any
    ) -> Iterator[tuple[Ints, Callable[[Floats], Floats]]]:
        name = self._require_clusters("given=")
        if not is_frame(X) and not isinstance(X, pd.Series):
            raise TypeError(f"With given=, X must be a DataFrame with the column {show(name)}.")
        df = subject_frame(X)
        labels = get_column(df, name, "cluster_col")
        require_present(labels)
        given = subject_frame(given) if isinstance(given, pd.Series) else given
        if is_frame(given) and not len(given):
            return iter(())
        history = self._read(given, "given")
        codes = {label: code for code, label in enumerate(history.cluster_labels)}
        cluster = np.array([codes.get(label, -1) for label in labels])
        require_same_spelling(labels, history.cluster_labels)
        self._warn_of_own_history(df, as_frame(given))
        members = self._structure_columns(df).set_axis(pd.Index(labels.to_numpy()))
        return conditional_hazards(self._model, history, cluster, members)

    def _warn_of_own_history(self, df: pd.DataFrame, history: pd.DataFrame) -> None:
        roles = self._model.schema.roles
        if roles.duration_col not in df.columns:
            return
        names = [roles.cluster_col, roles.duration_col, *roles.structure]

        def keys(table: pd.DataFrame) -> set[Any]:
            return set(zip(table.index, *(table[name] for name in names), strict=True))

        if shared := keys(df) & keys(history):
            warn(
                f"{len(shared)} row(s) of X are also in given, such as row "
                f"{show(next(iter(shared))[0])}. Each is predicted as a further member, with the "
                "row in given as a relative. To predict that subject itself, leave it out of given."
            )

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
        model, name = self._model, self._require_clusters("predict_joint_survival")
        df = as_frame(X, "X")
        if len(df) != 2:
            raise ValueError(f"X must hold the two members of a pair, not {len(df)} rows.")
        if name in df.columns and df[name].nunique() > 1:
            raise ValueError(
                f"The two rows of X differ in column {show(name)}. Members of different clusters "
                "are independent: multiply their curves from predict_survival_function."
            )
        at = default_times(model) if times is None else read_time_argument("times", times)
        self._require_room(len(at), len(at))
        rho = 0.0
        if model.dependence is not None:
            members = self._structure_columns(df).set_axis(["X", "X"])
            rho = model.dependence.of_pairs(members, np.array([0]), np.array([1]))[0]
        first, second = odds_at(model, model.schema.subjects(df), at).T
        return pd.DataFrame(joint_survival(first, second, rho), at, at)
