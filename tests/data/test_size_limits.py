"""Whatever grows with a column's values has a limit, and a refusal's advice can be followed."""

import tracemalloc

import numpy as np
import pytest
from lifelines.exceptions import StatError

from marginal_frailty import (
    CompetingRisksFitter,
    MarginalFrailtyEstimator,
    MarginalFrailtyFitter,
    SharedFrailtyFitter,
    simulate,
)
from marginal_frailty.correlation import ByGroup, Nested, Spatial, Unstructured
from tests.helpers import fit, quiet

DF = simulate(60, cluster_size=4, seed=1).assign(
    kind=lambda d: (d.cluster % 4).map("k{}".format), visit=lambda d: d.index % 4
)


@pytest.mark.parametrize(
    "formula", [None, "day", "C(z2)", "I(z2.astype(str))", "z1:day", "C(cluster % 30) * C(week)"]
)
def test_a_stray_column_is_refused_before_it_is_coded(formula):
    df = simulate(2000, cluster_size=4, seed=1)
    df = df.assign(day=(df.index % 700).map("day {}".format), week=df.index % 52)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"'(day|z2|week)'.* limit of 500.*max_coefficients"):
        fit(df, formula=formula)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(df) * 100


@pytest.mark.parametrize(
    "fitter", [MarginalFrailtyFitter, SharedFrailtyFitter, CompetingRisksFitter, None]
)
def test_every_fitter_takes_the_limit(fitter):
    def run(most):
        options = {"fit_options": {"max_coefficients": most}}
        if fitter is None:
            estimator = MarginalFrailtyEstimator(cluster_col="cluster", **options)
            return estimator.fit(DF[["cluster", "z1", "kind"]], DF[["event", "time"]]).fitter_
        return fitter().fit(DF, "time", "event", "cluster", formula="z1 + kind", **options)

    with pytest.raises(ValueError, match=r"'kind'.* 3 coefficients, over the limit of 2"):
        run(2)
    with quiet():
        assert len(run(3).summary) == 4


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"corr": ByGroup("kind")}, 4),
        ({"corr": ByGroup("kind"), "likelihood": "full"}, 4),
        ({"corr": ByGroup("kind"), "frailty": "gamma"}, 4),
        ({"corr": Unstructured("visit")}, 6),
    ],
)
def test_correlations_have_a_limit(options, count):
    with pytest.raises(ValueError, match=f"column '(kind|visit)' give {count} correlations"):
        fit(DF, formula="z1", fit_options={"max_correlations": count - 1}, **options)
    model = fit(DF, formula="z1", fit_options={"max_correlations": count}, **options)
    assert len(model.rho_) == count


def test_a_kind_for_each_cluster_is_refused_by_default():
    df = simulate(300, cluster_size=2, seed=1).assign(family=lambda d: d.cluster)
    with pytest.raises(ValueError, match=r"'family' give 300 correlations.*max_correlations"):
        fit(df, corr=ByGroup("family"))


