"""Correlation structures: how alike the frailties of two members of a cluster are.

Pass one as ``corr`` to a fit or to `marginal_frailty.simulate`. The strings ``"exchangeable"``,
``"ar1"`` and ``"independence"`` need nothing from here.
"""

from marginal_frailty.correlation.kinship import Kinship
from marginal_frailty.correlation.protocol import PairRule, Structure
from marginal_frailty.correlation.structures import ByGroup, Nested, Spatial, Unstructured

__all__ = ["ByGroup", "Kinship", "Nested", "PairRule", "Spatial", "Structure", "Unstructured"]
