"""Numbers at risk, censorings and held values, read back from the figure."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter
from tests.competing import samples
from tests.helpers import fit, quiet

DF = samples.sample().assign(event=lambda df: df["cause"] > 0, w=lambda df: 1 + df["cluster"] % 3)
TICKS = [0, 0.5, 1, 2]


def table(ax):
    ax.figure.savefig(io.BytesIO(), dpi=20)
    names = [x.get_text() for x in ax.texts[1:]]
    rows = ([x.get_text() for x in row.get_xticklabels()] for row in ax.child_axes)
    return {name: [int(x) for x in row if x] for name, row in zip(names, rows, strict=True)}


def at_risk(df, weights=1, entry=0):
    entered = [(entry == 0) | (entry < t) for t in TICKS]
    return [((df["time"] >= t) * x * weights).sum() for t, x in zip(TICKS, entered, strict=True)]


def draw(model, *arguments, **options):
    options = {"at_risk_counts": True, "xticks": TICKS} | options
    return model.plot_partial_effects_on_outcome(*arguments, **options)


def test_kaplan_meier_curves_intervals_and_numbers_are_those_of_r(eyes):
    """survfit(Surv(futime, status) ~ trt, retinopathy, cluster = id, conf.type = "log-log")"""
    options = {"corr": "independence", "formula": "1", "strata": "trt", "ties": "grouped"}
    model, arms = fit(eyes, fitter={"margins": "hazards"}, **options), pd.DataFrame({"trt": [0, 1]})
    found = (
        model.predict_survival_function(arms, [48]),
        *model.predict_survival_interval(arms, [48]),
    )
    expected = [0.472142, 0.708662, 0.394687, 0.634499, 0.545622, 0.770516]
    assert_allclose(np.ravel(found), expected, atol=1e-6)
    ax = draw(model, "trt", [0, 1], xticks=[0, 12, 48, 72])
    assert table(ax) == {"trt=0": [197, 148, 53, 2], "trt=1": [197, 164, 75, 3]}
    eyes["w"] = 1 + 0.7 * (eyes["age"] % 3) + eyes["trt"] * (eyes["risk"] > 9)
    model = fit(eyes, fitter={"margins": "hazards"}, weights_col="w", **options)
    expected = [[[0.4069986, 0.6102473]], [[0.5654473, 0.7579241]]]
    assert_allclose(model.predict_survival_interval(arms, [48]), expected, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "arm * z"},
        {"formula": "z + C(arm, Sum)"},
        {"formula": "z", "strata": "arm"},
        {"formula": "arm + tt(arm, 'log')"},
        {"formula": "arm", "weights_col": "w"},
    ],
)
def test_each_level_counts_its_own_subjects(options):
    found = table(draw(fit(DF, **options), "arm", ["b", "a"]))
    assert found == {f"arm={arm}": at_risk(own) for arm, own in DF.groupby("arm")}


def test_counts_late_entry_and_start_stop_rows():
    own, options = DF[DF["x"] == 1], {"formula": "x", "weights_col": "w", "entry_col": "entry"}
    assert table(draw(fit(DF, None, **options), "x", [1])) == {
        "x=1": at_risk(own, own["w"], own["entry"])
    }
    ax = draw(samples.fit(samples.in_start_stop_rows(DF)), "x", [1], 1, show_censors=True)
    assert table(ax) == {"x=1": at_risk(own)}
    assert len(ax.collections[-1].get_offsets()) == (own["cause"] == 0).sum()


def test_values_that_pick_out_no_group_share_a_row():
    model = fit(DF, formula="z + x + arm:z")
    assert (
        table(draw(model, "z", [0, 1])) == table(draw(model, "x", [0, 0.5])) == {"all": at_risk(DF)}
    )
    assert table(draw(model, ["x", "z"], [[1, 0], [1, 2]])) == {"x=1": at_risk(DF[DF["x"] == 1])}
    assert table(draw(fit(DF, formula="I(w > 1)"), "w", [1, 2])) == {"all": at_risk(DF)}
    with pytest.raises(ValueError, match="values of 'z' do not pick out groups"):
        draw(model, "z", [0], show_censors=True)


@pytest.mark.parametrize("approach", ["cause-specific", "subdistribution"])
def test_another_cause_ends_the_risk_and_is_no_censoring(approach):
    own, model = DF[DF["x"] == 0], samples.fit(DF, approach=approach)
    ax = draw(model, "x", [0], 2, show_censors=True)
    assert table(ax) == {"x=0": at_risk(own)}
    times, heights = ax.collections[-1].get_offsets().T
    assert_allclose(times, np.sort(own["time"][own["cause"] == 0]))
    typical = pd.DataFrame([model.fitters_[2]._model.schema.design.typical | {"x": 0}])
    assert_allclose(heights, model.predict_cumulative_incidence(typical, 2, times.data)[0])


def test_the_table_follows_later_ticks_and_fits_in_a_plain_figure():
    figure, ax = pyplot.subplots()
    draw(fit(DF, formula="x", strata="arm"), "x", [0, 1], ax=ax, xticks=None)
    ax.set_xticks(TICKS)
    assert table(ax)["arm=b: x=1"] == at_risk(DF.query("arm == 'b' and x == 1"))
    box = ax.get_tightbbox()
    assert min(box.x0, box.y0) >= 0
    assert table(pickle.loads(pickle.dumps(figure)).axes[0]) == table(ax)


def test_the_held_values_stay_true_when_plots_share_the_axes():
    model = fit(DF.assign(z=DF["z"].round()), formula="x + z + w")
    ax = model.plot_partial_effects_on_outcome("x", [0], show_held=True, title="Rats")
    assert ax.get_title() == "Rats\nat z=0, w=2"
    model.plot_partial_effects_on_outcome("w", [1], plot_baseline=False, show_held=True, ax=ax)
    assert ax.get_title() == "Rats"
    assert ax.get_legend().get_texts()[0].get_text() == "x=0, at z=0, w=2"


def test_the_stacked_plot_takes_a_size_and_a_title():
    model, options = samples.fit(DF), {"figsize": (7, 3), "title": "Causes"}
    axes = model.plot_partial_effects_on_outcome("x", [0, 1], at_risk_counts=True, **options)
    assert (*axes[0].figure.get_size_inches(), axes[0].figure.get_suptitle()) == (7, 3, "Causes")
    assert [ax.get_legend() is not None for ax in axes] == [False, True]
    axes[1].set_xticks(TICKS)
    assert table(axes[1]) == {"x=1": at_risk(DF[DF["x"] == 1])}
    with pytest.raises(ValueError, match="figsize cannot be combined with ax"):
        model.plot_partial_effects_on_outcome("x", [0, 1], ax=axes, **options)


def test_refusals_open_no_figure():
    with quiet():
        unseen = MarginalFrailtyFitter().fit_left_censoring(DF, "time", "event", formula="x")
    for model, message in [
        (unseen, "left censoring"),
        (fit(DF, formula="x").remove_data(), "remove_data"),
    ]:
        with pytest.raises(ValueError, match=f"at_risk_counts .*{message}"):
            draw(model, "x", [0])
    assert not pyplot.get_fignums()
