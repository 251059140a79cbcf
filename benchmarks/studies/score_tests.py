"""How often the score test, and the tests on a named clock, reject a true hypothesis.

Run ``python -m benchmarks.studies.score_tests``.
"""

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter, simulate


def sample(rng: np.random.Generator, n: int, size: int, model: str) -> dict[str, float]:
    """One covariate acts. Two do not, of which one is constant within clusters."""
    margins, shared = "odds" if model == "odds" else "hazards", model == "shared"
    truth = {"shared_frailty": "gamma"} if shared else {"margins": margins}
    df = simulate(n, cluster_size=size, coef={"z1": 0.7}, seed=rng, **truth)
    df = df.assign(own=rng.normal(size=len(df)), arm=df["cluster"] % 2)
    fitter = SharedFrailtyFitter() if shared else MarginalFrailtyFitter(margins=margins)
    options = {"corr": "independence"} if model == "cox" else {}
    clusters = "cluster" if size > 1 else None
    fitter.fit(df, "time", "event", clusters, formula="z1 + own + arm", **options)
    own, km = (fitter.proportional_odds_test(time_transform=x)["p"] for x in (None, "km"))
    p = {
        "Score, 1 df": fitter.score_test("arm").p_value,
        "Score, 2 df": fitter.score_test(["own", "arm"]).p_value,
        "km, z1": km["z1"],
        "km, global": km["(global)"],
        "Default, z1": own["z1"],
        "Either, z1": min(own["z1"], km["z1"]),
    }
    return {name: value < 0.05 for name, value in p.items()}


def columns(group: pd.DataFrame) -> Row:
    tests = group.columns.drop(["setting", "sample", "failure"])
    return {name: study.rate(group[name], 3, 7) for name in tests}


SETTINGS = {
    "Cox, 300 subjects": {"n": 300, "size": 1, "model": "cox"},
    "Cox, 100 clusters of 4": {"n": 100, "size": 4, "model": "cox"},
    "Cox, 20 clusters of 20": {"n": 20, "size": 20, "model": "cox"},
    "The paper's model, 100 clusters of 4": {"n": 100, "size": 4, "model": "odds"},
    "Shared gamma, 100 clusters of 4": {"n": 100, "size": 4, "model": "shared"},
}

if __name__ == "__main__":
    runs = study.Study(__file__, 600)
    runs.report("size", study.table(runs.run(sample, SETTINGS), "Design", columns))
