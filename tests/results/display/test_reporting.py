"""Summaries and plots. Users' text stays text."""

import html

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter
from marginal_frailty.correlation import ByGroup
from tests.helpers import fit

NASTY = r"_<b>$\bad{ & 5% #1$"


@pytest.fixture
def nasty(df):
    df = df.rename(columns={"z1": NASTY}).assign(cluster=NASTY + df["cluster"].astype(str))
    df["kind"] = np.where(df["cluster"].str.endswith(tuple("02468")), NASTY, "plain")
    return df, fit(df, corr=ByGroup("kind"), fitter={"label": NASTY})


def printed(capsys, model, **options):
    model.print_summary(**options)
    return capsys.readouterr().out


def test_ascii(df, capsys):
    model = fit(df, corr="ar1", fitter={"alpha": 0.1})
    text = printed(capsys, model, decimals=4, columns=["coef", "coef lower 90%"], source="a test")
    for expected in [
        f"{model.params_['z1']:.4f}",
        "in row order",
        "source = a test",
        "rho 90% CI",
    ]:
        assert expected in text
    assert "composite AIC" in text
    assert "se(coef)" not in text


def test_a_tiny_coefficient_is_not_shown_as_zero(df, capsys):
    model = fit(df.assign(z1=df["z1"] * 1e6))
    assert f"{model.params_['z1']:.2e}" in printed(capsys, model)


def test_html_is_escaped(nasty, capsys):
    _, model = nasty
    unfitted = MarginalFrailtyFitter(label=NASTY)._repr_html_()
    for text in (printed(capsys, model, style="html", note=NASTY), model._repr_html_(), unfitted):
        assert "<b>" not in text
        assert html.escape(NASTY) in text


def test_latex_is_escaped(nasty, capsys):
    text = printed(capsys, nasty[1], style="latex")
    assert text.count(r"\_\textless{}b\textgreater{}\$\textbackslash{}bad\{ \& 5\% \#1\$ & ") == 2
    assert r"95\%" in text


def test_plots_draw_users_text(nasty):
    df, model = nasty
    axes = [
        model.plot(),
        model.plot_partial_effects_on_outcome(NASTY, [0, 1], ci_show=True),
        model.plot_cluster_effects(df),
        *(ax for (ax,) in model.check_assumptions(df, show_plots=True)),
    ]
    for ax in axes:
        ax.figure.canvas.draw()  # raises if Matplotlib reads the text as mathematics
    assert len(axes[1].get_legend().get_texts()) == 3


def test_forest_plot_shows_the_summary(model):
    ax = model.plot(["z2", "z1"], hazard_ratios=True, c="red")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["z1", "z2"]
    assert_allclose(ax.get_lines()[0].get_xdata(), model.odds_ratios_)
    limits = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(limits, np.exp(model.confidence_intervals_))


def test_partial_effects_are_predictions_at_typical_values(eyes):
    model = fit(eyes, formula="trt * type + risk", strata="eye")
    values = [[1, "adult"], [0, "juvenile"]]
    left, right = model.plot_partial_effects_on_outcome(
        ["trt", "type"], values, y="cumulative_hazard"
    )
    assert (left.get_title(), len(left.get_lines())) == ("eye=left", 3)
    times, curve = right.get_lines()[0].get_data()
    subject = eyes[:1].assign(trt=1, type="adult", risk=eyes["risk"].median(), eye="right")
    assert_allclose(curve, model.predict_cumulative_hazard(subject, times)[0])
    ax = pyplot.subplots()[1]
    model.plot_partial_effects_on_outcome("trt", [0, 1], plot_baseline=False, ci_show=True, ax=ax)
    assert len(ax.get_lines()) == len(ax.collections) == 4


def test_caterpillar_ranks_the_clusters(df, model):
    effects = model.predict_frailty(df)["cluster effect"].groupby(df["cluster"]).first()
    ax = model.plot_cluster_effects(df)
    assert_allclose(ax.get_lines()[0].get_xdata(), np.sort(effects))
    assert ax.get_yticklabels()[-1].get_text() == str(effects.idxmax())
    with pytest.raises(ValueError, match="needs corr='exchangeable'"):
        fit(df, corr="ar1").plot_cluster_effects(df)