@pytest.mark.parametrize(
    ("options", "whole", "dropped"),
    [
        ({}, True, []),
        ({"corr": ByGroup("kind"), "rho": 0.3}, True, ["rho"]),
        ({"frailty": "gamma"}, True, ["frailty"]),
        ({"corr": Spatial("visit")}, False, []),
        ({"corr": "ar1", "order_col": "visit"}, False, ["order_col"]),
        ({"ties": "grouped"}, False, []),
        ({"entry_col": "entry"}, False, []),
    ],
)
def test_the_advice_on_too_many_pairs_can_be_followed(options, whole, dropped):
    df = DF.assign(time=np.ceil(DF.time * 4), entry=lambda d: d.time // 2)
    options = options | {"formula": "z1", "fit_options": {"max_pairs": 10}}
    with pytest.raises(ValueError, match="over the limit of 10") as error:
        fit(df, **options)
    assert ("likelihood='full'" in str(error.value)) == whole
    if whole:
        assert fit(df, **options, likelihood="full").converged_
    assert all(f"corr='independence' without {name}," in str(error.value) for name in dropped)
    kept = {name: value for name, value in options.items() if name not in dropped}
    assert fit(df, **kept | {"corr": "independence"}).converged_


LARGE = simulate(6, cluster_size=80, seed=1).assign(
    time=lambda d: np.ceil(d.time * 4), entry=lambda d: d.time // 2, visit=lambda d: d.index
)


@pytest.mark.parametrize(
    ("options", "advice", "changes"),
    [
        ({"ties": "grouped"}, "ties='efron'", {"ties": "efron"}),
        (
            {"corr": Spatial("visit"), "ties": "grouped"},
            "ties='efron' and corr='exchangeable'",
            {"corr": "exchangeable", "ties": "efron"},
        ),
        (
            {"corr": "ar1", "order_col": "visit"},
            "corr='exchangeable' without order_col",
            {"corr": "exchangeable", "order_col": None},
        ),
        (
            {"frailty": "gamma", "entry_col": "entry"},
            "frailty='exponential'",
            {"frailty": "exponential"},
        ),
    ],
)
def test_large_clusters_are_told_how_to_do_without_pairs(options, advice, changes):
    options = options | {"formula": "z1", "fit_options": {"max_pairs": 10}}
    with pytest.raises(ValueError, match=f"18,960 pairs.*; or {advice}, with which large"):
        fit(LARGE, **options)
    assert fit(LARGE, **options | changes).converged_


def test_only_listed_pairs_count_towards_the_limit():
    df = LARGE.assign(cluster=lambda d: d.cluster.where(d.cluster > 0, 10 + d.index // 4))
    for most in (120, 15_900):  # the large clusters hold 15,800
        assert fit(df, formula="z1", fit_options={"max_pairs": most}).converged_
    with pytest.raises(ValueError, match="up to 40 rows hold 120 pairs, over the limit of 119"):
        fit(df, formula="z1", fit_options={"max_pairs": 119})
    # Other ties would not be enough here, so they are not advised.
    with pytest.raises(ValueError, match="over the limit of 119") as error:
        fit(df, formula="z1", ties="grouped", fit_options={"max_pairs": 119})
    assert "efron" not in str(error.value)


def test_fewer_clusters_are_not_advised_where_one_is_too_many():
    df = LARGE.assign(ward=LARGE.cluster % 2 * (LARGE.index % 4 == 0))
    model = fit(df, formula="z1", corr=Nested("ward"), fit_options={"max_pairs": 3000})
    with pytest.raises(ValueError, match="That cluster alone is over the limit"):
        model.predict_frailty(df)


@pytest.mark.parametrize(
    "options", [{}, {"corr": Spatial("visit")}, {"frailty": "gamma"}, {"weights_col": "w"}]
)
def test_the_full_likelihood_is_advised_only_where_it_gives_an_aic(options):
    with pytest.raises(StatError, match="has no AIC_") as error:
        _ = fit(DF.assign(w=2), formula="z1", **options).AIC_
    assert ("likelihood='full'" in str(error.value)) == (not options)


def test_the_strata_of_a_smooth_baseline_are_limited():
    smooth = {"fitter": {"baseline_estimation_method": "spline"}, "formula": "z1", "strata": "kind"}
    with pytest.raises(ValueError, match=r"'kind' gives 4 strata, over the limit of 3"):
        fit(DF, fit_options={"max_coefficients": 3}, **smooth)
    assert fit(DF, fit_options={"max_coefficients": 4}, **smooth).converged_


@pytest.mark.parametrize("fitter", [MarginalFrailtyFitter, CompetingRisksFitter])
def test_a_whole_column_as_values_is_refused(fitter):
    with quiet():
        model = fitter().fit(DF, "time", "event", "cluster", formula="z1")
    cause = {"event_of_interest": 1} if fitter is CompetingRisksFitter else {}
    many = np.linspace(0, 1, 5001)
    with pytest.raises(ValueError, match=r"5,001 different entries for column 'z1'.*of 5,000"):
        model.standardize(DF, "z1", many, **cause)
    model.max_prediction_cells = 1e6
    with pytest.raises(ValueError, match=r"limit of 100 .*max_prediction_cells"):
        model.plot_partial_effects_on_outcome("z1", many[:101], **cause)
