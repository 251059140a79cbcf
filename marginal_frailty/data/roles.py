"""Which column plays which role."""

from collections.abc import Hashable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Roles:
    """The names of the columns that are not covariates."""

    duration_col: Hashable  # or a start-stop row's stop, or an interval's upper bound
    event_col: Hashable | None
    cluster_col: Hashable | None
    weights_col: Hashable | None
    entry_col: Hashable | None  # or a start-stop row's start
    strata: list[Hashable]
    structure: list[Hashable]
    outcome: str = "right"  # "right", "left" or "interval" censoring, or "start-stop"
    lower_col: Hashable | None = None
    id_col: Hashable | None = None
    # Whether the hazard ignores the past, so that a subject may have gaps and several events.
    counting: bool = False
    # That needs hazards margins and independence. Advice names whichever is missing.
    memoryless: bool = False
    independent: bool = False
    # If the event column holds causes: this fit's cause, the label for none, and the other causes.
    statuses: list[Hashable] = field(default_factory=list)
    subdistribution: bool = False  # whether those who fail from another cause stay at risk
    censoring_strata: list[Hashable] = field(default_factory=list)

    @property
    def andersen_gill(self) -> str:
        """The options that this fit lacks to be the Andersen-Gill model."""
        needs = {"margins='hazards'": self.memoryless, "corr='independence'": self.independent}
        return " with ".join(option for option, met in needs.items() if not met)

    @property
    def is_cause_specific(self) -> bool:
        """Whether the fit is of one cause's hazard, with other causes taken as censoring."""
        return len(self.statuses) > 2 and not self.subdistribution

    @property
    def in_intervals(self) -> bool:
        return self.outcome in {"left", "interval"}

    @property
    def single(self) -> dict[str, Hashable]:
        """The columns that were named one by one, by the argument that named each."""
        needed: dict[str, Hashable] = {"duration_col": self.duration_col}
        if self.outcome == "interval":
            needed = {"lower_bound_col": self.lower_col, "upper_bound_col": self.duration_col}
        others = ["event_col", "cluster_col", "weights_col", "entry_col"]
        if self.outcome == "start-stop":
            needed = {"start_col": self.entry_col, "stop_col": self.duration_col}
            others[-1] = "id_col"
        optional = {role: getattr(self, role) for role in others}
        return needed | {role: name for role, name in optional.items() if name is not None}
