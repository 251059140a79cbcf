"""The options of a fit, and which of them combine."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.correlation.structures import AR1, ByGroup, Exchangeable
from marginal_frailty.data.formula.size import MAX_COEFFICIENTS
from marginal_frailty.data.outcomes.start_stop import ANDERSEN_GILL
from marginal_frailty.data.roles import Roles
from marginal_frailty.estimation.model_kind import ModelKind
from marginal_frailty.messages import require_choice, require_count, show, suggestion
from marginal_frailty.model.baseline.choice import BaselineChoice
from marginal_frailty.model.baseline.shape import Shapes
from marginal_frailty.model.correlated_gamma import EXPONENTIAL, Gamma
from marginal_frailty.model.frailty import Frailty
from marginal_frailty.model.margin import ODDS, Margin

_FIT_OPTIONS = {
    "precision": 1e-7,
    "max_steps": None,
    "step_size": 1.0,
    "n_threads": None,
    "max_pairs": 100_000_000,
    "max_coefficients": MAX_COEFFICIENTS,
    "max_correlations": 200,
}


@dataclass(frozen=True)
class Settings:
    """Everything but the data that decides a fit."""

    kind: ModelKind
    structure: Structure | None  # None for independence
    rho: Any  # as the user gave it; None if it is estimated
    likelihood: str
    ties: str  # "interval" if each row has its own bounds
    solver: str
    robust: bool
    small_sample: bool
    weights_are_counts: bool
    penalizer: Floats  # one number, or one per coefficient, as is l1_ratio
    l1_ratio: Floats
    precision: float
    max_steps: int | None
    step_size: float
    n_threads: int | None
    max_pairs: float
    margin: Margin = ODDS
    frailty: Frailty = EXPONENTIAL  # the family
    frailty_variance: float | None = None  # None if it is estimated
    shape: Shapes | None = None  # of a smooth baseline; None for steps
    baseline: BaselineChoice | None = None  # as it was asked for; None in stored formats 1 and 2
    max_coefficients: float = np.inf  # of one term; older stored models had neither limit
    max_correlations: float = np.inf

    @property
    def first_stage(self) -> "Settings":
        """The settings under which the coefficients and the baseline are fitted."""
        return self.kind.first_stage(self)

    @property
    def independent(self) -> "Settings":
        """The same, without any dependence."""
        return replace(
            self,
            kind=self.kind.without_frailties,
            structure=None,
            rho=None,
            likelihood="pairwise",
            frailty=EXPONENTIAL,
            frailty_variance=None,
        )

    @property
    def allows_full(self) -> bool:
        """Whether `check_combination` would take ``likelihood="full"``, without late entry."""
        whole = isinstance(self.structure, self.kind.whole_structures)
        return whole and type(self.frailty) is Gamma and not self.bracketed

    @property
    def to_independence(self) -> str:
        """Name the arguments that give `independent`, for advice."""
        given = {
            "order_col": isinstance(self.structure, AR1) and bool(self.structure.columns),
            "rho": self.rho is not None,
            "likelihood": self.likelihood == "full",
            "frailty": self.kind.has_variance,
            "frailty_variance": self.frailty_variance is not None,
            "robust": not self.robust,
        }
        names = " or ".join(name for name, is_given in given.items() if is_given)
        return "corr='independence'" + f" without {names}" * bool(names)

    @property
    def estimates_variance(self) -> bool:
        return self.kind.has_variance and self.frailty_variance is None

    @property
    def estimates_dependence(self) -> bool:
        return self.estimates_variance or (self.structure is not None and self.rho is None)

    @property
    def bracketed(self) -> bool:
        """Whether an event is only known to lie between two times."""
        return self.ties in {"grouped", "interval"}

    @property
    def step_limit(self) -> int:
        return self.max_steps or (20_000 if self.solver == "em" else 200)


def read_fit_options(fit_options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Check ``fit_options``, and fill in the defaults."""
    options: dict[str, Any] = {**_FIT_OPTIONS, **(fit_options or {})}
    if "r_precision" in options:
        raise ValueError(
            "fit_options has no 'r_precision': convergence is judged on the gradient and not on "
            "the change in the likelihood. Use 'precision'."
        )
    for name, value in options.items():
        if name not in _FIT_OPTIONS:
            raise ValueError(f"fit_options has no {show(name)}. {suggestion(name, _FIT_OPTIONS)}")
        if name in {"max_steps", "n_threads"}:
            if value is not None:
                require_count(f"fit_options[{name!r}]", value)
        elif not isinstance(value, int | float | np.number) or not value > 0:
            raise ValueError(f"fit_options[{name!r}] must be a positive number, not {show(value)}.")
    if options["step_size"] > 1:
        raise ValueError(f"fit_options['step_size'] must be at most 1, not {options['step_size']}.")
    return options


