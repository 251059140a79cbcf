"""Whether risks given a twin are calibrated at a cross ratio of 8.

Run ``python -m benchmarks.studies.given_relative``.
"""

import numpy as np
import pandas as pd

from benchmarks import study
from benchmarks.study import Row
from marginal_frailty import MarginalFrailtyFitter, simulate

HORIZON = 0.4  # by when about 16% have failed
# The cross ratio is 1 + variance * rho.
SETTINGS = {
    "Variance 7, rho 1": {"variance": 7.0, "rho": 1.0},
    "Variance 10, rho 0.7": {"variance": 10.0, "rho": 0.7},
    "Variance 20, rho 0.35": {"variance": 20.0, "rho": 0.35},
}
GROUPS = ["Failed early", "Failed late", "Event-free"]


def sample(
    rng: np.random.Generator, variance: float, rho: float, n: int = 2000
) -> dict[str, float]:
    """Fit to ``n`` pairs. In as many new pairs, count events by what happened to the other twin."""
    design = {"coef": {"z1": 0.5}, "rho": rho, "frailty_variance": variance, "follow_up": HORIZON}
    train, test = (
        simulate(n, cluster_size=2, censoring=mean, seed=rng, **design) for mean in (1.0, None)
    )
    subjects, twins = test[::2], test[1::2]
    group = np.where(twins["event"] == 0, 2, twins["time"] > HORIZON / 2)
    counts = {"observed": subjects["event"].to_numpy()}
    for frailty in ("gamma", "exponential"):
        model = MarginalFrailtyFitter().fit(train, "time", "event", "cluster", frailty=frailty)
        study.require_converged(model)
        curves = model.predict_survival_function(subjects, [HORIZON], given=twins)
        counts[frailty] = 1.0 - curves.to_numpy()[0]
    return {
        f"{name} {label}": values[group == index].sum()
        for name, values in counts.items()
        for index, label in enumerate(GROUPS)
    }


def ratio(results: pd.DataFrame, frailty: str, group: str) -> tuple[float, float]:
    """Return predicted over observed events, and its Monte Carlo standard error."""
    predicted, observed = results[f"{frailty} {group}"], results[f"observed {group}"]
    value = predicted.sum() / observed.sum()
    return value, (predicted - value * observed).sem() / observed.mean()


def _rows(results: pd.DataFrame) -> list[Row]:
    return [
        {
            "Truth": setting,
            "Failed fits": samples["failure"].count(),
            "The other twin": group,
            "Events observed": f"{samples[f'observed {group}'].mean():.1f}",
            **{
                f"Predicted over observed, {frailty}": "{:.3f} ± {:.3f}".format(
                    *ratio(samples, frailty, group)
                )
                for frailty in ("gamma", "exponential")
            },
        }
        for setting, samples in study.by_setting(results)
        for group in GROUPS
    ]


if __name__ == "__main__":
    runner = study.Study(__file__, 100)
    runner.report("given a relative", _rows(runner.run(sample, SETTINGS)))
