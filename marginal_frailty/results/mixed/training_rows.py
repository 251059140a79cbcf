"""Telling whether a frame holds the rows that a model with random effects was fitted to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.data.groupings import Memberships
from marginal_frailty.data.observations import Observations
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit


@dataclass(frozen=True)
class TrainingRows:
    """The data of a fit, in the order of some frame."""

    model: MixedFit
    observations: Observations
    levels: list[Memberships]

    @property
    def predictor(self) -> Floats:
        """Each row's linear predictor, with its estimated random effects."""
        known = self.model.random.known_part(self.levels)
        return self.model.log_partial_hazard(self.observations) + known

    def _sorted(self) -> Floats:
        rows, levels = self.observations, [each.level for each in self.levels]
        table = np.array([self.predictor, rows.starts, rows.durations, rows.events, rows.stratum])
        table = np.vstack([table, *levels])
        return table[:, np.lexsort(table)]


def read_training(model: MixedFit, df: pd.DataFrame) -> TrainingRows:
    """Read the training frame, with its rows in any order. Refuse other data."""
    stored = TrainingRows(model, model.data("This result"), model.training_levels("This result"))
    given = TrainingRows(model, model.schema.read(df), [x.read(df) for x in model.random.groupings])
    one, other = stored._sorted(), given._sorted()
    same = one.shape == other.shape and np.array_equal(one[1:], other[1:])
    if not (same and np.allclose(one[0], other[0], 0.0, 1e-8)):
        raise ValueError(
            "These are not the data that the model was fitted to. Pass the training frame; its "
            "rows may be in any order."
        )
    return given
