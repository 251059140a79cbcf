"""Sums on the grid equal the sums over pairs: term by term, and through whole fits."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from marginal_frailty import MarginalFrailtyFitter, simulate, threads
from marginal_frailty.correlation import ByGroup, Nested
from marginal_frailty.correlation.pairs import PairCorrelation
from marginal_frailty.estimation.problem import levels, pairing
from marginal_frailty.estimation.two_stage.excess import Request
from marginal_frailty.estimation.two_stage.group_excess import GroupExcess
from marginal_frailty.estimation.two_stage.pair_excess import PairExcess
from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model.frailty import Member
from marginal_frailty.model.likelihood.exact_pairs import breslow_terms, survival_terms
from marginal_frailty.model.likelihood.pair_blocks import list_pairs
from marginal_frailty.model.likelihood.pair_grid import LargeGroups, Share
from marginal_frailty.model.likelihood.pair_sums import OverGroups, OverPairs, PairPart
from marginal_frailty.model.likelihood.pairwise import Pairwise
from tests.helpers import fit, quiet

RNG = np.random.default_rng(0)
CLUSTER = np.repeat([0, 1, 2], [150, 60, 2])
N = len(CLUSTER)
EVENTS, WEIGHT = RNG.random(N) < 0.6, np.array([1.0, 2.5, 0.3])[CLUSTER] / 100
GROUPS = LargeGroups.of(np.arange(N), CLUSTER, EVENTS, (Share(0),), np.arange(N))
PAIRS = list_pairs(CLUSTER, EVENTS)
HAZARDS = {
    "usual": RNG.exponential(1.5, N),
    "tiny": np.append(0.0, 10 ** RNG.uniform(-30, -3, N - 1)),
    "wide": RNG.uniform(0, 60, N),
    "outliers": np.append([300.0, 45.0], RNG.exponential(1.0, N - 2)),
    "equal": np.full(N, 3.0),
}


def terms_of(pair_sum, hazard, rho, kernel=breslow_terms):
    likelihood = Pairwise(
        [pair_sum], [PairPart(kernel, slice(0, 1))], np.arange(0), np.ones((1, 0))
    )
    with np.errstate(all="ignore"):
        return likelihood(np.expm1(hazard)[None], np.array([rho]))


@pytest.mark.parametrize("kernel", [breslow_terms, survival_terms])
@pytest.mark.parametrize("rho", [0.0, 1e-9, 0.5, 0.99, 1 - 1e-9, 1.0])
@pytest.mark.parametrize("name", HAZARDS)
def test_the_grid_gives_the_terms_of_the_pairs(name, rho, kernel):
    exact = terms_of(OverPairs(PAIRS, PairCorrelation(), WEIGHT), HAZARDS[name], rho, kernel)
    found = terms_of(OverGroups(GROUPS, WEIGHT), HAZARDS[name], rho, kernel)
    x, failed = np.cos(np.arange(N))[None], np.maximum(-np.expm1(-HAZARDS[name]), 1e-300)
    assert found.value == pytest.approx(exact.value, rel=1e-11, abs=1e-9)
    # The expected frailties are the gradient over u, so a tiny u must keep its digits.
    np.testing.assert_allclose(found.gradient / failed, exact.gradient / failed, 0, 1e-9)
    np.testing.assert_allclose(found.hessian(x) / failed, exact.hessian(x) / failed, 0, 1e-8)
    for field in ("dependence_gradient", "dependence_curvature"):
        sums = [np.bincount(CLUSTER, getattr(each, field)[0]) for each in (found, exact)]
        np.testing.assert_allclose(*sums, 1e-7, 1e-8, err_msg=field)
    # On the scale of rho's information, which next to 1 may be huge.
    scale = 1.0 + np.sqrt(np.abs(exact.dependence_curvature.sum()))
    np.testing.assert_allclose(found.dependence_cross, exact.dependence_cross, 0, 1e-9 * scale)


def test_odds_that_overflow_in_a_pair_give_no_value():
    hazard = np.append([400.0, 380.0], HAZARDS["usual"][2:])
    for pair_sum in (OverPairs(PAIRS, PairCorrelation(), WEIGHT), OverGroups(GROUPS, WEIGHT)):
        assert not np.isfinite(terms_of(pair_sum, hazard, 0.5).value)


def test_one_row_may_have_odds_whose_square_overflows():
    hazard, grid = np.append(500.0, HAZARDS["usual"][1:]), OverGroups(GROUPS, WEIGHT)
    exact = terms_of(OverPairs(PAIRS, PairCorrelation(), WEIGHT), hazard, 0.5)
    np.testing.assert_allclose(terms_of(grid, hazard, 0.5).gradient, exact.gradient, 0, 1e-9)
    assert np.isnan(terms_of(grid, hazard, 1.0).value)


@pytest.mark.parametrize(
    ("rho", "variance"),
    [(0.0, 1.0), (0.5, 1e-3), (0.9999, 0.3), (0.4, 3.0), (0.02, 100.0), (0.999, 40.0), (1.0, 6.0)],
)
def test_the_grid_gives_the_gamma_excess_of_the_pairs(rho, variance):
    members, rule = Member(HAZARDS["usual"], EVENTS), PairCorrelation()
    exact = PairExcess(Gamma(1.0), PAIRS, rule, CLUSTER, WEIGHT, members, None)
    none = PairExcess(
        Gamma(1.0), list_pairs(np.arange(N), EVENTS), rule, CLUSTER, WEIGHT, members, None
    )
    request = Request(np.array([rho]), variance, 3, by_rho=rho < 1)
    found = GroupExcess(none, (GROUPS,), None)(request)
    for name, expected in vars(exact(request)).items():
        size = np.abs(expected).max() + 1e-3
        np.testing.assert_allclose(getattr(found, name), expected, 0, 1e-7 * size, err_msg=name)


def hospitals(margins="odds", variance=1.0):
    """Small and large clusters, whose wards are small and large too."""
    rng = np.random.default_rng(1)
    sizes = [260, 110, *rng.integers(41, 60, 8), *rng.integers(1, 9, 40)]
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    n = len(cluster)
    df = pd.DataFrame({"cluster": cluster, "ward": rng.choice(4, n, p=[0.6, 0.25, 0.1, 0.05])})
    df = df.assign(bed=rng.choice(3, n, p=[0.7, 0.2, 0.1]), kind=cluster % 2, site=np.arange(n) % 3)
    rho = {"ward": 0.7, "cluster": 0.4}
    df = simulate(
        df, corr=Nested("ward"), rho=rho, margins=margins, frailty_variance=variance, seed=2
    )
    df = df.assign(
        w=1.0 + df.cluster % 3, entry=df.time * rng.random(n) * (rng.random(n) < 0.3) / 4
    )
    return df.sample(frac=1, random_state=0)


@contextmanager
def listing_at_most(rows):
    """Use the grid in a small sample, and fail if a larger group's pairs are listed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(levels, "FEWEST_FOR_GRID", 0)
        patch.setattr(levels, "LARGEST_LISTED", rows)
        patch.setattr(pairing, "list_pairs", None)
        yield


