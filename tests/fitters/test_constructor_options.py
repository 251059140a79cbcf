"""get_params, set_params and clone, on every fitter."""

import pickle

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from marginal_frailty import (
    CompetingRisksFitter,
    MarginalFrailtyFitter,
    MixedEffectsFitter,
    SharedFrailtyFitter,
)
from tests.competing.samples import TIMES, X, fit, sample
from tests.helpers import quiet

DF = sample()


@pytest.mark.parametrize("fitter", [MarginalFrailtyFitter, SharedFrailtyFitter, MixedEffectsFitter])
def test_a_clone_has_the_options_and_nothing_of_a_fit(fitter):
    model = fitter(alpha=0.1).set_params(penalizer=[0.1])
    model.max_figures = 3
    terms = {"formula": "x", "cluster_col": "cluster"}
    terms = {"formula": "x + (1 | cluster)"} if fitter is MixedEffectsFitter else terms
    with quiet():
        model.fit(DF.assign(e=DF["cause"] > 0), "time", "e", strata="arm", **terms)
    copy = clone(model)
    assert copy.get_params() == fitter(alpha=0.1, penalizer=[0.1]).get_params()
    assert (copy.strata, model.strata, copy.max_figures) == (None, "arm", 3)
    assert copy.penalizer is not model.penalizer
    with pytest.raises(NotFittedError):
        _ = copy.params_


@pytest.mark.parametrize(
    "fitter", [MarginalFrailtyFitter, SharedFrailtyFitter, CompetingRisksFitter]
)
def test_an_unknown_option_changes_nothing(fitter):
    model = fitter()
    with pytest.raises(ValueError, match=r"no option 'penaliser'. Did you mean 'penalizer'"):
        model.set_params(alpha=0.2, penaliser=1)
    with pytest.raises(ValueError, match=r"no option 'ties'. It is an argument of fit"):
        model.set_params(ties="efron")
    assert model.alpha == 0.05


@pytest.mark.parametrize("name", ["fitter__penalizer", "penalizer"])
@pytest.mark.parametrize("by_cause", [None, False, True])
def test_an_option_reaches_every_cause(name, by_cause):
    own = MarginalFrailtyFitter(margins="hazards")
    model = CompetingRisksFitter({None: None, False: own, True: {1: own, 2: own}}[by_cause])
    model = clone(model.set_params(**{name: 0.5}))
    assert (model.get_params()["fitter__penalizer"], own.penalizer) == (0.5, 0.0)
    expected = fit(DF, MarginalFrailtyFitter(margins="hazards", penalizer=0.5))
    assert_allclose(fit(DF, model.fitter).params_, expected.params_)


def test_only_options_that_the_causes_share_are_listed():
    model = CompetingRisksFitter(
        {1: MarginalFrailtyFitter(penalizer=[1, 2]), 2: MarginalFrailtyFitter()}
    )
    assert "fitter__penalizer" not in model.get_params()
    assert model.set_params(**model.get_params()).fitter[1].penalizer == [1, 2]


def test_alpha_and_label_act_at_once_and_in_the_next_fit():
    model, expected = fit(DF), fit(DF, MarginalFrailtyFitter(margins="hazards", alpha=0.2))
    model.alpha, model.label = 0.2, "first"
    for each in (model, pickle.loads(pickle.dumps(model)), fit(DF, clone(model).fitter)):
        assert each.summary.equals(expected.summary)
        assert '"first"' in repr(each)
    assert_allclose(*(x.predict_incidence_interval(X, 1, TIMES) for x in (model, expected)))
    with pytest.raises(ValueError, match="alpha must be between"):
        model.alpha = 5
    with pytest.raises(AttributeError, match=r"set_params\(penalizer=\.\.\.\)"):
        model.penalizer = 1
    assert model.alpha == 0.2
