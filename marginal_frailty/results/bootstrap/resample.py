"""One draw of whole clusters, as checked arrays and as rows of the user's frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Bools, Ints
from marginal_frailty.data.drawn import DrawnSchema, StratumCopy, drawn_frame
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.shape import ByStratum


@dataclass(frozen=True)
class Resample:
    """Clusters drawn from a model's training data.

    One drawn twice becomes two, and so does each subject and each stratum that lies inside it.
    """

    model: FittedModel
    rows: Ints  # of the training data
    copy: Ints  # how often each row had been drawn before
    observations: Observations
    template: FittedModel  # the model with the strata of this draw, to be fitted again

    @classmethod
    def draw(cls, model: FittedModel, rng: np.random.Generator) -> "Resample":
        """Draw as many clusters as there are or, where weights are counts, as many subjects."""
        data = model.data("bootstrap").whole
        if data.weights is None or not model.settings.weights_are_counts:
            chosen = rng.integers(data.n_clusters, size=data.n_clusters)
            return cls.of(model, chosen, data.take_clusters(chosen))
        weights = data.subjects.row_weights
        counts = rng.multinomial(round(weights.sum()), weights / weights.sum())
        sample = data.take_clusters(chosen := np.flatnonzero(counts))
        drawn = counts[chosen][sample.cluster].astype(np.float64)
        return cls.of(model, chosen, replace(sample, weights=drawn))

    @classmethod
    def of(cls, model: FittedModel, chosen: Ints, sample: Observations) -> "Resample":
        """Give the ``sample`` of the ``chosen`` clusters its strata. Those not drawn are gone."""
        data, labels = model.data("bootstrap").whole, model.schema.strata_labels
        copy = _earlier_equals(chosen)[sample.cluster]
        number = copy * _inside_one_cluster(data)[sample.stratum]
        keys, stratum = np.unique(number * len(labels) + sample.stratum, return_inverse=True)
        strata = [divmod(key, len(labels)) for key in keys.tolist()]
        names = [StratumCopy(labels[own], nth) if nth else labels[own] for nth, own in strata]
        schema = replace(DrawnSchema(**vars(model.schema)), strata_labels=names)
        settings = model.settings
        if isinstance(shape := settings.shape, ByStratum):
            settings = replace(settings, shape=ByStratum([shape.shapes[x] for _, x in strata]))
        template = replace(model, schema=schema, settings=settings)
        rows = data.rows_of_clusters(chosen)
        return cls(model, rows, copy, replace(sample, stratum=stratum), template)

    def rows_of(self, df: Any, beside: Sequence[FittedModel] = ()) -> pd.DataFrame:
        """Return the same draw from a frame of training rows, which keep their labels.

        They may be all of those rows or some, in any order. Other data are returned as they are.
        The models ``beside`` this one have the same rows, and may tell more of them apart.
        """
        frame = as_frame(df)
        if (place := _places_in(frame, [self.model, *beside])) is None:
            return frame
        kept = np.flatnonzero(place[self.rows] >= 0)
        return drawn_frame(frame.iloc[place[self.rows[kept]]], self.observations, self.copy, kept)


def _earlier_equals(values: np.ndarray) -> Ints:
    """Count, for each value, the equal ones before it."""
    order = np.argsort(values, kind="stable")
    counts = np.empty(len(values), dtype=np.intp)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts


def _inside_one_cluster(data: Observations) -> Bools:
    """Tell for each stratum whether all its rows are of one cluster."""
    one = np.empty(data.stratum.max() + 1, dtype=np.intp)
    one[data.stratum] = data.cluster
    return np.asarray(np.bincount(data.stratum, data.cluster != one[data.stratum]) == 0)


def _places_in(frame: pd.DataFrame, models: Sequence[FittedModel]) -> Ints | None:
    """Return where each training row is in the frame, or -1. None if it has any other rows."""

    def keys(by_model: Sequence[np.ndarray]) -> pd.MultiIndex:
        table = pd.DataFrame(dict(enumerate(by_model)))
        hashes = pd.util.hash_pandas_object(table, index=False).to_numpy()
        return pd.MultiIndex.from_arrays([hashes, _earlier_equals(hashes)])

    seen, training = zip(*(_row_hashes(frame, model) for model in models), strict=True)
    place: Ints = keys(seen).get_indexer(keys(training))
    return place if np.count_nonzero(place >= 0) == len(frame) else None


def _row_hashes(frame: pd.DataFrame, model: FittedModel) -> tuple[np.ndarray, np.ndarray]:
    """Return a hash of what the model reads in each row of the frame, and in each training row."""
    data, schema = model.data("bootstrap").whole, model.schema.for_columns(frame.columns)
    seen, clustered = schema.read(frame).whole, schema.roles.cluster_col is not None
    spread = np.ptp(data.covariates, axis=1, keepdims=True)
    # In coarse data, a few new rows may all equal training rows by chance.
    by_label = seen.n_rows < data.n_rows and not clustered

    def hashes(rows: Observations) -> np.ndarray:
        parts = [rows.durations, rows.events, rows.starts, rows.stratum, rows.row_weights]
        # A formula may round differently in the fit and later. Adding 0 turns -0 into 0.
        parts += list(np.round(rows.covariates / np.where(spread > 0, spread, 1.0), 7) + 0.0)
        if rows.offset is not None:
            parts.append(np.round(rows.offset, 7) + 0.0)
        if clustered:
            parts.append(data.cluster_labels.get_indexer(rows.cluster_labels)[rows.cluster])
        if (
            rows.start_stop is not None
            and data.start_stop is not None
            and schema.roles.id_col is not None
        ):
            parts.append(
                data.start_stop.labels.get_indexer(rows.start_stop.labels)[rows.row_subject]
            )
        table = pd.DataFrame(dict(enumerate(parts)), rows.index)
        return np.asarray(pd.util.hash_pandas_object(table, index=by_label))

    return hashes(seen), hashes(data)