@contextmanager
def listing_all():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(levels, "LARGEST_LISTED", 10**9)
        yield


def answers(df, *, everything=False, **options):
    model = fit(df, formula="z1 + z2", fit_options={"precision": 1e-9}, **options)
    with quiet():
        found = [model.summary[["coef", "se(coef)"]], model.rho_, model.log_likelihood_]
        found += [model.score(df), model.variance_matrix_]
        if everything:
            found += [model.correlation_summary, model.log_likelihood_ratio_test().test_statistic]
            found += [model.bootstrap(2, seed=0, show_progress=False).params]
            found += [
                model.compute_residuals(df, "score"),
                *model.predict_survival_interval(df[:1], [1]),
            ]
            if np.size(model.rho_) > 1:
                found += [model.correlation_equality_test().test_statistic]
    return found


def assert_same_answers(df, **options):
    with listing_at_most(40):
        found = answers(df, **options)
    with listing_all():
        expected = answers(df, **options)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, 1e-6, 1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"everything": True, "small_sample": True},
        {"everything": True, "corr": Nested("ward", "bed"), "weights_col": "w"},
        {"corr": ByGroup("kind"), "strata": "site"},
        {"entry_col": "entry", "corr": Nested("ward")},
        {"rho": 1.0},
        {"rho": 0.0},
        {"solver": "em", "rho": 0.5},
        {"fitter": {"baseline_estimation_method": "spline", "n_baseline_knots": 3}},
    ],
    ids=str,
)
def test_a_fit_on_the_grid_is_the_fit_over_pairs(options):
    assert_same_answers(hospitals(), **options)


