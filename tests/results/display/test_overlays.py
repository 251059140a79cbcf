"""Titles, labels and legends stay true on shared axes, and Matplotlib's aliases work."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import same_color
from numpy.testing import assert_allclose

from marginal_frailty import simulate
from tests.helpers import fit

DF = simulate(70, cluster_size=3, seed=1)
DF = DF.assign(trt=DF.index % 2, kind=np.array(["a", "b", "c"])[DF.index // 2 % 3])
ALIASES = {"c": "red", "lw": 3, "ls": "--", "marker": "v", "ms": 7, "mfc": "blue", "mew": 2}


@pytest.fixture(scope="module")
def crossed():
    return fit(DF, formula="z1 * trt + kind")


@pytest.fixture
def ax():
    return pyplot.subplots()[1]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "draw",
    [
        lambda m, **style: m.plot(**style),
        lambda m, **style: m.plot_cluster_effects(DF, **style),
        lambda m, **style: m.plot_cluster_effects(DF[:30], **style),
        lambda m, **style: m.plot_contrast("z1", 0, **style),
        lambda m, **style: m.plot_contrast("kind", "a", **style),
        lambda m, **style: m.plot_partial_effects_on_outcome("trt", [0], ds="default", **style),
    ],
)
def test_aliases_replace_the_defaults(crossed, draw):
    line = draw(crossed, **ALIASES).lines[0]
    assert {name: pyplot.getp(line, name) for name in ALIASES} == ALIASES


def test_a_colour_in_the_format_is_kept(crossed):
    assert same_color(crossed.plot(fmt="ro").lines[0].get_color(), "r")


def test_overlaid_contrasts_move_what_differs_to_the_legend(crossed, ax):
    crossed.plot_contrast("z1", {"z1": 0, "trt": 0}, ax=ax)
    assert (ax.get_title(), ax.get_legend()) == ("at trt=0", None)
    crossed.plot_contrast("z1", {"z1": 0, "trt": 1}, ax=ax)
    assert (ax.get_title(), legend(ax)) == ("", ["at trt=0", "at trt=1"])
    assert ax.get_ylabel() == "odds ratio against 0 (95% CI)"
    crossed.plot_contrast("z1", {"z1": 1, "trt": 1}, ax=ax, label="mine")
    assert legend(ax) == ["against 0, at trt=0", "against 0, at trt=1", "mine"]
    assert (ax.get_title(), ax.get_ylabel()) == ("", "odds ratio (95% CI)")
    ax.clear()
    assert crossed.plot_contrast("z1", {"z1": 0, "trt": 1}, ax=ax).get_title() == "at trt=1"


def test_the_users_title_stays(crossed, ax):
    ax.set_title("Figure 2")
    assert crossed.plot_contrast("z1", 0, ax=ax).get_title() == "Figure 2"


def test_overlaid_levels_keep_their_places(crossed, ax):
    for values in (["a", "b"], ["c", "b"]):
        crossed.plot_contrast("kind", "a", values=values, ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["a", "b", "c"]
    assert list(ax.lines[2].get_xdata()) == [2, 1]


def test_overlaid_forests_keep_each_coefficient_on_its_row(crossed, ax):
    other = fit(DF, formula="z2 + z1", fitter={"margins": "hazards"})
    for model in (crossed, other):
        model.plot(ax=ax)
    names = np.array([tick.get_text() for tick in ax.get_yticklabels()])
    for model, bars in zip((crossed, other), ax.containers, strict=True):
        values, rows = bars.lines[0].get_data()
        assert_allclose(values.astype(float), model.params_[names[rows.astype(int)]])
    assert (ax.get_xlabel(), legend(ax)) == ("log ratio (95% CI)", ["odds", "hazard"])


def test_overlaid_effects_have_their_own_colours(crossed):
    axes = crossed.standardize(DF, "trt", [0, 1], [1, 2]).plot()
    crossed.standardize(DF, "kind", ["a", "b"], [1, 2]).plot(axes)
    assert len({line.get_color() for line in axes[0].lines}) == 4
    assert axes[0].get_ylabel() == "survival (95% CI)"
