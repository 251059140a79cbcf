"""How the rows of a fit are placed on its baseline."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.solvers.constraints import Constraints
from marginal_frailty.model.baseline.base import Basis
from marginal_frailty.model.likelihood.objective import Evaluation, Objective


class Plan(ABC):
    """Steps, a smooth baseline, or steps with extended risk sets."""

    if TYPE_CHECKING:

        @property
        def events(self) -> Bools:
            """Those that the fit can use. A subclass may hold them as a field."""
            ...

    @abstractmethod
    def basis(self, order: Ints, event_weight: Floats) -> Basis:
        """Lay the baseline out for the rows in this order."""

    @staticmethod
    @abstractmethod
    def sweep(evaluation: Evaluation, constraints: Constraints, newton_steps: int) -> Evaluation:
        """Take a step that cannot lower the objective: the paper's EM cycle, where there is one."""

    def complete(self, objective: Objective, settings: Settings) -> Objective:
        """Add any terms that do not act through the rows' own times."""
        return objective
