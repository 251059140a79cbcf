"""Ticks along an axis that show where the training data lie."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from marginal_frailty.data.decoding import decode
from marginal_frailty.estimation.fitted.fitted_model import FittedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_HEIGHT = 0.025  # as a share of the Axes


def draw_rug(ax: "Axes", line: "Line2D", model: FittedModel, covariate: Hashable) -> None:
    """Mark the column's values within the span of a line, if the fit still knows them."""
    from matplotlib.collections import LineCollection

    if model.observations is None:
        return
    if (
        found := decode(model.schema.design, covariate, model.observations.whole.covariates)
    ) is None:
        return
    seen, span = (
        np.array(found[0], dtype=np.float64)[np.unique(found[1])],
        np.asarray(line.get_xdata()),
    )
    ticks = [[(x, 0.0), (x, _HEIGHT)] for x in seen if span.min() <= x <= span.max()]
    rug = LineCollection(ticks, colors=line.get_color(), linewidths=0.6, alpha=0.6, gid="rug")
    rug.set_transform(ax.get_xaxis_transform())
    ax.add_collection(rug, autolim=False)
