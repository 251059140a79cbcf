"""How often the warning on gap times is given: on gap times, and on clusters of a planned size.

Run ``python -m benchmarks.studies.gap_times``.
"""

import numpy as np
import pandas as pd

from benchmarks import study
from marginal_frailty import simulate
from marginal_frailty.data.roles import Roles
from marginal_frailty.data.schema import learn_schema
from marginal_frailty.estimation.data_checks.repeated_events import look_like_gap_times

ROLES = Roles("time", "event", "cluster", None, None, [], [])


def gap_times(
    rng: np.random.Generator, people: int, rate: float = 1.0, unfinished: float = 1.0
) -> pd.DataFrame:
    """Return gap times until follow-up ends, with one frailty each and a coefficient of -0.8.

    Only the share ``unfinished`` of those with events keep their last, censored gap time.
    """
    rows = []
    for person in range(people):
        own, left = rate * rng.exponential() * np.exp(-0.8 * (person % 2)), rng.uniform(1, 4)
        first = len(rows)
        while (gap := rng.exponential() / own) < left:
            rows.append((person, person % 2, gap, 1))
            left -= gap
        if len(rows) == first or rng.random() < unfinished:
            rows.append((person, person % 2, left, 0))
    return pd.DataFrame(rows, columns=["cluster", "x", "time", "event"])


def is_flagged(df: pd.DataFrame) -> bool:
    return look_like_gap_times(learn_schema(df[["cluster", "time", "event"]], ROLES, None)[1])


def repeated(rng: np.random.Generator, **design: float) -> dict[str, float]:
    return {"warned": is_flagged(gap_times(rng, **design))}


def planned(rng: np.random.Generator, n: int, sizes: tuple[int, ...]) -> dict[str, float]:
    """Draw the dependence and the share of events too. No dependence is the hardest case."""
    end, rho = np.exp(rng.uniform(-1, 4)), rng.choice([0, 0.5])
    df = simulate(n, cluster_size=sizes, rho=rho, censoring=None, follow_up=end, seed=rng)
    return {"warned": is_flagged(df)}


def _columns(group: pd.DataFrame) -> study.Row:
    return {"Warned, %": f"{100 * group['warned'].mean():.1f}"}


if __name__ == "__main__":
    runner = study.Study(__file__, 500)
    designs = {f"{people} people": {"people": people} for people in (10, 20, 50)}
    designs["100 people, rare events"] = {"people": 100, "rate": 0.1}
    designs["50 people, half end with an event"] = {"people": 50, "unfinished": 0.5}
    runner.report("gap times", study.table(runner.run(repeated, designs), "Gap times", _columns))
    designs = {
        f"{n} of sizes {', '.join(map(str, sizes))}": {"n": n, "sizes": sizes}
        for n in (10, 30, 100)
        for sizes in [(1, 2), (1, 2, 3, 5), (2, 8, 20)]
    }
    runner.report("no gap times", study.table(runner.run(planned, designs), "Clusters", _columns))
