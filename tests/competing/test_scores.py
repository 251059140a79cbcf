"""Scores of all the causes, and the bootstrap that draws them together."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import CompetingRisksFitter, MarginalFrailtyFitter, cluster_cross_validation
from tests.competing.samples import HAZARDS, X, fit, in_start_stop_rows, sample
from tests.helpers import quiet

DF, NEW = sample(), sample(30, seed=2)


def test_the_log_likelihood_is_that_of_each_cause_with_the_others_censored():
    def alone(cause):
        train, test = (df.assign(cause=df["cause"] == cause) for df in (DF, NEW))
        model = MarginalFrailtyFitter(margins="hazards")
        return model.fit(train, "time", "cause", "cluster", formula="x + z").score(test)

    with quiet():
        assert_allclose(fit(DF, corr="exchangeable").score(NEW), alone(1) + alone(2))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"approach": "subdistribution"},
        {"strata": "arm", "entry_col": "entry", "weights_col": "w"},
    ],
)
def test_the_concordance_pair_by_pair(options):
    model, new = fit(DF, **options), NEW.assign(w=1.0 + NEW["cluster"] % 3)
    times = np.sort(DF["time"][DF["cause"] > 0])
    risk = np.diff(times) @ model.predict_cumulative_incidence(new, 2, times[:-1]).to_numpy()
    time, cause, entry, w = new[["time", "cause", "entry", "w"]].to_numpy().T
    pairs = (cause == 2)[:, None] * ((time[:, None] < time) | (cause == 1))
    if "entry_col" in options:
        pairs = pairs * (entry < time[:, None]) * np.outer(w, w)
    expected = np.average(risk[:, None] > risk, weights=pairs)
    assert_allclose(model.score(new, "concordance_index", event_of_interest=2), expected)


def test_scores_that_have_no_meaning_name_the_call():
    model = fit(DF)
    for refused, message in [
        (lambda: model.score(NEW, "concordance_index"), "Name it, as in score"),
        (lambda: model.score(NEW, event_of_interest=1), r"fitters_\[1\].score"),
        (lambda: fit(DF, approach="subdistribution").score(NEW), "no likelihood.*concordance"),
        (
            lambda: model.score(NEW.assign(cause=0), "concordance_index", event_of_interest=1),
            "no event of cause 1",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            refused()
    with pytest.raises(ValueError, match="path is not known"):
        fit(rows := in_start_stop_rows(DF)).score(rows, "concordance_index", event_of_interest=1)


def test_cross_validation_prefers_the_true_covariates():
    def score(formula):
        model, options = CompetingRisksFitter(), {"fitter_kwargs": {"formula": formula}, "seed": 1}
        return np.mean(cluster_cross_validation(model, DF, "time", "cause", "cluster", **options))

    with quiet():
        assert score("x + z") > score("arm")


def draws(df, n_replicates):
    """Yield the resamples of seed 1, as a user would build them."""
    for seed in np.random.SeedSequence(1).spawn(n_replicates):
        clusters = df["cluster"].unique()
        chosen = np.random.default_rng(seed).integers(len(clusters), size=len(clusters))
        parts = [df[df["cluster"] == clusters[x]].assign(cluster=i) for i, x in enumerate(chosen)]
        yield pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("options", [{"corr": "exchangeable"}, {"approach": "subdistribution"}])
def test_replicates_are_fits_of_every_cause_to_one_draw(options):
    model = fit(DF, **options)
    found = model.bootstrap(3, seed=1, show_progress=False)
    fits = [fit(df, **options) for df in draws(DF, 3)]
    assert_allclose(found.params, [each.params_ for each in fits], atol=1e-5)
    assert found.summary["coef"].equals(model.params_)
    assert found.params.columns.equals(model.params_.index)
    if "corr" in options:
        assert_allclose(found.rho[2].squeeze(), [x.fitters_[2].rho_ for x in fits], atol=1e-4)
        assert found.correlation_summary.index.get_level_values("cause").tolist() == [1, 2]


def test_a_statistic_of_several_causes_and_of_the_training_rows():
    def statistic(model, df=DF):
        effects = model.standardize(df, "x", [0, 1], [1.0], event_of_interest=1)
        return pd.Series(
            {
                "both": model.predict_joint_incidence(X[:2], 1, [1.0]).iloc[0, 0],
                "score": model.score(df),
                "concordance": model.score(df, "concordance_index", event_of_interest=1),
                "difference": effects.difference["estimate"].item(),
            }
        )

    options = {"corr": "exchangeable", "fitter": {1: HAZARDS, 2: MarginalFrailtyFitter()}}
    found = fit(DF, **options).bootstrap(2, seed=1, show_progress=False, statistic=statistic)
    with quiet():
        expected = [statistic(fit(df, **options), df) for df in draws(DF, 2)]
    assert_allclose(found.params, expected, atol=1e-5)


def test_shuffled_rows_that_only_another_cause_tells_apart_are_drawn_as_themselves():
    df = DF.assign(time=np.ceil(DF["time"] * 2))
    model = fit(df, cluster_col=None, formula={1: "x", 2: "z"})

    def statistic(fitted):
        return pd.Series([fitted.score(df), fitted.score(df[::-1])])

    found = model.bootstrap(3, seed=1, show_progress=False, statistic=statistic).params
    assert_allclose(found[0], found[1])
