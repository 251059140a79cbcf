"""Curves of typical subjects: their bands, strata, legends and number of figures."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import same_color

from marginal_frailty import CompetingRisksFitter
from tests.helpers import fit, quiet


def sample(n):
    rng = np.random.default_rng(0)
    site = np.where(np.arange(n) % 20, "large", "small")
    time = rng.exponential(np.where(site == "large", 1.0, 0.3))
    cause = (time < 3) * rng.integers(1, 3, n)
    df = pd.DataFrame({"time": time.clip(max=3), "cause": cause, "event": cause > 0, "site": site})
    return df.assign(trt=rng.integers(2, size=n))


def competing(df, fitter=None, **options):
    with quiet():
        return CompetingRisksFitter(fitter).fit(df, "time", "cause", formula="trt", **options)


@pytest.fixture(scope="module")
def risks():
    return competing(sample(200))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn_intervals(ax, times):
    """Read the first band off the plot, just after each of some times."""
    vertices = ax.collections[0].get_paths()[0].vertices
    level = (vertices[1:, 1] == vertices[:-1, 1])[:, None]
    start, stop = np.sort([vertices[1:, 0], vertices[:-1, 0]], axis=0)[..., None]
    heights = np.where(level & (start <= times) & (times < stop), vertices[1:, 1:], np.nan)
    return np.nanmin(heights, axis=0), np.nanmax(heights, axis=0)


@pytest.mark.parametrize("site", ["large", "small"])
@pytest.mark.parametrize("kind", ["survival", "incidence"])
def test_a_long_curve_has_its_own_band_at_every_time(kind, site):
    df, X = sample(2400), pd.DataFrame({"trt": [0], "site": site})
    if kind == "survival":
        model = fit(df, None, formula="trt", strata="site")
        extra, predict = {"ci_show": True}, model.predict_survival_interval
    else:
        model, extra = competing(df, strata="site"), {"event_of_interest": 1}

        def predict(X, times):
            return model.predict_incidence_interval(X, 1, times)

    axes = model.plot_partial_effects_on_outcome("trt", [0], **extra)
    ax = axes[site == "small"]
    times, curve = (each[:-1] for each in ax.lines[0].get_data())
    lower, upper = drawn_intervals(ax, times)
    assert ((lower <= curve) & (curve <= upper)).all()
    some = np.append(1, np.flatnonzero(curve != curve[0])[::23])
    exact = np.array(predict(X, times[some]))[..., 0]
    assert (np.abs([lower[some], upper[some]] - exact) < 0.02 * np.ptp(exact, axis=0)).all()


def test_a_band_is_joined_as_its_curve_is(model):
    ax = model.plot_partial_effects_on_outcome("z1", [0], ci_show=True, ds="default")
    assert len(ax.collections[0].get_paths()[0]) < 2.1 * len(ax.lines[0].get_xdata())


def test_overlaid_causes_are_named_in_the_legend(risks):
    ax = risks.plot_partial_effects_on_outcome("trt", [0], 1, ci_show=False)
    assert ax.get_ylabel() == "cumulative incidence of cause 1"
    risks.plot_partial_effects_on_outcome("trt", [0], 2, ci_show=False, ax=ax)
    assert ax.get_ylabel() == "cumulative incidence"
    assert legend(ax) == ["trt=0, cause 1", "trt=0, cause 2"]


def test_legends_follow_the_keywords(eyes):
    model = fit(eyes, formula="trt", strata="eye")
    draw = model.plot_partial_effects_on_outcome
    assert draw("trt", [0], legend=False)[0].get_legend() is None
    assert legend(draw("trt", [0], label="Cox")[0]) == ["Cox: trt=0", "Cox: baseline"]
    right = draw("trt", [0], title="Mine")[1]
    assert (right.get_title(), right.get_legend().get_title().get_text()) == ("Mine", "eye=right")
    ax = draw("trt", [0], ax=pyplot.subplots()[1])[0]
    assert ax.lines[1].get_color() == ax.lines[0].get_color() != ax.lines[3].get_color()


@pytest.mark.parametrize("given", [False, True])
def test_the_legend_of_a_stack_hides_no_edge(risks, given):
    axes = pyplot.subplots(1, 2)[1] if given else None
    first, last = risks.plot_partial_effects_on_outcome("trt", [0, 1], ax=axes, fc=["r", "b"], lw=2)
    last.figure.canvas.draw()
    box = last.get_legend().get_window_extent()
    assert last.figure.bbox.contains(*box.max)
    for layer in [*first.collections, *last.collections]:
        assert not box.count_contains(layer.axes.transData.transform(layer.get_paths()[0].vertices))
    assert same_color(last.collections[1].get_facecolor()[0, :3], "b")