def test_hazards_with_efrons_ties():
    df = hospitals("hazards").assign(time=lambda d: np.ceil(d.time * 20))
    assert_same_answers(df, fitter={"margins": "hazards"}, ties="efron")


def test_start_stop_rows():
    df = hospitals().assign(id=lambda d: np.arange(len(d)), start=0.0)
    early = df.assign(time=df.time / 2, event=0, z2=0.0)
    df = pd.concat([early, df.assign(start=df.time / 2)], ignore_index=True)

    def estimates():
        with quiet():
            model = MarginalFrailtyFitter().fit_time_varying(
                df, "event", "start", "time", id_col="id", cluster_col="cluster", formula="z1 + z2"
            )
        return [*model.params_, *model.standard_errors_, model.rho_]

    with listing_at_most(40):
        found = estimates()
    with listing_all():
        np.testing.assert_allclose(found, estimates(), 1e-6)


@pytest.mark.parametrize(
    "options",
    [{"everything": True}, {"corr": Nested("ward"), "weights_col": "w"}, {"corr": ByGroup("kind")}],
    ids=str,
)
def test_gamma_frailties(options):
    assert_same_answers(hospitals(variance=2.0), frailty="gamma", **options)


def test_a_level_that_no_pair_has_is_dropped():
    df = hospitals().assign(ward=0)
    with listing_at_most(40):
        model = fit(df, formula="z1", corr=Nested("ward", "bed"))
    assert list(model.rho_.index) == ["bed", "ward"]


def test_a_kind_that_varies_in_a_large_cluster_is_refused():
    df = hospitals().assign(kind=lambda d: (d.cluster == 0) * d.ward)
    with listing_at_most(40), pytest.raises(ValueError, match="must be constant within a cluster"):
        fit(df, formula="z1", corr=ByGroup("kind"))


def test_a_level_with_no_pair_at_risk_is_refused():
    df = hospitals()
    df.loc[df.ward > 0, ["time", "event"]] = 1e-9, 0
    with listing_at_most(40), pytest.raises(ValueError, match="'cluster' cannot be estimated"):
        fit(df, formula="z1", corr=Nested("ward"))


def test_a_subclass_keeps_its_own_pairs():
    class Halved(ByGroup):
        def describe_pairs(self, members, first, second):
            rule = super().describe_pairs(members, first, second)
            return type(rule)(
                rule.labels, parameter=rule.parameter, factor=np.full(len(first), 0.5)
            )

    df = simulate(2, cluster_size=400, seed=1).assign(kind=0)
    halved = fit(df, formula="z1", corr=Halved("kind"), rho=0.8)
    assert halved.log_likelihood_ == pytest.approx(fit(df, formula="z1", rho=0.4).log_likelihood_)


def test_the_thread_count_changes_nothing(monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_WORK", 0)
    df = simulate(4, cluster_size=300, seed=1)
    one, three = (fit(df, fit_options={"n_threads": n}) for n in (1, 3))
    assert one.summary.equals(three.summary)


@pytest.mark.parametrize(("kinds", "on_grid"), [(1, True), (10, False)])
def test_each_correlation_must_have_enough_pairs_to_pay_for_its_grid(kinds, on_grid):
    df = simulate(20, cluster_size=110, seed=1).assign(kind=lambda d: d.cluster % kinds)
    model = fit(df, formula="z1", corr=ByGroup("kind"), rho=0.5)
    assert bool(model._results.analysis.problem.pairing.large) == on_grid
