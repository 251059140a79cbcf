"""Cox fits to public data, for which the tests hold the numbers of R's survival 3.5.3."""

import numpy as np
from lifelines.datasets import load_rossi

from marginal_frailty import MarginalFrailtyFitter, datasets
from tests.helpers import quiet


def _cox():
    return MarginalFrailtyFitter(margins="hazards")


@quiet()
def eyes(ties, **options):
    df = datasets.load_retinopathy().assign(w=lambda x: 1 + x["id"] % 3 / 2)
    options = {"corr": "independence", "formula": "trt + risk", "ties": ties} | options
    return _cox().fit(df, "futime", "status", "id", **options)


def weighted_eyes(ties):
    return eyes(ties, strata="laser", weights_col="w")


@quiet()
def infections(ties, **options):
    df = datasets.load_cgd().assign(stop=lambda x: x.groupby("id")["gap"].cumsum())
    options = {"id_col": "id", "formula": "treat + age", "ties": ties} | options
    return _cox().fit_time_varying(df.assign(start=df["stop"] - df["gap"]), "status", **options)


@quiet()
def arrests(ties, **options):
    df = load_rossi().assign(late=lambda x: np.where(x["week"] > 20, x.index % 15, 0))
    options = {"formula": "fin + age + prio", "ties": ties} | options
    return _cox().fit(df, "week", "arrest", **options)
