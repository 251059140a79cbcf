"""Ratios are drawn on a logarithmic axis with plain ticks."""

from itertools import pairwise

import numpy as np
import pytest

from marginal_frailty.results.display import drawing
from marginal_frailty.results.summary.forest_plot import forest


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels(which="both")]


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ((0.985, 1.012), "0.985 0.99 0.995 1 1.005 1.01"),
        ((0.55, 1.7), "0.6 0.8 1 1.2 1.4 1.6"),
        ((0.36, 1.9), "0.5 0.7 1 1.5"),
        ((0.25, 9), "0.5 1 2 5"),
        ((9, 0.25), "0.5 1 2 5"),
        ((0.02, 40), "0.03 0.1 0.3 1 3 10 30"),
        ((5e-6, 20), "0.00001 0.0001 0.001 0.01 0.1 1 10"),
        ((1e-9, 1e7), "1e-09 0.000001 0.001 1 1000 1000000"),
    ],
)
def test_ticks_are_plain_at_any_zoom(limits, expected):
    ax = drawing.new_axes()
    drawing.ratio_axis(ax, "y")
    ax.set_ylim(limits)
    assert ticks(ax.yaxis) == expected.split()
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")


@pytest.mark.parametrize("limits", [(0.45, 1.05), (0.43, 2.05), (0.985, 1.012), (5e-6, 20)])
def test_labels_on_a_narrow_axis_do_not_touch(limits):
    ax = drawing.new_axes()
    drawing.ratio_axis(ax, "x")
    ax.set(xlim=limits, position=(0.4, 0.1, 0.22, 0.8))
    ax.figure.canvas.draw()
    boxes = [each.get_window_extent() for each in ax.get_xticklabels()]
    assert len(boxes) > 1
    assert all(left.x1 + 2 < right.x0 for left, right in pairwise(boxes))
    assert "1" in ticks(ax.xaxis)


def test_plots_of_ratios_are_logarithmic(df, model):
    assert model.plot(ax=drawing.new_axes()).get_xscale() == "linear"
    for ax in model.plot(hazard_ratios=True, ax=drawing.new_axes()), model.plot_cluster_effects(df):
        assert ax.get_xscale() == "log"
        assert "1" in ticks(ax.xaxis)


@pytest.mark.parametrize("row", [[1.0, np.nan, np.nan], [1e200, 0.0, np.inf], [2.0, 1e-30, 1e30]])
def test_ratios_without_intervals_or_with_huge_ones_can_be_drawn(row):
    ax = drawing.new_axes()
    forest(ax, ["x"], np.array([row]), {}, ratios=True)
    ax.figure.canvas.draw()
    low, high = ax.get_xlim()
    assert 0 < low < 1 < high
    assert "1" in ticks(ax.xaxis)
