"""Rubin's rules and cross-validation, for fits with random effects."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MixedEffectsFitter, cluster_cross_validation, pool
from marginal_frailty.messages import NoMeaning, silenced
from tests.mixed.samples import fit, trial

FORMULA = "x + trt + (trt || centre)"


@pytest.fixture(scope="module")
def frames():
    df, rng = trial(), np.random.default_rng(1)
    return [df.assign(x=df["x"] + rng.normal(0, 0.3, len(df))) for _ in range(3)]


@pytest.fixture(scope="module")
def models(frames):
    return [fit(each, FORMULA) for each in frames]


def test_pooled_tables(models, capsys):
    pooled = pickle.loads(pickle.dumps(pool(models)))
    within = np.mean([each.standard_errors_**2 for each in models], axis=0)
    between = np.var([each.params_ for each in models], axis=0, ddof=1)
    assert_allclose(pooled.standard_errors_**2, within + between * 4 / 3)
    mean = np.mean([each.variance_summary.iloc[:, :3] for each in models], axis=0)
    table = pooled.variance_summary.to_numpy()
    assert_allclose(table[:, 0], mean[:, 0])
    assert (table[:, 1] <= mean[:, 1]).all()
    assert (table[:, 2] > mean[:, 2]).all()
    assert_allclose(table, mean, atol=0.05)
    pooled.print_summary()
    assert "sd(trt)" in capsys.readouterr().out
    with pytest.raises(NoMeaning, match="Read variance_summary"):
        _ = pooled.frailty_summary


@pytest.mark.parametrize("known", [False, True])
def test_pooled_curves(models, frames, known):
    pooled, X, options = pool(models), frames[0][:2], {"known_levels": known}
    logs = [np.log(each.predict_cumulative_hazard(X, [1], 0.1, **options)) for each in models]
    curve = pooled.predict_survival_function(X, [1], 0.1, **options)
    assert_allclose(np.log(-np.log(curve)), np.mean(logs, axis=0))
    lower, upper = pooled.predict_survival_interval(X, [1], conditional_after=0.1, **options)
    assert ((lower < curve) & (curve < upper)).all(axis=None)
    own = [
        x.standardize(df, "trt", [0, 1], [1], **options)
        for x, df in zip(models, frames, strict=True)
    ]
    found = pooled.standardize(frames, "trt", [0, 1], [1], **options).difference["estimate"].item()
    assert found == pytest.approx(np.mean([each.difference["estimate"] for each in own]))


def test_fits_that_differ_are_refused(models, frames):
    moved = frames[1].assign(centre=np.roll(frames[1]["centre"], 3))
    with pytest.raises(ValueError, match="levels or the effects of the grouping 'centre'"):
        pool([models[0], fit(moved, FORMULA)])
    with pytest.raises(ValueError, match="differ in their model, through formula or kinship"):
        pool([models[0], fit(frames[1], "x + trt + (1 | centre)")])


def test_cross_validation_prefers_the_slopes_that_are_there():
    df = trial(24, 25, 0.3, 1.2)

    def scores(formula):
        options = {"k": 2, "seed": 0, "fitter_kwargs": {"formula": formula}}
        return cluster_cross_validation(
            MixedEffectsFitter(), df, "time", "event", "centre", **options
        )

    with silenced():
        assert np.greater(scores(FORMULA), scores("x + trt + (1 | centre)")).all()
