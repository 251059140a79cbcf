"""Readable names and printed values in forest plots, rugs, and clusters that stand out."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from marginal_frailty import pool
from marginal_frailty.results.clusters.caterpillar import caterpillar
from marginal_frailty.results.display.value_column import written
from tests.competing import samples
from tests.helpers import fit, quiet

DF = samples.sample().assign(event=lambda df: df["cause"] > 0, stage=lambda df: df["cluster"] % 3)
DF = DF.assign(odd=DF["arm"].map({"a": "1:2]", "b": "$x$"}), skewed=np.exp(3 * DF["z"]))


def names(ax):
    return {tick.get_text() for tick in ax.get_yticklabels()}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (None, {"x", "arm=b vs a"}),
        ("x * arm", {"x", "arm=b vs a", "x \N{MULTIPLICATION SIGN} (arm=b vs a)"}),
        ("z:arm", {f"z \N{MULTIPLICATION SIGN} arm={x}" for x in "ab"}),
        ("C(stage, Treatment(1))", {"stage=0 vs 1", "stage=2 vs 1"}),
        ("C(arm, Sum)", {"C(arm, Sum)[S.a]"}),
        ("tt(arm, [0.5])", {"(arm=b vs a) \N{MULTIPLICATION SIGN} t in (0.5, inf)"}),
        ("tt(x, 'log')", {"x \N{MULTIPLICATION SIGN} log(t)"}),
        ("tt(I(z > 0), 'log')", {"tt(I(z > 0), 'log')"}),
        ("C(stage > 0)", {"C(stage > 0)=True vs False"}),
        ("odd", {r"odd=1:2] vs \$x\$"}),
    ],
)
def test_levels_are_named_with_their_reference(formula, expected):
    df = DF if formula else DF[["time", "event", "cluster", "x", "arm"]]
    assert names(fit(df, formula=formula).plot(show_values=True)) == expected


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("causes", [[""], ["cause 1: ", "cause 2: "]])
def test_rows_keep_the_coefficients_names_unless_values_are_shown(causes, pooled):
    fitting = samples.fit if causes[0] else fit
    models = [fitting(DF.assign(x=DF["x"] + k * DF["z"]), formula="x + arm") for k in (0, 0.1)]
    model = pool(models) if pooled else models[0]
    for show_values, level in (False, "arm[T.b]"), (True, "arm=b vs a"):
        ax = model.plot(ax=pyplot.subplots()[1], show_values=show_values)
        expected = {cause + name for cause in causes for name in ("x", level)}
        assert names(ax) == expected
        assert names(model.plot(ax=ax, show_values=not show_values)) == expected


def test_each_row_prints_its_own_ratio_inside_the_figure():
    model, (figure, ax) = samples.fit(DF, formula="x + arm"), pyplot.subplots()
    heading, *rows = model.plot(hazard_ratios=True, ax=ax, show_values=True).texts
    table = model.summary.filter(like="exp(coef)").to_numpy()[::-1]
    assert heading.get_text() == "ratio (95% CI)"
    assert [(x.xy[1], x.get_text()) for x in rows] == [
        (place, "{:.2f} ({:.2f} to {:.2f})".format(*row)) for place, row in enumerate(table)
    ]
    assert ax.get_yticklabels()[0].get_text() == "cause 2: arm=b vs a"
    assert ax.get_tightbbox().x1 <= figure.bbox.x1


@pytest.mark.parametrize(
    ("row", "text"),
    [
        ([1.0031, 0.9992, 1.007], "1.0031 (0.9992 to 1.0070)"),
        ([0.02, 0.004, 0.3], "0.020 (0.004 to 0.300)"),
        ([2e5, 3.0, 4e9], "2.00e+05 (3.00 to 4.00e+09)"),
        (
            [2e-9, 1e-9, 4e-9],
            "2.00e\N{MINUS SIGN}09 (1.00e\N{MINUS SIGN}09 to 4.00e\N{MINUS SIGN}09)",
        ),
        (1 + np.array([5e-8, 3.3e-8, 6.6e-8]), "1.000000050 (1.000000033 to 1.000000066)"),
        (1 - np.array([5e-8, 6.6e-8, 3.3e-8]), "0.999999950 (0.999999934 to 0.999999967)"),
        ([np.inf] * 3, "too large: rescale"),
        ([0.0] * 3, "too small: rescale"),
        ([1.0, np.nan, np.nan], "1.00"),
        ([np.nan] * 3, ""),
    ],
)
def test_printed_values_keep_their_digits(row, text):
    assert written(np.array(row), ratios=True) == text


def rug(ax):
    found = [each for each in ax.collections if each.get_gid() == "rug"]
    return np.array([tick[0, 0] for each in found for tick in each.get_segments()])


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("x * bs(z, df=4)", "z"),
        ("cr(skewed, df=3, constraints='center')", "skewed"),
        ("z + I(z**2)", "z"),
    ],
)
def test_the_rug_marks_the_training_values(formula, name):
    with quiet():  # one cluster decides the far end of the skewed column
        ticks = rug(fit(DF, formula=formula).plot_contrast(name, 1.0))
    gaps = np.abs(ticks[:, None] - DF[name].to_numpy()) / np.ptp(DF[name])
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-3


def test_no_rug_is_guessed():
    for formula in ["I(z**2)", "I(z > 0)", "x:z"]:
        assert not len(rug(fit(DF, formula=formula).plot_contrast("z", 0.0)))
    model = fit(DF, formula="z")
    assert not len(rug(model.plot_contrast("z", 0.0, rug=False)))
    assert not len(rug(model.remove_data().plot_contrast("z", 0.0)))
    assert_allclose(rug(fit(DF, formula="z").plot_contrast("z", 0, values=[0, 1])), 0.5, atol=0.5)


@pytest.mark.parametrize(
    ("reach", "own_axes"), [(2.0, False), (0.5, False), (1.5, True), (9.0, False)]
)
def test_among_hundreds_of_clusters_those_apart_from_one_are_named(reach, own_axes):
    logs = pd.Series(np.random.default_rng(1).normal(size=400)).rename(lambda x: f"c{x}")
    effects = np.exp(pd.concat([logs, logs - reach, logs + reach], axis=1))
    ax = caterpillar(pyplot.subplots()[1] if own_axes else None, effects, "95%", "average", {})
    apart, shown = logs.abs()[logs.abs() > reach].sort_values(ascending=False), names(ax)
    assert shown == set(apart.index[: len(shown)])
    assert own_axes or len(shown) == min(len(apart), 60)
    assert f"{len(apart)} of 400 intervals exclude 1" in ax.get_ylabel()
    assert ("furthest are named" in ax.get_ylabel()) == (len(shown) < len(apart))
    drawn = dict(zip(*ax.lines[0].get_data()[::-1], strict=True))
    for tick in ax.get_yticklabels():
        assert drawn[tick.get_position()[1]] == effects.loc[tick.get_text(), 0]
    ax.figure.draw_without_rendering()
    boxes = [tick.get_window_extent() for tick in ax.get_yticklabels()]
    assert all(low.y1 <= high.y0 for low, high in pairwise(boxes))


def test_of_very_many_clusters_some_thousands_are_drawn_with_all_that_are_named():
    logs = pd.Series(np.random.default_rng(1).normal(size=30_000)).rename(lambda x: f"c{x}")
    effects = np.exp(pd.concat([logs, logs - 3.5, logs + 3.5], axis=1))
    ax = caterpillar(None, effects, "95%", "average", {})
    drawn = dict(zip(*ax.lines[0].get_data()[::-1], strict=True))
    assert 5_000 <= len(drawn) <= 5_060
    assert names(ax) == set(logs.index[logs.abs() > 3.5]) != set()
    for tick in ax.get_yticklabels():
        assert drawn[tick.get_position()[1]] == effects.loc[tick.get_text(), 0]
