"""The arguments of a shared-frailty fit: those of Cox's model, and a variance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from marginal_frailty.estimation.data_checks.truncation import unstated_truncation
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.fitters.fit_arguments import Constructed, FitArguments
from marginal_frailty.messages import is_number, require_choice, show, warn
from marginal_frailty.model.distributions.catalogue import as_distribution
from marginal_frailty.model.likelihood.shared_clusters import MOST_VARIANCE
from marginal_frailty.model_kinds.shared import SharedModel
from marginal_frailty.model_kinds.survivors import SurvivorsModel


@dataclass(frozen=True, kw_only=True)
class SharedArguments(FitArguments):
    """What `SharedFrailtyFitter`'s methods take, as the user gave it."""

    margins: Any = "hazards"
    corr: Any = "independence"
    frailty: Any = "gamma"
    truncation: str | None = None

    def fit(self, fitter: Constructed, outcome: Mapping[str, Any]) -> FittedModel:
        model = super().fit(fitter, outcome)
        if self.truncation is None:
            for message in unstated_truncation(model):
                warn(message)
        return model

    def _settings(self, fitter: Constructed, *, in_intervals: bool) -> Settings:
        if self.cluster_col is None:
            raise ValueError(
                "A shared frailty needs a cluster_col, whose clusters share it; for repeated "
                "events, the subject. Without clusters the model is Cox's: use "
                "MarginalFrailtyFitter(margins='hazards')."
            )
        if self.ties == "grouped":
            raise ValueError(
                "A shared frailty cannot be combined with ties='grouped': a whole cluster's "
                "likelihood needs exact times. Use ties='efron' or, with a smooth baseline, leave "
                "ties out."
            )
        require_choice("ties", self.ties, ["breslow", "efron"])
        variance, robust = self.frailty_variance, self.robust
        if variance is not None and not (is_number(variance) and 0 <= variance <= MOST_VARIANCE):
            raise ValueError(
                f"frailty_variance must be a number from 0 to {MOST_VARIANCE:g}, not "
                f"{show(variance)}."
            )
        if robust is None:
            robust = self.weights_col is not None or self.small_sample
        frailty = as_distribution("frailty", self.frailty)
        if variance is not None and not frailty.has_moments:
            raise ValueError(
                f"frailty_variance cannot be combined with frailty={frailty.name!r}, which has no "
                "variance. Leave it out, and the fit estimates Kendall's tau."
            )
        cox = replace(self, robust=robust, frailty="exponential", frailty_variance=None)
        return replace(
            FitArguments._settings(cox, fitter, in_intervals=in_intervals),
            kind=self._kind(),
            frailty=frailty,
            frailty_variance=None if variance is None else float(variance),
        )

    def _kind(self) -> SharedModel:
        if self.truncation is not None:
            require_choice("truncation", self.truncation, ["cluster", "member"])
        if self.truncation != "cluster":
            return SharedModel()
        if self.entry_col is None:
            raise ValueError(
                "truncation='cluster' needs an entry_col, with the time that each member had to "
                "reach. If everyone is followed from time 0, leave truncation out."
            )
        return SurvivorsModel()

    def _allow_for_start_stop(self, settings: Settings, rows: Any) -> Settings:
        """Keep the model's errors: repeated events are what the frailty describes."""
        return settings
