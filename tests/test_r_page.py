"""Each of our calls on the page for R users gives the result of the R call beside it."""

import re
from pathlib import Path

import numpy as np
import pytest

from marginal_frailty import datasets
from tests.helpers import quiet

PAGE = (Path(__file__).parents[1] / "docs" / "r-and-stata.md").read_text("utf-8")
SETUP = re.search(r"```python\n(.*?)```", PAGE, re.S)[1]
CALLS = dict(re.findall(r"^### (.*)\n(?:(?!#).*\n)*?- Here:\s+`(.*?)`", PAGE, re.M))
# What the page's R calls print for ``rows()``: the coefficients, and their standard errors.
IN_R = {
    "Cox's model with clustered errors": ([-1.00354], [0.3198211]),
    "Shared frailty": ([-1.104849], [0.3394112]),
    "Random effects: coxme": ([-1.026587], [0.2731311]),
    "An effect that changes with time: tt": ([-3.040951, 0.443083], [1.397275, 0.2886987]),
    "Andersen-Gill": ([-1.018223], [0.3073475]),
    "Prentice-Williams-Peterson, on total time": ([-0.8601421], [0.2919043]),
    "Prentice-Williams-Peterson on gap time, and Wei-Lin-Weissfeld": ([-0.8716003], [0.2828578]),
    "Cause-specific hazards": ([-0.9028309, -1.102852], [0.3818356, 0.3603633]),
    "Fine-Gray": ([-0.6625966], [0.3357905]),
}


def rows():
    """Return the first three infections of the cgd trial, dealt into two made-up causes."""
    df = datasets.load_cgd().query("enum <= 3").rename(columns={"gap": "time"})
    stop = df.groupby("id")["time"].cumsum()
    cause = df["status"] * (1 + np.arange(len(df)) % 2)
    return df.assign(
        x=1 * (df["treat"] != "placebo"), start=stop - df["time"], stop=stop, cause=cause
    )


@pytest.mark.parametrize("heading", sorted({*CALLS, *IN_R}))
def test_our_call_agrees_with_r(heading):
    names = {"df": rows()}
    exec(SETUP, names)
    with quiet():
        summary = eval(CALLS[heading], names).summary
    coef, errors = IN_R[heading]
    assert summary["coef"].tolist() == pytest.approx(coef, abs=5e-6)
    if heading == "Shared frailty":
        assert (summary["se(coef)"] > errors).all()
    elif heading == "Fine-Gray":
        assert summary["se(coef)"].tolist() == pytest.approx(errors, rel=0.005)
    else:
        assert summary["se(coef)"].tolist() == pytest.approx(errors, abs=5e-6)
