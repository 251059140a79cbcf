"""Ties under Breslow's rule favour hazards, and the criterion says by how much."""

import pickle
import re

import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty import simulate
from tests.helpers import fit, quiet

EXACT = simulate(1500, cluster_size=2, coef={"z1": 0.4, "z2": 0.4}, seed=1)
ROUNDED = EXACT.assign(time=np.ceil(EXACT["time"] / 0.025) * 0.025)


def odds_less_hazards(df, *roles, **options):
    fits = [fit(df, *roles, fitter={"margins": x}, **options) for x in ("odds", "hazards")]
    return fits[0].AIC_partial_ - fits[1].AIC_partial_


def test_the_warning_states_what_rounding_does_to_the_comparison():
    with pytest.warns(StatisticalWarning, match="ties='efron'") as said:
        shift = odds_less_hazards(ROUNDED) - odds_less_hazards(EXACT)
    (stated,) = [float(re.search(r"about (\S+)", str(each.message))[1]) for each in said]
    assert stated == pytest.approx(shift, rel=0.1)


def test_its_advice_restores_the_comparison():
    found = odds_less_hazards(ROUNDED, ties="efron")
    assert found == pytest.approx(odds_less_hazards(EXACT), abs=1)


def test_counts_are_tied_rows():
    rows = ROUNDED.assign(z1=ROUNDED["z1"].round())[["time", "event", "z1"]]
    counted = rows.value_counts().reset_index()
    said = []
    for model in fit(rows, None), fit(counted, None, weights_col="count"):
        with pytest.warns(StatisticalWarning) as caught:
            _ = model.AIC_
        said.append(str(caught[0].message))
    assert said[0].replace("efron", "grouped") == said[1]


def test_efrons_rule_leaves_the_ties_inside_counts():
    rows = ROUNDED.assign(z1=ROUNDED["z1"].round())[["time", "event", "z1"]]
    counted, efron = rows.value_counts().reset_index(), {"ties": "efron"}
    with pytest.warns(StatisticalWarning, match="Efron's rule.*ties='grouped'") as said:
        found = odds_less_hazards(counted, None, weights_col="count", **efron)
    stated = float(re.search(r"about (\S+)", str(said[0].message))[1])
    assert stated == pytest.approx(found - odds_less_hazards(rows, None, **efron), abs=1)


def test_the_summary_has_a_note_instead_even_without_the_data(capsys):
    with quiet():
        stored = pickle.dumps(fit(ROUNDED).remove_data())
    pickle.loads(stored).print_summary()
    assert "To compare margins" in " ".join(capsys.readouterr().out.split())


def test_a_few_ties_raise_no_alarm(rats):
    model = fit(rats.rename(columns={"status": "event"}), "litter", formula="rx")
    assert model.AIC_partial_ > -2 * model.log_likelihood_
