"""What a check of the data is given."""

from dataclasses import dataclass

from marginal_frailty.arrays import Floats
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.settings import Settings


@dataclass(frozen=True)
class FitInputs:
    """The data and the settings of a fit, with the problem that was built from them."""

    rows: Observations  # as the user gave them; the problem has their pieces
    schema: Schema
    settings: Settings
    problem: Problem

    @property
    def counts(self) -> Floats:
        """How many subjects each row stands for."""
        return self.rows.row_counts(weights_are_counts=self.settings.weights_are_counts)
