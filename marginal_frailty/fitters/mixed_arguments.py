"""The arguments of a fit with random effects: those of Cox's model, and the random terms."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.kinship import Kinship
from marginal_frailty.data.formula.random_terms import RandomTerm, split_formula
from marginal_frailty.data.frames import as_frame
from marginal_frailty.data.groupings import learn_groupings
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.mixed.fit_mixed import fit_mixed
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.fitters.fit_arguments import Constructed, FitArguments
from marginal_frailty.messages import listing, require_choice, require_flag
from marginal_frailty.model_kinds.mixed import MixedModel

_FIT_OPTIONS = ["precision", "max_steps", "max_coefficients"]
_OF_SMOOTH_BASELINES = ["baseline_estimation_method", "n_baseline_knots", "knots", "breakpoints"]


@dataclass(frozen=True, kw_only=True)
class MixedArguments(FitArguments):
    """What `MixedEffectsFitter`'s methods take. ``formula`` becomes its fixed part."""

    margins: Any = "hazards"
    corr: Any = "independence"
    cluster_col: Hashable | None = None
    weights_col: Hashable | None = None
    robust: bool | None = False
    initial_point: Any = None
    kinship: Kinship | None
    whole_formula: str = ""
    terms: list[RandomTerm] = field(default_factory=list)

    def fit(self, fitter: Constructed, outcome: Mapping[str, Any]) -> FittedModel:
        """Take the random terms out, and read the rest as for any fit."""
        df, text = as_frame(self.df), self.formula
        fixed, terms = split_formula(text, list(df.columns))
        own = replace(self, df=df, formula=fixed, whole_formula=str(text), terms=terms)
        return FitArguments.fit(own, fitter, outcome)

    def _settings(self, fitter: Constructed, *, in_intervals: bool) -> Settings:
        require_choice("ties", self.ties, ["breslow", "efron"])
        require_flag("small_sample", self.small_sample)
        if not isinstance(self.kinship, Kinship | None):
            raise TypeError(
                "kinship must be a correlation.Kinship, such as Kinship('id', matrix) or "
                f"Kinship.from_pedigree(pedigree), not a {type(self.kinship).__name__}."
            )
        for name in _OF_SMOOTH_BASELINES:
            value = getattr(fitter, name)
            if value is not None and not (isinstance(value, str) and value == "breslow"):
                raise ValueError(
                    f"MixedEffectsFitter cannot be combined with {name}: it maximises Cox's "
                    "partial likelihood, whose baseline is a step function. Leave it out. For one "
                    "random intercept, use SharedFrailtyFitter with frailty='lognormal'."
                )
        if unused := [name for name in self.fit_options or {} if name not in _FIT_OPTIONS]:
            raise ValueError(
                f"fit_options has no {listing(unused)} in MixedEffectsFitter, which takes "
                f"{listing(_FIT_OPTIONS)}."
            )
        cox = replace(self, small_sample=False)
        return replace(
            FitArguments._settings(cox, fitter, in_intervals=in_intervals),
            kind=MixedModel(self.whole_formula, copy.deepcopy(self.kinship)),
            weights_are_counts=False,
        )

    def _allow_for_start_stop(self, settings: Settings, rows: Observations) -> Settings:
        """Keep the model's errors: repeated events are what a random intercept describes."""
        return settings

    def _estimate(
        self, rows: Observations, schema: Schema, settings: Settings, start: Floats | None
    ) -> FittedModel:
        random = learn_groupings(self.df, self.terms, schema.roles)
        # Elsewhere it corrects the sandwich, so it is set after the check of the combination.
        settings = replace(settings, small_sample=bool(self.small_sample))
        return fit_mixed(
            rows, schema, settings, *random, self.kinship, show_progress=self.show_progress
        )
