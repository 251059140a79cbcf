"""The ratio against time."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyFitter, datasets
from tests.helpers import quiet

VETERAN = datasets.load_veteran()


def drawn(formula, covariate, margins="hazards", **options):
    with quiet():
        model = MarginalFrailtyFitter(margins=margins)
        model.fit(VETERAN, "time", "status", formula=formula)
    ax = model.plot_time_effect(covariate, ax=pyplot.subplots()[1], **options)
    return model, ax, [line for line in ax.lines if len(line.get_xdata()) > 2]


def test_a_number_has_its_ratio_for_one_unit_with_a_band():
    model, ax, (line,) = drawn("karno + tt(karno, 'log')", "karno")
    times, ratios = line.get_data()
    assert_allclose(times[[0, -1]], [1, 999])
    assert_allclose(np.log(ratios), model.params_ @ np.array([times**0, np.log(times)]))
    band = ax.collections[0].get_paths()[0].vertices
    ends = model.summary.loc["karno", ["exp(coef) lower 95%", "exp(coef) upper 95%"]]
    assert_allclose(np.unique(band[band[:, 0] == 1, 1]), ends)
    assert ax.get_yscale() == "log"
    assert ax.get_ylabel() == "hazard ratio (95% CI)\nper unit of karno"


def test_steps_jump_just_after_their_breaks():
    model, ax, (line,) = drawn("karno + tt(karno, [90])", "karno", "odds", reference=60, values=70)
    times, ratios = line.get_data()
    assert_allclose(np.log(ratios) / 10, model.params_ @ np.array([times**0, times > 90]))
    assert times[times > 90].min() == pytest.approx(90, abs=0.01)
    assert ax.get_ylabel() == "conditional hazard ratio (95% CI)\nkarno=70 against 60"


@pytest.mark.parametrize(
    ("formula", "covariate", "labels"),
    [
        (
            "celltype + tt(celltype, [90])",
            "celltype",
            [f"celltype={x} against adeno" for x in ("large", "smallcell", "squamous")],
        ),
        ("log(age) + tt(log(age), [90])", "age", ["age=34 against 62", "age=81 against 62"]),
    ],
)
def test_levels_and_curved_effects_get_a_line_each(formula, covariate, labels):
    _, ax, lines = drawn(formula, covariate)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == labels
    assert len(lines) == len(labels)


def test_the_title_says_where_an_interaction_is_held():
    _, ax, _ = drawn("trt * age + tt(trt, [90])", "trt", reference={"trt": 1, "age": 70})
    assert ax.get_title() == "at age=70"
    assert ax.get_ylabel().endswith("trt=2 against 1")
    with pytest.raises(ValueError, match="draws 1 to 12 values of column 'age'"):
        drawn("age", "age", values=range(40, 60))
