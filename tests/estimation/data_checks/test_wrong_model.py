"""Model-based errors are checked against the sandwich's."""

import re
import warnings

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

from benchmarks.studies.wrong_frailty import FORMULA, ROLES, centres, gamma, lognormal
from marginal_frailty import MarginalFrailtyFitter, SharedFrailtyFitter
from tests.helpers import quiet

NARROW = "differ more than this model allows"


def sample(seed, draw, n, size, slope=0.0):
    rng = np.random.default_rng(seed)
    return centres(rng, draw(rng, n)[:, None] * np.ones(size), slope)


def said(df, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        SharedFrailtyFitter().fit(df, *ROLES, formula=FORMULA, **options)
    return " ".join(str(each.message) for each in caught)


def test_a_random_slope_is_named_with_the_ratio_of_the_two_errors():
    df = sample(1, gamma(0.5), 40, 100, slope=0.6)
    text = said(df)
    with quiet():
        own, robust = (
            SharedFrailtyFitter().fit(df, *ROLES, formula=FORMULA, robust=x).standard_errors_["arm"]
            for x in (False, True)
        )
    assert re.search(rf"for 'arm', .* {robust / own:.2f} times.*small_sample=True\.", text)
    assert said(df, small_sample=True) == ""


def test_the_full_likelihood_is_checked_too():
    df, fitter = sample(1, gamma(1), 40, 60, slope=1.5), MarginalFrailtyFitter()
    with pytest.warns(StatisticalWarning, match="'arm'.*in place of robust=False"):
        fitter.fit(df, *ROLES, formula=FORMULA, likelihood="full", robust=False, rho=1)


def test_lognormal_frailties_are_found_far_more_often_than_gamma_ones_are_suspected():
    clean, wrong = (
        np.mean([NARROW in said(sample(seed, draw, 40, 30)) for seed in range(50)])
        for draw in (gamma(1), lognormal)
    )
    assert clean <= 0.1 < 0.3 < wrong


def test_few_clusters_get_advice_only_until_it_is_taken():
    df = sample(1, gamma(0.5), 12, 20)
    assert "whose effect varies between clusters. Fit with small_sample=True" in said(df)
    assert said(df, small_sample=True).endswith("tends to be too small.")
