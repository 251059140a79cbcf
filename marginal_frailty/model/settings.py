"""The options of a fit, and which of them combine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.correlation.protocol import Structure
from marginal_frailty.correlation.structures import Exchangeable
from marginal_frailty.data.schema import Roles
from marginal_frailty.messages import require_choice, require_count, show, suggestion
from marginal_frailty.model.margin import ODDS, Margin

_FIT_OPTIONS = {
    "precision": 1e-7,
    "max_steps": None,
    "step_size": 1.0,
    "n_threads": None,
    "max_pairs": 100_000_000,
}


@dataclass(frozen=True)
class Settings:
    """Everything but the data that decides a fit."""

    structure: Structure | None  # None for independence
    rho: Any  # as the user gave it; None if it is estimated
    likelihood: str
    ties: str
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

    @property
    def bracketed(self) -> bool:
        """Whether an event is only known to lie between two times."""
        return self.ties != "breslow"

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


def check_combination(settings: Settings, roles: Roles, corr: Any) -> None:
    """Refuse options that do not go together, naming both."""
    require_choice("likelihood", settings.likelihood, ["pairwise", "full"])
    require_choice("solver", settings.solver, ["auto", "em"])
    full, clustered = settings.likelihood == "full", roles.cluster_col is not None
    exchangeable = isinstance(settings.structure, Exchangeable)
    joint = clustered and settings.structure is not None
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
            full and not exchangeable,
            f"likelihood='full' needs corr='exchangeable', not corr={corr!r}. Use "
            "likelihood='pairwise'.",
        ),
        (
            full and settings.ties == "grouped",
            "likelihood='full' cannot be combined with ties='grouped'. Use likelihood='pairwise'.",
        ),
        (
            full and roles.entry_col is not None,
            "likelihood='full' cannot be combined with entry_col: a cluster's likelihood would "
            "need its members that were never seen. Use likelihood='pairwise'.",
        ),
        (
            settings.solver == "em" and joint and settings.margin != ODDS,
            f"solver='em' cannot be combined with other margins than 'odds' and corr={corr!r}: "
            "the paper's steps then need not climb. Use solver='auto'.",
        ),
        (
            settings.small_sample and not settings.robust,
            "small_sample=True corrects the sandwich, so it cannot be combined with robust=False.",
        ),
    ]
    for applies, message in conflicts:
        if applies:
            raise ValueError(message)
