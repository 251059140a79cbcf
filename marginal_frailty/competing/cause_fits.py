"""The fits of all the causes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, Protocol

import pandas as pd

from marginal_frailty.arrays import Floats
from marginal_frailty.competing.causes import named_cause
from marginal_frailty.competing.increments import CompetingCauses
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import NoMeaning, listing, show
from marginal_frailty.results.cached import CachedResults
from marginal_frailty.results.method_arguments import read_alpha

APPROACHES = ["cause-specific", "subdistribution"]


class CauseFitter(Protocol):
    """What the competing model reads of the fitter of one cause."""

    alpha: float
    _fit: CachedResults | None

    @property
    def _results(self) -> CachedResults: ...

    @property
    def _model(self) -> FittedModel: ...

    @property
    def summary(self) -> pd.DataFrame: ...

    @property
    def timeline(self) -> pd.Index: ...

    def remove_data(self) -> Any: ...

    def _times(self, times: Any) -> Floats: ...

    def _dependence_tables(self) -> list[pd.DataFrame]: ...


@dataclass(frozen=True)
class CauseFits:
    """A fitted copy for each cause. The names of these fields are part of the stored format."""

    causes: list[Hashable]
    fitters: Sequence[CauseFitter]
    recurrent: Hashable | None
    trusts_likelihood: bool  # whether robust=False was asked for
    last_event_time: float | None = None  # of any cause; None in older stored models

    def fitter(self, cause: Hashable) -> CauseFitter:
        return self.fitters[self.causes.index(cause)]

    def require_intact(self) -> None:
        """Refuse to go on after one cause's fitter was used for a fit of its own."""
        for cause, fitter in zip(self.causes, self.fitters, strict=True):
            if fitter._fit is None or not fitter._model.schema.roles.statuses:
                raise ValueError(
                    f"fitters_[{show(cause)}] was fitted again by itself, so it no longer holds "
                    "that cause. Fit all the causes again."
                )

    def model(self, cause: Hashable) -> FittedModel:
        return self.fitter(cause)._model

    @property
    def roles(self) -> Roles:
        """Those of the first cause, whose columns but for the strata are those of all."""
        return self.model(self.causes[0]).schema.roles

    @property
    def approach(self) -> str:
        return APPROACHES[not self.has_hazards]

    @property
    def has_hazards(self) -> bool:
        """Whether each cause has its own hazard, so that an incidence rests on all of them."""
        return self.model(self.causes[0]).kind.ordinary_hazard

    @property
    def alpha(self) -> float:
        return common_alpha(self.fitters)

    @property
    def horizon(self) -> float:
        """The end of the area that ranks risks: the last event, or else the end of follow-up."""
        if self.last_event_time is not None:
            return self.last_event_time
        return float(self.model(self.causes[0]).baseline.times[-1])

    @property
    def terminal(self) -> list[Hashable]:
        """The causes that end follow-up."""
        return [cause for cause in self.causes if cause != self.recurrent]

    def deciding(self, event_of_interest: Any) -> list[Hashable]:
        """Return the cause of interest, and then the others that its incidence depends on."""
        first, censored, *others = self.roles.statuses
        known = [*self.causes, *(label for label in [first, *others] if label not in self.causes)]
        column = self.roles.event_col
        cause = named_cause("event_of_interest", event_of_interest, known, column, censored)
        if cause not in self.causes:
            raise ValueError(
                f"Cause {show(cause)} of column {show(column)} was not fitted, since causes= named "
                f"only {listing(self.causes)}."
            )
        if not self.has_hazards:
            return [cause]
        return [cause, *(other for other in self.terminal if other != cause)]

    def competing(self, causes: list[Hashable]) -> CompetingCauses:
        """Return the models of the causes from `deciding`."""
        return CompetingCauses([self.model(cause) for cause in causes], causes[0] == self.recurrent)

    def by_information(self, causes: list[Hashable]) -> bool:
        """Tell whether errors come from the likelihood. One fit alone keeps its own kind."""
        alone = len(causes) == 1 and not self.model(causes[0]).settings.robust
        return self.trusts_likelihood or alone

    def require_hazards(self, purpose: str, reason: str) -> None:
        """Refuse what needs cause-specific hazards."""
        if not self.has_hazards:
            refuse_subdistribution(purpose, reason)


def refuse_subdistribution(purpose: str, reason: str) -> NoReturn:
    """Say that something needs cause-specific hazards, and why."""
    raise NoMeaning(
        f"{purpose} has no meaning under approach='subdistribution': {reason}. Use "
        "approach='cause-specific'."
    )


def common_alpha(fitters: Sequence[CauseFitter]) -> float:
    """Return the level of all the causes' intervals."""
    levels = sorted({read_alpha(each.alpha) for each in fitters})
    if len(levels) > 1:
        raise ValueError(f"The causes' fitters must have one alpha, not {listing(levels)}.")
    return levels[0]
