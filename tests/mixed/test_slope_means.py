"""A level's own hazard ratio is the same however the formula spells its covariate."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import t

from marginal_frailty import MixedEffectsFitter
from tests.mixed.samples import SLOPES, fit, trial

DF = trial(slope_sd=0.8).assign(arm=lambda x: np.where(x["trt"], "new", "old"))


def drawn(model, covariate):
    """Return the ends of the band and of the levels' intervals, and the axis label."""
    ax = model.plot_random_effects(covariate=covariate, ax=Figure().subplots())
    band = ax.patches[0]
    bars = [x[:, 0] for each in ax.collections for x in each.get_segments()]
    return np.append([band.get_x(), band.get_x() + band.get_width()], bars), ax.get_xlabel()


@pytest.mark.parametrize(
    ("formula", "covariate"),
    [
        ("C(trt) + (trt | centre)", "trt"),
        ("trt + (C(trt) | centre)", "trt"),
        ("trt + (center(trt) | centre)", "center(trt)"),
        ("trt + (I(trt - 60) | centre)", "I(trt - 60)"),
        ("scale(trt) + (trt | centre)", "trt"),
        ("arm + (trt | centre)", "trt"),
    ],
)
def test_the_plot_finds_the_mean_slope(formula, covariate):
    expected = drawn(fit(DF, "x + trt + (trt | centre)"), "trt")[0]
    found, label = drawn(fit(DF, f"x + {formula}").remove_data(), covariate)
    assert len(found) == 2 + 2 * 16
    assert_allclose(found, expected, rtol=1e-3)
    assert "median" not in label


def test_a_slope_about_a_curve_is_labelled_as_relative():
    assert "against the median level" in drawn(fit(DF, "bs(x, df=4) + (x | centre)"), "x")[1]


def test_the_summary_prints_the_prediction_interval(capsys):
    model = fit(DF, SLOPES, MixedEffectsFitter(alpha=0.1))
    spread = np.hypot(model.covariances_["centre"].iloc[1, 1] ** 0.5, model.standard_errors_["trt"])
    low, high = np.exp(t.interval(0.9, 16 - 2, model.params_["trt"], spread))
    model.print_summary(decimals=3, style="ascii")
    text = " ".join(capsys.readouterr().out.split())
    assert f"ratio of 'trt' has a 90% prediction interval of {low:.3f} to {high:.3f}." in text
    assert text.count("prediction interval") == 1
