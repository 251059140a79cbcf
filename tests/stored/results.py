"""Results that users pickle. They name their classes' modules, which must therefore still open.

``results_3.pickle`` holds them as the release with stored format 3 wrote them.
"""

import numpy as np

from marginal_frailty import CompetingRisksFitter, MarginalFrailtyEstimator, MarginalFrailtyFitter
from marginal_frailty.model.margin import Logarithmic
from tests.helpers import fit, quiet
from tests.stored.models import data


def examples():
    df = data()
    X, y = df[["sex", "cluster"]], df[["event", "time"]]
    causes = df.assign(event=df["event"] * (1 + df["visit"]))
    spline = {"baseline_estimation_method": "spline"}
    with quiet():
        model = fit(df, formula="sex")
        risks = CompetingRisksFitter().fit(causes, "time", "event", "cluster", formula="sex")
        steps = MarginalFrailtyEstimator(cluster_col="cluster").fit(X, y)
        smooth = MarginalFrailtyEstimator(cluster_col="cluster", **spline).fit(X, y)
        return {
            "effects": model.standardize(df, "sex", [1, 2], [30, 200]),
            "interval": model.predict_survival_interval(df[:2], [30, 200]),
            "bootstrap": model.bootstrap(3, seed=1, show_progress=False),
            "incidence effects": risks.standardize(
                causes, "sex", [1, 2], [200], event_of_interest=1
            ),
            "incidence interval": risks.predict_incidence_interval(df[:2], 1, [200]),
            "step function": steps.predict_survival_function(X[:1])[0],
            "smooth function": smooth.predict_survival_function(X[:1])[0],
            "margin": MarginalFrailtyFitter(margins=Logarithmic(0.5)),
        }


def reading(result):
    """Use a result as its owner would."""
    if isinstance(result, MarginalFrailtyFitter):
        return repr(result.margins)
    return np.round(result([30.5, 200]), 6).tolist() if callable(result) else _shown(result)


def _shown(result):
    if hasattr(result, "plot"):
        result.plot()
        return result.difference.round(6).to_csv(), result._repr_html_().count("<table")
    tables = result if isinstance(result, tuple) else (result.summary, result.rho)
    return [table.round(6).to_csv() for table in tables]
