"""How far rounded times shrink the coefficients, under each rule for ties.

Run ``python -m benchmarks.ties``.
"""

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.designs import TRUTH, rounded
from marginal_frailty import MarginalFrailtyFitter

RULES = ["breslow", "efron", "grouped"]
SETTINGS = {str(width): {"width": width} for width in (0.05, 0.1, 0.25, 1)}


def sample(rng: np.random.Generator, width: float) -> dict[str, float]:
    """Return each rule's relative error, averaged over the coefficients, on the same data."""
    df, errors = rounded(rng, width), {}
    for ties in RULES:
        model = MarginalFrailtyFitter().fit(df, "time", "event", "cluster", ties=ties)
        study.require_converged(model)
        errors[ties] = np.mean([model.params_[name] / true - 1 for name, true in TRUTH.items()])
    return errors


def _columns(group: pd.DataFrame) -> study.Row:
    return {f"Bias, `{ties}`, %": study.bias(group[ties]) for ties in RULES}


if __name__ == "__main__":
    runner = study.Study(__file__, 200, "validation.md")
    runner.report("ties", study.table(runner.run(sample, SETTINGS), "Visits apart", _columns))
