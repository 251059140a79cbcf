"""Trials with known random effects, and a quiet way to fit them."""

import numpy as np
import pandas as pd

from marginal_frailty import MixedEffectsFitter
from marginal_frailty.messages import silenced

SLOPES = "x + trt + (1 + trt | centre)"


def trial(centres=16, size=20, sd=0.6, slope_sd=0.6, doctor_sd=0.0, seed=0):
    """The baseline hazard is 1, and the coefficients of x and trt are 0.4 and -0.5."""
    rng, n = np.random.default_rng(seed), centres * size
    df = pd.DataFrame({"centre": np.arange(n) // size, "doctor": rng.integers(0, 9, n)})
    df = df.assign(x=rng.normal(size=n), trt=rng.integers(0, 2, n), ward=rng.integers(0, 3, n))
    own = rng.normal(size=(centres, 2))[df["centre"]] * [sd, slope_sd]
    predictor = 0.4 * df["x"] + own[:, 0] + (own[:, 1] - 0.5) * df["trt"]
    predictor += rng.normal(0, doctor_sd, 9)[df["doctor"]]
    failure, end = rng.exponential(size=n) / np.exp(predictor), rng.uniform(1, 4, n)
    return df.assign(time=np.minimum(failure, end), event=(failure <= end).astype(int))


def fit(df, formula=SLOPES, fitter=None, **options):
    with silenced():
        return (fitter or MixedEffectsFitter()).fit(df, "time", "event", formula=formula, **options)
