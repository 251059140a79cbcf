"""The periods of a smooth effect reach far beyond the data, where the baseline is vast."""

from numpy.testing import assert_allclose

from marginal_frailty.data.time_effects import cuts
from tests.properties.options import OPTIONS, Case
from tests.properties.studies import draw, fitted


def test_they_leave_no_round_off_in_a_conditional_interval(monkeypatch):
    monkeypatch.setattr(cuts, "_MOST_FINE", 16)
    case = Case(
        {name: values[0] for name, values in OPTIONS.items()},
        fitter="cause-specific",
        rows="recurrences",
        margins="hazards",
        baseline="spline",
        knots="given",
        entry="all",
        offset=True,
        in_time="smooth",
        weights="by_row",
        errors="model",
    )
    model = fitted(study := draw(case, 18)).fitters_[2]
    plain = model.predict_survival_interval(study.pair, study.times)
    after = model.predict_survival_interval(study.pair, study.times, conditional_after=1e-9)
    assert_allclose(after, plain, 1e-5)
