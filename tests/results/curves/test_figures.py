"""Curves by stratum, and the limit on the number of figures."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from marginal_frailty import (
    CompetingRisksFitter,
    MarginalFrailtyFitter,
    SharedFrailtyFitter,
    simulate,
)
from tests.helpers import fit, quiet

DF = simulate(126, cluster_size=2, margins="hazards", seed=1)
DF = DF.assign(site=DF["cluster"] % 21, arm=np.where(DF.index % 2, "a", "b"))
DF = DF.assign(cause=DF["event"] * (1 + DF.index // 2 % 2))
FITTERS = [MarginalFrailtyFitter, SharedFrailtyFitter, CompetingRisksFitter]


def fitted(kind, df, strata):
    """Return a fit, and the arguments that make it draw curves."""
    risks = kind is CompetingRisksFitter
    with quiet():
        status = "cause" if risks else "event"
        model = kind().fit(df, "time", status, "cluster", formula="z1", strata=strata)
    return model, {"event_of_interest": 1, "ci_show": False} if risks else {}


@pytest.mark.parametrize("kind", FITTERS)
def test_many_strata_are_refused_and_the_advice_draws_the_chosen_ones(kind):
    model, extra = fitted(kind, DF, "site")
    draw = model.plot_partial_effects_on_outcome
    advice = r"covariates=\['z1', 'site'\], values=\[\[0, 0\], \[1, 0\]\]"
    with pytest.raises(ValueError, match=f"'site' would open 21 figures.*{advice}.*max_figures"):
        draw("z1", [0, 1], **extra)
    assert not pyplot.get_fignums()
    lines = draw(["z1", "site"], [[0, 3], [1, 7]], **extra).lines
    times, X = lines[0].get_xdata(), DF[:2].assign(z1=[0, 1], site=[3, 7])
    if extra:
        expected = model.predict_cumulative_incidence(X, 1, times)
    else:
        expected = model.predict_survival_function(X, times)
    assert_allclose([line.get_ydata() for line in lines[:2]], expected.T)
    assert [line.get_label() for line in draw("site", [3, 7], **extra).lines] == [
        "site=3",
        "site=7",
    ]
    with pytest.raises(ValueError, match=r"99"):
        draw("site", [3, 99], **extra)


@pytest.mark.parametrize("kind", FITTERS)
def test_each_figure_shows_the_strata_that_occur_in_it(kind):
    df = DF.assign(site=DF["site"] % 2).query("site == 0 or arm == 'a'")
    model, extra = fitted(kind, df, ["site", "arm"])
    axes = model.plot_partial_effects_on_outcome("arm", ["a", "b"], **extra)
    assert [(ax.get_title(), len(ax.lines)) for ax in axes] == [("site=0", 2), ("site=1", 1)]
    model.max_figures = 1
    model = pickle.loads(pickle.dumps(model))
    with pytest.raises(ValueError, match="2 figures, over the limit of 1"):
        model.plot_partial_effects_on_outcome("arm", ["a", "b"], **extra)


def test_stacked_panels_have_the_limit_of_the_fitter():
    fitter = MarginalFrailtyFitter(margins="hazards")
    fitter.max_figures = 2
    risks = CompetingRisksFitter(fitter).fit(DF, "time", "cause", formula="z1")
    with pytest.raises(ValueError, match="values of 'z1' would make 3 stacked panels"):
        risks.plot_partial_effects_on_outcome("z1", [0, 1, 2])
    risks.max_figures = np.inf
    assert len(risks.plot_partial_effects_on_outcome("z1", [0, 1, 2])) == 3
    risks.max_figures = None
    with pytest.raises(ValueError, match="max_figures must be a number"):
        risks.plot_partial_effects_on_outcome("z1", [0])


def test_the_checks_refuse_a_figure_for_each_of_many_levels(capsys):
    df = DF.assign(site=DF["site"] % 4)
    model = fit(df, None, formula="z1 + z2 + C(site)")
    model.max_figures = 2
    with pytest.raises(ValueError, match=r"'site' would open 3 figures.*columns="):
        model.check_assumptions(df, show_plots=True)
    assert not capsys.readouterr().out
    assert len(model.check_assumptions(df, show_plots=True, columns=["z1", "C(site)[T.1]"])) == 2
