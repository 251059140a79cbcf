"""The options that are crossed, and those that cannot be combined. A new option joins here."""

OPTIONS = {
    "fitter": ["marginal", "shared", "cause-specific", "subdistribution"],
    "rows": ["times", "start-stop", "recurrences", "intervals", "left"],
    "structure": [
        *["unclustered", "independence", "exchangeable", "ar1", "by_group"],
        *["nested", "spatial", "unstructured", "kinship"],
    ],
    "margins": ["odds", "hazards", 0.5],
    "frailty": ["exponential", "gamma"],
    "distribution": ["gamma", "inverse-gaussian", "lognormal", "stable"],
    "held": ["nothing", "rho", "variance"],
    "likelihood": ["pairwise", "full"],
    "baseline": ["breslow", "spline", "piecewise", "weibull"],
    "knots": ["chosen", "given"],
    "ties": ["breslow", "efron", "grouped"],
    "entry": ["none", "some", "all"],
    "truncation": ["member", "cluster"],
    "offset": [False, True],
    "in_time": ["constant", "steps", "smooth"],
    "strata": [False, True],
    "weights": ["none", "by_cluster", "by_row"],
    "penalty": ["none", "ridge", "lasso"],
    "errors": ["default", "small_sample", "model"],
    "solver": ["auto", "em"],
}


class Case(dict):
    """A value for each option. As a rule, it has only some options, and may list values."""

    def has(self, **values):
        """Tell whether each option has the value, or one in the list. An unset option has none."""
        return all(
            name in self and self[name] in (wanted if isinstance(wanted, list) else [wanted])
            for name, wanted in values.items()
        )

    def is_among(self, rules):
        return any(self.has(**rule) for rule in rules)

    def __str__(self):
        return ",".join(f"{k}={self[k]}" for k in OPTIONS if self[k] != OPTIONS[k][0])


def but(option, *values):
    return [each for each in OPTIONS[option] if each not in values]


COMPETING, MARGINAL = ["cause-specific", "subdistribution"], but("fitter", "shared")
UNPAIRED = ["unclustered", "independence"]
PAIRED = but("structure", *UNPAIRED)
START_STOP, BRACKETS = ["start-stop", "recurrences"], ["intervals", "left"]
SMOOTH, LATE, WEIGHTED = but("baseline", "breslow"), but("entry", "none"), but("weights", "none")

CHANGING = but("in_time", "constant")

# These have no argument or method to ask for them with.
NOT_OFFERED = [
    Case(rows=BRACKETS, ties=but("ties", "breslow")),
    Case(fitter=but("fitter", "marginal"), rows=BRACKETS),
    Case(fitter="shared", structure=PAIRED),
    Case(fitter="shared", margins=but("margins", "hazards")),
    Case(fitter="shared", frailty="gamma"),
    Case(fitter="shared", held="rho"),
    Case(fitter="shared", likelihood="full"),
    Case(fitter="shared", solver="em"),
    Case(fitter=MARGINAL, distribution=but("distribution", "gamma")),
    Case(fitter=MARGINAL, truncation="cluster"),
    Case(rows=START_STOP, truncation="cluster"),
]

# A refusal must match every pattern of one of the rules that its case breaks.
REFUSED = [
    (["shared frailty", "cluster_col"], Case(fitter="shared", structure="unclustered")),
    (["shared frailty", "grouped"], Case(fitter="shared", ties="grouped")),
    (["weights_col", "varies"], Case(fitter="shared", weights="by_row")),
    (["frailty_variance", "stable"], Case(distribution="stable", held="variance")),
    (["tt", "_censoring"], Case(in_time=CHANGING, rows=BRACKETS)),
    (["tt", "'em'"], Case(in_time=CHANGING, solver="em")),
    (["tt", "subdistribution"], Case(in_time=CHANGING, fitter="subdistribution")),
    (["truncation", "entry_col"], Case(truncation="cluster", entry="none")),
    (
        ["truncation", "weibull"],
        Case(truncation="cluster", entry="all", baseline=but("baseline", "weibull")),
    ),
    (["weights_col", "varies"], Case(structure=PAIRED, weights="by_row")),
    (["rho", "cluster_col|independence"], Case(held="rho", structure=UNPAIRED)),
    (["frailty_variance", "gamma"], Case(fitter=MARGINAL, held="variance", frailty="exponential")),
    (["gamma", "cluster_col"], Case(frailty="gamma", structure=UNPAIRED)),
    (["gamma", "robust"], Case(frailty="gamma", errors="model")),
    (["gamma", "full", "ar1"], Case(frailty="gamma", likelihood="full", structure="ar1")),
    (
        ["full", "corr"],
        Case(
            likelihood="full",
            structure=but("structure", "unclustered", "exchangeable", "ar1", "by_group"),
        ),
    ),
    (["full", "grouped"], Case(likelihood="full", ties="grouped")),
    (["full", "_censoring"], Case(likelihood="full", rows=BRACKETS)),
    (["full", "entry"], Case(likelihood="full", entry=LATE, rows="times")),
    (["full", "entry"], Case(likelihood="full", entry=LATE, structure=PAIRED)),
    (["knots", "baseline_estimation_method"], Case(knots="given", baseline=["breslow", "weibull"])),
    (["breslow", "_censoring"], Case(baseline="breslow", rows=BRACKETS)),
    (["ties", "baseline_estimation_method"], Case(ties=["efron", "grouped"], baseline=SMOOTH)),
    (["'em'", "baseline_estimation_method"], Case(solver="em", baseline=SMOOTH)),
    (["'em'", "fit_time_varying"], Case(solver="em", rows=START_STOP)),
    (
        ["'em'", "margins", "corr"],
        Case(solver="em", margins=but("margins", "odds"), structure=PAIRED, frailty="exponential"),
    ),
    (["robust", "corr"], Case(errors="model", fitter=MARGINAL, structure="independence")),
    (["robust", "pairwise"], Case(errors="model", structure=PAIRED, likelihood="pairwise")),
    (
        ["robust", "weights_col"],
        Case(errors="model", structure=but("structure", "unclustered"), weights=WEIGHTED),
    ),
    (["event|recurrent", "hazards"], Case(rows="recurrences", margins=but("margins", "hazards"))),
    (["event|recurrent", "independence"], Case(rows="recurrences", structure=PAIRED)),
    (["full", "corr"], Case(likelihood="full", fitter=COMPETING, structure="unclustered")),
    *(
        (["subdistribution", word], Case(rule, fitter="subdistribution"))
        for word, rule in {
            "fit_time_varying": Case(rows=START_STOP),
            "corr": Case(structure=PAIRED),
            "frailty=": Case(frailty="gamma"),
            "rho|frailty_variance": Case(held=but("held", "nothing")),
            "likelihood": Case(likelihood="full"),
            "baseline_estimation_method": Case(baseline=SMOOTH),
            "grouped": Case(ties="grouped"),
            "entry_col": Case(entry=LATE),
            "robust": Case(errors="model"),
            "solver": Case(solver="em"),
        }.items()
    ),
]
FORBIDDEN = NOT_OFFERED + [rule for _, rule in REFUSED]
