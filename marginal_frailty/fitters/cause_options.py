"""The options of the competing model's inner fitter, which may be None, or a dict by cause."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marginal_frailty.fitters.constructor_options import unfitted_copy
from marginal_frailty.fitters.marginal_fitter import MarginalFrailtyFitter

INNER_OPTIONS = MarginalFrailtyFitter._option_names()
# These change what a fitted model shows, and so need no new fit.
SHOWN_OPTIONS = ["alpha", "label"]


def or_default(fitter: Any) -> Any:
    """Return the fitter, or the one that None stands for."""
    return MarginalFrailtyFitter(margins="hazards") if fitter is None else fitter


def common_options(fitter: Any) -> dict[str, Any]:
    """Return the options in which the causes' fitters agree."""
    given = fitter.values() if isinstance(fitter, Mapping) else [or_default(fitter)]
    found = [each.get_params() for each in given if isinstance(each, MarginalFrailtyFitter)]
    return {
        name: value
        for name, value in (found[0] if found else {}).items()
        if all(name in each and np.array_equal(each[name], value) for each in found[1:])
    }


def with_options(fitter: Any, options: Mapping[str, Any]) -> Any:
    """Return a copy in which every cause has the options. The user's own fitter is not changed."""
    if isinstance(fitter, Mapping):
        return {cause: with_options(each, options) for cause, each in fitter.items()}
    return unfitted_copy(or_default(fitter)).set_params(**options)
