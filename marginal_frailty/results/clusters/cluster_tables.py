"""From frames of relatives to predictions that use the cluster."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.data.columns import require_present
from marginal_frailty.data.frames import as_frame, get_column, is_frame, select
from marginal_frailty.data.labels import require_same_spelling
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Subjects, subject_frame
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import show, warn
from marginal_frailty.model.clusters.history import Curves
from marginal_frailty.results.cached import CachedResults
from marginal_frailty.results.clusters.effect_intervals import widened_intervals
from marginal_frailty.results.curves.blocks import blocks
from marginal_frailty.results.curves.survival import scaled_baseline_at
from marginal_frailty.results.method_arguments import (
    read_rows,
    require_clusters,
    require_room,
    times_or_default,
)
from marginal_frailty.results.summary.tables import percent


class Relatives(NamedTuple):
    """A history, matched to the subjects of a prediction."""

    history: Observations
    cluster: Ints  # each subject's cluster in the history, or -1
    members: pd.DataFrame  # the subjects' own structure columns, indexed by their clusters' labels


def structure_columns(model: FittedModel, df: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that the correlation structure reads."""
    names = model.schema.roles.structure
    for name in names:
        require_present(get_column(df, name, "correlation structure"))
    return select(df, names, "correlation structure")


def frailty_table(results: CachedResults, df: Any, alpha: float) -> pd.DataFrame:
    """Return each member's posterior frailty."""
    results.model.require_ordinary_hazard("predict_frailty")
    return _frailty_table(results, read_rows(results.model, df), alpha)


def _frailty_table(results: CachedResults, history: Observations, alpha: float) -> pd.DataFrame:
    found = results.model.kind.posterior_frailties(results.model, history, alpha)
    if found.effect is not None and (errors := results.effect_errors) is not None:
        found.effect[1:] = widened_intervals(results.model, errors, history, found.effect, alpha)
    columns = {"frailty": found.mean, "sd(frailty)": found.sd}
    if found.effect is not None:
        level = percent(alpha)
        names = [f"cluster effect{end}" for end in ("", f" lower {level}", f" upper {level}")]
        columns.update(zip(names, found.effect, strict=True))
    return pd.DataFrame(columns, history.subjects.index)


def cluster_effects(results: CachedResults, df: Any, alpha: float) -> pd.DataFrame:
    """Return each cluster's shared effect and its interval."""
    model = results.model
    name = require_clusters(model, "plot_cluster_effects")
    if not model.has_cluster_effects:
        raise ValueError(
            "plot_cluster_effects needs corr='exchangeable' or ByGroup: under other structures "
            "a cluster has no one shared effect. Use predict_frailty for its members."
        )
    history = read_rows(model, df)
    effects = _frailty_table(results, history, alpha).iloc[:, 2:]
    effects.index = history.subjects.members.index.rename(name)
    return effects[~effects.index.duplicated()]


def match_history(
    model: FittedModel, X: Any, rows: Ints, given: Any
) -> tuple[Observations, Ints] | None:
    """Return any history, and in it the cluster of the subjects in some rows, or -1."""
    name = require_clusters(model, "given=")
    if not is_frame(X) and not isinstance(X, pd.Series):
        raise TypeError(f"With given=, X must be a DataFrame with the column {show(name)}.")
    df = subject_frame(X).iloc[rows]
    labels = get_column(df, name, "cluster_col")
    require_present(labels)
    given = subject_frame(given) if isinstance(given, pd.Series) else given
    if is_frame(given) and not len(given):
        return None
    history = read_rows(model, given, "given")
    codes = {label: code for code, label in enumerate(history.cluster_labels)}
    cluster = np.array([codes.get(label, -1) for label in labels])
    require_same_spelling(labels, history.cluster_labels)
    _warn_of_own_history(model, df, as_frame(given))
    return history, cluster


def warn_at_cap(model: FittedModel, purpose: str) -> None:
    """Warn that a result which rests on the dependence may be too weak."""
    if model.at_cap:
        warn(
            "This fit is at the cap of exponential frailties, where a relative's event can at most "
            f"double a hazard, so {purpose} may understate what the cluster says. "
            f"{model.beyond_cap}"
        )


def read_relatives(model: FittedModel, X: Any, rows: Ints, given: Any) -> Relatives | None:
    """Match the subjects in some rows to their clusters' history, if there is any."""
    if given is None or (matched := match_history(model, X, rows, given)) is None:
        return None
    warn_at_cap(model, "given=")
    df = subject_frame(X).iloc[rows]
    labels = pd.Index(df[model.schema.roles.cluster_col].to_numpy())
    return Relatives(*matched, structure_columns(model, df).set_axis(labels))


def hazards_given(model: FittedModel, X: Any, rows: Ints, given: Any) -> Curves:
    """Yield the hazards of the subjects in some rows, given their clusters' history."""
    relatives = read_relatives(model, X, rows, given)
    return iter(()) if relatives is None else model.kind.conditional_hazards(model, *relatives)


def _warn_of_own_history(model: FittedModel, df: pd.DataFrame, history: pd.DataFrame) -> None:
    roles = model.schema.roles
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


def read_pair(model: FittedModel, X: Any, purpose: str) -> tuple[Subjects, float]:
    """Return the two members of a pair, and the correlation of their frailties."""
    name = require_clusters(model, purpose)
    df = as_frame(X, "X")
    subjects = model.schema.subjects(df)
    if len(subjects.index) != 2:
        raise ValueError(f"X must hold the two members of a pair, not {len(subjects.index)}.")
    if name in df.columns and df[name].nunique() > 1:
        raise ValueError(
            f"The two rows of X differ in column {show(name)}. Members of different clusters "
            "are independent: multiply their own curves."
        )

    def members() -> pd.DataFrame:
        return structure_columns(model, df.iloc[subjects.first_rows]).set_axis(["X", "X"])

    return subjects, model.kind.pair_correlations(model, members, np.array([0]), np.array([1]))[0]


def joint_survival_table(model: FittedModel, X: Any, times: Any, most_cells: float) -> pd.DataFrame:
    """Return the chance that both members of a pair survive."""
    subjects, rho = read_pair(model, X, "predict_joint_survival")
    at = times_or_default(model, times)
    require_room(len(at), len(at), most_cells)
    first, second = scaled_baseline_at(model, subjects, at).T
    table = np.empty((len(at), len(at)))
    for rows in blocks(len(at), len(at)):
        table[rows] = joint_survival(model, first[rows], second, rho)
    return pd.DataFrame(table, at, at, copy=False)


def joint_survival(model: FittedModel, first: Floats, second: Floats, rho: float) -> Floats:
    """Return the chance that both of a pair survive, for each two of their exposures."""
    one, other = np.broadcast_arrays(*map(model.margin.hazard, (first[:, None], second)))
    return np.exp(model.frailty.log_joint_survival(one, other, rho))
