"""How the questions differ for a fit whose effects change with time."""

import re
from dataclasses import replace

from tests.properties.questions import ALWAYS, LASSO, Question

# These need one linear predictor for each subject, or one ratio for each contrast.
_NEEDS_CONSTANT = re.compile(
    r"(fitters_ )?(predict_(log_)?partial_hazard|odds_ratios_|compute_followup|(plot_)?contrast"
    r"|population_summary)"
)


def with_time_effects(table):
    """Let those questions be refused, and ask for a contrast at some times."""
    table = {
        name: replace(each, refused=[ALWAYS]) if _NEEDS_CONSTANT.match(name) else each
        for name, each in table.items()
    }
    at_times = Question(
        lambda m, s: m.contrast(s.pair[:1], s.pair[1:].assign(site="north"), times=s.times),
        gaps=[LASSO],
    )
    return table | {"contrast times": at_times} if "contrast" in table else table
