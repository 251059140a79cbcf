"""lifelines' utilities, given one cause's fitter."""

import pytest
from lifelines import plotting, statistics
from lifelines.calibration import survival_probability_calibration
from lifelines.utils import CensoringType, k_fold_cross_validation
from matplotlib.figure import Figure

from marginal_frailty import CompetingRisksFitter
from tests.competing.samples import fit, sample


@pytest.mark.parametrize("approach", ["cause-specific", "subdistribution"])
def test_calibration_is_refused_since_it_would_count_every_cause(approach):
    own = fit(df := sample(), approach=approach).fitters_[2]
    with pytest.raises(ValueError, match=r"every cause in column 'cause' .* cause 2 alone"):
        survival_probability_calibration(own, df, 1.0, Figure().subplots())


def test_a_single_cause_coded_as_an_event_is_taken():
    assert CensoringType.is_right_censoring(fit(sample(n_causes=1)).fitters_[1])


def test_k_fold_cross_validation():
    options = {"k": 2, "seed": 1, "fitter_kwargs": {"formula": "x + z"}}
    model, df = CompetingRisksFitter(), sample()
    scores = k_fold_cross_validation(model, df, "time", "cause", **options)
    last_fold = df.drop(model.fitters_[1].durations.index)
    assert scores[1] == pytest.approx(model.score(last_fold))
    with pytest.raises(ValueError, match="give cluster_cross_validation a function"):
        k_fold_cross_validation(
            model, df, "time", "cause", scoring_method="concordance_index", **options
        )


@pytest.mark.parametrize(
    ("utility", "instead"),
    [
        (lambda m, df: survival_probability_calibration(m, df, 1.0), "AalenJohansenFitter"),
        (statistics.proportional_hazard_test, r"fitters_\[1\].proportional_odds_test"),
        (
            lambda m, df: statistics.survival_difference_at_fixed_point_in_time_test(1, m, m),
            "standardize",
        ),
        (lambda m, df: plotting.add_at_risk_counts(m), "at_risk_counts=True"),
        (lambda m, df: plotting.qq_plot(m), "plot_partial_effects"),
        (lambda m, df: plotting.cdf_plot(m), "plot_partial_effects"),
        (lambda m, df: plotting.loglogs_plot(m), "plot_partial_effects"),
    ],
)
def test_other_utilities_name_what_to_call(utility, instead):
    with pytest.raises(TypeError, match=f"not for competing risks.*{instead}"):
        utility(fit(df := sample()), df)


def test_results_of_one_outcome_say_where_to_look():
    model = fit(sample())
    for name, instead in [("AIC_", r"fitters_\[1\].AIC_"), ("predict_median", "time lost")]:
        assert not hasattr(model, name)
        with pytest.raises(AttributeError, match=instead):
            getattr(model, name)
