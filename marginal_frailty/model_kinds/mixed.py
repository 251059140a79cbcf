"""Cox's model with normal random effects."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Floats, Ints
from marginal_frailty.correlation.kinship import Kinship
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.data_checks.random_levels import FEW_DEGREES, ROUGH_COVERAGE
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.estimation.mixed.mixed_problem import relatives_of
from marginal_frailty.estimation.problem.build import Problem
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.inference.variance_profiles import parameters_of
from marginal_frailty.messages import NoMeaning, listing, show
from marginal_frailty.model_kinds.marginal import MarginalModel


def mixed_fit(model: FittedModel) -> MixedFit:
    """Return the fit of a mixed model, with its own type."""
    assert isinstance(model, MixedFit)
    return model


def kinship_of(model: FittedModel) -> Kinship | None:
    """Return the ``kinship`` of a mixed model."""
    assert isinstance(model.kind, MixedModel)
    return model.kind.kinship


@dataclass(frozen=True)
class MixedModel(MarginalModel):
    """Given its random effects this is Cox's model, whose problem and checks of the data it takes.

    It has a solver of its own, in ``estimation/mixed/``.
    """

    formula: str  # with its random terms
    kinship: Kinship | None

    takes_grouped_ties = takes_other_margins = False
    ratio_prefix = "conditional "
    chosen_by = "formula or kinship"

    def conflicts(self, settings: Settings, roles: Roles) -> Iterator[str]:
        if settings.l1_ratio.any():
            yield "MixedEffectsFitter cannot be combined with l1_ratio. Its penalizer is a ridge."

    def solver_dependence(self, model: FittedModel, problem: Problem) -> Floats | None:
        """Stop any result that would take the fit for Cox's."""
        raise NoMeaning("This result is not available after MixedEffectsFitter.")

    def ratio_is_conditional(self, model: FittedModel) -> bool:
        return True

    def allows_gap_times(self, settings: Settings) -> bool:
        return True

    def hazard_is_mean_count(self) -> bool:
        return False

    def draw(
        self,
        model: FittedModel,
        members: pd.DataFrame,
        cluster: Ints,
        survived: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        # The effects have their distribution among those who entered, as in the fit.
        random, predictor = mixed_fit(model).random, np.zeros(len(members))
        for grouping, root in zip(random.groupings, random.user_roots, strict=True):
            level, labels = grouping.levels(members)
            effects = relatives_of(grouping, labels, self.kinship).draw(len(root), rng) @ root.T
            predictor += (grouping.values(members) * effects[level].T).sum(axis=0)
        return np.asarray(survived + rng.exponential(size=len(members)) * np.exp(-predictor))

    def describe(self, model: FittedModel) -> list[tuple[str, str]]:
        groupings = mixed_fit(model).random.groupings
        levels = ", ".join(f"{len(each.labels)} of {show(each.name)}" for each in groupings)
        facts = [("formula", self.formula), ("levels", levels)]
        if self.kinship is not None:
            facts.append(("kinship", f"among the levels of {show(self.kinship.columns[0])}"))
        return [*facts, ("random effects", "normal, by Laplace's approximation")]

    def meaning(self, model: FittedModel) -> str:
        random = mixed_fit(model).random
        words = "the hazard ratio given the random effects"
        if any(mixed_fit(model).own_coefficients(x).any() for x in range(len(random.groupings))):
            words += "; with a random slope, that of the median level"
        return words + ". It is not the population's ratio" * any(x.any() for x in random.roots)

    def model_notes(self, model: FittedModel) -> list[str]:
        random, lines = mixed_fit(model).random, []
        for parameter in (each for each in parameters_of(random) if each.is_on_bound(random)):
            grouping, name = parameter.label(random)
            reading = (
                "the levels differ no more than chance explains, and its interval shows how much "
                "they may"
                if len(parameter.effects) == 1
                else "the data hardly tell the two effects apart, so read its interval"
            )
            lines.append(
                f"{name} of {show(grouping)} is on its bound of {parameter.estimate(random):g}. "
                f"That is an ordinary result: {reading}."
            )
        # small_sample=True ends the fit's warning, but leaves these intervals as they are.
        if few := [each.name for each in random.groupings if len(each.labels) < FEW_DEGREES]:
            lines.append(
                f"With under {FEW_DEGREES} levels of {listing(few)}, the intervals of the standard "
                f"deviations are approximate. {ROUGH_COVERAGE}"
            )
        return [
            *lines,
            "The random effects are on the scale of the log hazard. In variance_summary, intervals "
            "are from the profile likelihood, and p tests that an effect does not vary.",
        ]
