"""A shared frailty's distribution needs only psi. All else follows from that one function."""

import pickle
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from marginal_frailty import SharedFrailtyFitter
from marginal_frailty.model.distributions.distribution import SharedDistribution
from tests.helpers import quiet
from tests.reference.dense_shared import draw

DF = draw(60, 3, 1.0).drop(columns="entry")
X, TIMES = DF[["x", "g", "cluster"]][:2], [0.0, 0.2, 0.7]


@dataclass(frozen=True)
class PlainGamma(SharedDistribution):
    """The gamma again, with none of its closed forms."""

    name: ClassVar[str] = "gamma"

    def log_moment(self, events, total):
        theta = self.variance
        rising = sum(np.log1p(k * theta) * (events > k) for k in range(np.max(events)))
        return rising - (1.0 / theta + events) * np.log1p(theta * total)


def fit(df=DF, **options):
    with quiet():
        return SharedFrailtyFitter().fit(df, "time", "event", "cluster", formula="x + g", **options)


QUESTIONS = {
    "summary": lambda m: m.summary,
    "variance": lambda m: m.frailty_summary.drop(columns="median hazard ratio"),
    "curves": lambda m: m.predict_survival_function(X, TIMES),
    "intervals": lambda m: m.predict_survival_interval(X, TIMES),
    "given": lambda m: m.predict_survival_function(X, TIMES, given=DF),
    "intervals given": lambda m: m.predict_survival_interval(X, TIMES, given=DF),
    "percentile": lambda m: m.predict_percentile(X, 0.8),
    "expectation": lambda m: m.predict_expectation(X),
    "frailties": lambda m: m.predict_frailty(DF).iloc[:, :3],
    "joint": lambda m: m.predict_joint_survival(X, TIMES),
    "effects": lambda m: m.standardize(DF, "g", [0, 1], [0.5]).difference,
    "residuals": lambda m: m.compute_residuals(DF, "martingale")["martingale"],
    "score": lambda m: m.score(DF),
}


@pytest.fixture(scope="module")
def fits():
    return pickle.loads(pickle.dumps(fit(frailty=PlainGamma()))), fit()


@pytest.mark.parametrize("name", QUESTIONS)
def test_psi_alone_gives_the_closed_forms(fits, name):
    assert_allclose(*(np.asarray(QUESTIONS[name](each), float) for each in fits), 1e-6, 1e-9)


def test_what_needs_more_than_psi_is_left_out(fits, capsys):
    assert fits[0].predict_frailty(DF).filter(like="95%").isna().all(axis=None)
    fits[0].print_summary()
    assert "median hazard ratio" not in capsys.readouterr().out


def test_a_formula_that_divides_by_the_variance_still_reaches_zero():
    # Each pair has an early event and a late one.
    df = draw(30, 2, 0.0).sort_values("time").assign(cluster=np.r_[0:30, 29:-1:-1])
    plain, gamma = fit(df, frailty=PlainGamma()), fit(df)
    assert plain.frailty_variance_ == gamma.frailty_variance_ == 0
    assert_allclose(plain.summary, gamma.summary, 1e-6)


@pytest.mark.parametrize(("events", "total"), [(0, 0.3), (2, 1.5), (7, 0.01)])
def test_the_gammas_psi_is_its_integral(fits, events, total):
    frailty = fits[1]._model.frailty
    prior = stats.gamma(1 / frailty.variance, scale=frailty.variance)
    area = integrate.quad(lambda z: z**events * np.exp(-z * total) * prior.pdf(z), 0, np.inf)[0]
    assert frailty.psi(np.array(events), np.array(total)) == pytest.approx(np.log(area), 1e-7)


def test_a_distribution_needs_a_name():
    nameless = type("Nameless", (SharedDistribution,), {"log_moment": PlainGamma.log_moment})
    with pytest.raises(TypeError, match="Nameless needs a name"):
        nameless()


def test_an_unknown_distribution_is_refused():
    with pytest.raises(ValueError, match="frailty must be one of 'gamma'"):
        fit(frailty="exponential")
