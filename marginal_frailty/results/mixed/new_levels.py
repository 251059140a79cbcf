"""The range of a covariate's hazard ratio in a level that was not in the fit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from marginal_frailty.estimation.mixed.mixed_fit import MixedFit
from marginal_frailty.messages import show
from marginal_frailty.results.display.render import format_number
from marginal_frailty.results.summary.tables import percent


def new_level(model: MixedFit, grouping: int, effect: int, alpha: float) -> np.ndarray:
    """Return the lower limit, the middle and the upper limit of a new level's log ratio.

    As in a meta-analysis, it has Student's distribution on the number of levels less 2.
    """
    slopes, root = model.own_coefficients(grouping)[effect], model.random.user_roots[grouping]
    spread = np.sqrt(root[effect] @ root[effect] + slopes @ model.covariance @ slopes)
    df = max(len(model.random.groupings[grouping].labels) - 2, 1)
    return np.asarray(slopes @ model.coef + spread * stdtrit(df, [alpha / 2, 0.5, 1 - alpha / 2]))


def prediction_notes(model: MixedFit, alpha: float, decimals: int) -> Iterator[str]:
    """Give the prediction interval of each random slope that varies about a coefficient."""
    for place, grouping in enumerate(model.random.groupings):
        for effect in np.flatnonzero(model.own_coefficients(place).any(axis=1)).tolist():
            with np.errstate(over="ignore"):
                ends = np.exp(new_level(model, place, effect, alpha)[::2])
            low, high = (format_number(each, decimals) for each in ends)
            yield (
                f"In a new level of {show(grouping.name)}, the hazard ratio of "
                f"{show(grouping.effects[effect])} has a {percent(alpha)} prediction interval of "
                f"{low} to {high}."
            )
