"""One draw of whole clusters, as checked arrays and as rows of the user's frame."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Ints
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.observations import Observations
from marginal_frailty.fitted.model import Model


@dataclass(frozen=True)
class Resample:
    """Clusters drawn from a model's training data. One drawn twice becomes two."""

    model: Model
    chosen: Ints
    observations: Observations

    @classmethod
    def draw(cls, model: Model, rng: np.random.Generator) -> "Resample":
        """Draw as many clusters as there are or, where weights are counts, as many subjects."""
        data = model.data("bootstrap")
        if data.weights is None or not model.settings.weights_are_counts:
            chosen = rng.integers(data.n_clusters, size=data.n_clusters)
            return cls(model, chosen, data.take_clusters(chosen))
        weights = data.subjects.row_weights
        counts = rng.multinomial(round(weights.sum()), weights / weights.sum())
        sample = data.take_clusters(chosen := np.flatnonzero(counts))
        drawn = counts[chosen][sample.cluster].astype(np.float64)
        return cls(model, chosen, replace(sample, weights=drawn))

    def rows_of(self, training_df: Any) -> pd.DataFrame:
        """Return the same draw from the training frame, whose rows keep their labels."""
        data, roles, sample = (
            self.model.data("bootstrap"),
            self.model.schema.roles,
            self.observations,
        )
        frame = as_frame(training_df, "training_df")
        seen = self.model.schema.read(frame)
        compared = ("durations", "events", "covariates")
        if seen.n_rows != data.n_rows or not all(
            np.allclose(getattr(seen, x), getattr(data, x)) for x in compared
        ):
            raise ValueError(
                "Inside a bootstrap's statistic, training_df must be the frame that was fitted, "
                "with its rows in the same order."
            )
        frame = frame.iloc[data.rows_of_clusters(self.chosen)].copy()
        names = roles.id_col, roles.cluster_col, roles.weights_col
        for name, values in zip(
            names, (sample.row_subject, sample.cluster, sample.weights), strict=True
        ):
            if name is not None:
                frame[name] = values
        return frame