def read_penalty(argument: str, value: Any, most: float = np.inf) -> Floats:
    """Check ``penalizer`` or ``l1_ratio``."""
    values = np.array(list(value.values()) if isinstance(value, Mapping) else value, np.float64)
    if values.ndim > 1 or not (np.isfinite(values) & (values >= 0) & (values <= most)).all():
        allowed = "at least 0" if most == np.inf else f"in [0, {most:g}]"
        raise ValueError(
            f"{argument} must be {allowed}, as one number or one per coefficient, not {value!r}."
        )
    return values


def check_combination(settings: Settings, roles: Roles, corr: Any, baseline: str) -> None:
    """Refuse options that do not go together, naming both."""
    require_choice("likelihood", settings.likelihood, ["pairwise", "full"])
    require_choice("solver", settings.solver, ["auto", "em"])
    full, clustered = settings.likelihood == "full", roles.cluster_col is not None
    exchangeable = isinstance(settings.structure, Exchangeable)
    joint = clustered and settings.first_stage.structure is not None
    in_intervals = (
        "; or give MarginalFrailtyFitter.fit_interval_censoring the visits on either side of each "
        "event"
    ) * (
        roles.outcome == "right"
        and settings.kind.takes_grouped_ties
        and not (roles.statuses or full)
    )
    conflicts = [
        (
            not clustered and settings.structure is not None and not exchangeable,
            f"corr={corr!r} needs a cluster_col.",
        ),
        (not clustered and settings.rho is not None, "rho needs a cluster_col."),
        (
            settings.structure is None and settings.rho is not None,
            "rho cannot be combined with corr='independence', which has no correlation.",
        ),
        (
            full and not isinstance(settings.structure, Exchangeable | AR1 | ByGroup),
            f"likelihood='full' needs corr='exchangeable', 'ar1' or ByGroup, not corr={corr!r}. "
            "Use likelihood='pairwise'.",
        ),
        (
            full and settings.ties == "grouped",
            "likelihood='full' cannot be combined with ties='grouped'. Use likelihood='pairwise'.",
        ),
        (
            full and roles.in_intervals,
            f"likelihood='full' cannot be combined with fit_{roles.outcome}_censoring: a whole "
            "cluster's likelihood needs exact times. Use likelihood='pairwise'.",
        ),
        (
            baseline == "breslow" and roles.in_intervals,
            "baseline_estimation_method='breslow' cannot be combined with "
            f"fit_{roles.outcome}_censoring. Use 'spline' or 'piecewise'; or, if all subjects "
            "share their visits, fit(..., ties='grouped').",
        ),
        (
            full and "entry_col" in roles.single,
            "likelihood='full' cannot be combined with entry_col: a cluster's likelihood would "
            "need its members that were never seen. Use likelihood='pairwise' or, if everyone "
            "enters at 0, leave entry_col out.",
        ),
        (
            settings.solver == "em" and joint and settings.margin != ODDS,
            f"solver='em' cannot be combined with other margins than 'odds' and corr={corr!r}: "
            "the paper's EM algorithm may not converge for these options. Use solver='auto'.",
        ),
        (
            roles.outcome == "start-stop" and settings.solver == "em",
            "solver='em' cannot be combined with fit_time_varying. Use solver='auto'.",
        ),
        (
            roles.outcome == "start-stop" and roles.id_col is None and not roles.counting,
            "fit_time_varying needs an id_col, to join each subject's rows. It is optional only "
            f"with {ANDERSEN_GILL}.",
        ),
        (
            roles.outcome == "start-stop" and roles.id_col is None and settings.robust > clustered,
            "Robust errors for start-stop rows need an id_col or a cluster_col.",
        ),
        (
            baseline != "breslow" and settings.solver == "em",
            f"solver='em' cannot be combined with baseline_estimation_method={baseline!r}: the "
            "paper's EM algorithm needs a step baseline. Use solver='auto'.",
        ),
        (
            baseline != "breslow" and settings.ties == "grouped",
            f"ties='grouped' cannot be combined with baseline_estimation_method={baseline!r}. Use "
            f"baseline_estimation_method='breslow'{in_intervals}.",
        ),
        (
            baseline != "breslow" and settings.ties == "efron",
            f"ties='efron' cannot be combined with baseline_estimation_method={baseline!r}: it is "
            "a rule for a step function. Leave ties out or, for rounded times, use "
            f"baseline_estimation_method='breslow'{in_intervals}.",
        ),
        (
            settings.small_sample and not settings.robust,
            "small_sample=True corrects the sandwich, so it cannot be combined with robust=False.",
        ),
    ]
    found = [message for applies, message in conflicts if applies]
    for message in chain(found, settings.kind.conflicts(settings, roles)):
        raise ValueError(message)
