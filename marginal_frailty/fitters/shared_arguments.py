"""The arguments of a shared-frailty fit: those of Cox's model, and a variance."""

from dataclasses import dataclass, replace
from typing import Any

from marginal_frailty.estimation.settings import Settings
from marginal_frailty.fitters.fit_arguments import Constructed, FitArguments
from marginal_frailty.messages import is_number, require_choice, show
from marginal_frailty.model.distributions.catalogue import as_distribution
from marginal_frailty.model.likelihood.shared_clusters import MOST_VARIANCE
from marginal_frailty.model_kinds.shared import SharedModel


@dataclass(frozen=True, kw_only=True)
class SharedArguments(FitArguments):
    """What `SharedFrailtyFitter`'s methods take, as the user gave it."""

    margins: Any = "hazards"
    corr: Any = "independence"
    frailty: Any = "gamma"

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
            kind=SharedModel(),
            frailty=frailty,
            frailty_variance=None if variance is None else float(variance),
        )

    def _allow_for_start_stop(self, settings: Settings, rows: Any) -> Settings:
        """Keep the model's errors: repeated events are what the frailty describes."""
        return settings
