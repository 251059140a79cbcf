"""The stored format: a fitted model as dicts, lists and NumPy arrays, with a version.

The tags and field names below are the format. To change one, raise `FORMAT` and add a migration.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.correlation import structures
from marginal_frailty.correlation.dependence import Dependence
from marginal_frailty.correlation.kinship import Kinship
from marginal_frailty.data.design import Design, FormulaColumns
from marginal_frailty.data.formula.state import FormulaState
from marginal_frailty.data.groupings import Grouping, Memberships
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.outcomes.start_stop import StartStopRows
from marginal_frailty.data.roles import Roles
from marginal_frailty.data.schema import Schema
from marginal_frailty.data.time_effects.periods import Periods
from marginal_frailty.data.time_effects.time_functions import (
    Breaks,
    Linear,
    Log,
    LogSpline,
    TimeTerm,
)
from marginal_frailty.data.variables import Variable
from marginal_frailty.estimation.fitted.dependence_intervals import DependenceIntervals
from marginal_frailty.estimation.fitted.effect_errors import EffectErrors
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.estimation.fitted.test_outcome import Test
from marginal_frailty.estimation.mixed.mixed_fit import LevelDegrees, MixedFit, RandomEffects
from marginal_frailty.estimation.settings import Settings
from marginal_frailty.estimation.variance.few_clusters.effective_clusters import (
    Contrasts,
    EffectiveClusters,
)
from marginal_frailty.estimation.variance.few_clusters.leverage import Leverages, Moments
from marginal_frailty.fitters.migrations import MIGRATIONS, TAG
from marginal_frailty.model.baseline.choice import BaselineChoice
from marginal_frailty.model.baseline.pieces import Pieces
from marginal_frailty.model.baseline.shape import ByStratum
from marginal_frailty.model.baseline.smooth import Smooth
from marginal_frailty.model.baseline.spline import Spline
from marginal_frailty.model.baseline.steps import Steps
from marginal_frailty.model.baseline.weibull import Weibull
from marginal_frailty.model.correlated_gamma import Gamma
from marginal_frailty.model.distributions.catalogue import DISTRIBUTIONS
from marginal_frailty.model.margin import Hazards, Logarithmic
from marginal_frailty.model_kinds.marginal import MarginalModel
from marginal_frailty.model_kinds.mixed import MixedModel
from marginal_frailty.model_kinds.shared import SharedModel
from marginal_frailty.model_kinds.subdistribution import SubdistributionModel
from marginal_frailty.model_kinds.survivors import SurvivorsModel
from marginal_frailty.model_kinds.two_stage import TwoStageModel
from marginal_frailty.results.cached import CachedResults, Memo
from marginal_frailty.results.mixed.mixed_results import MixedMemo, MixedResults

FORMAT = 4

_CLASSES: dict[str, type] = {
    "results": CachedResults,
    "memo": Memo,
    "limits": DependenceIntervals,
    "effect errors": EffectErrors,
    "test": Test,
    "model": FittedModel,
    "steps": Steps,
    "smooth": Smooth,
    "spline": Spline,
    "pieces": Pieces,
    "weibull": Weibull,
    "by stratum": ByStratum,
    "baseline choice": BaselineChoice,
    "logarithmic": Logarithmic,
    "hazards": Hazards,
    "gamma": Gamma,
    **{f"shared {name}": each for name, each in DISTRIBUTIONS.items()},
    "settings": Settings,
    "marginal model": MarginalModel,
    "two-stage model": TwoStageModel,
    "shared model": SharedModel,
    "survivors model": SurvivorsModel,
    "subdistribution model": SubdistributionModel,
    "mixed model": MixedModel,
    "mixed fit": MixedFit,
    "mixed results": MixedResults,
    "mixed memo": MixedMemo,
    "random effects": RandomEffects,
    "grouping": Grouping,
    "memberships": Memberships,
    "level degrees": LevelDegrees,
    "support": EffectiveClusters,
    "contrasts": Contrasts,
    "leverages": Leverages,
    "moments": Moments,
    "schema": Schema,
    "roles": Roles,
    "design": Design,
    "formula columns": FormulaColumns,
    "time term": TimeTerm,
    "linear in time": Linear,
    "log of time": Log,
    "breaks in time": Breaks,
    "spline in time": LogSpline,
    "periods": Periods,
    "variable": Variable,
    "formula": FormulaState,
    "observations": Observations,
    "spells": StartStopRows,
    "dependence": Dependence,
    "exchangeable": structures.Exchangeable,
    "ar1": structures.AR1,
    "by group": structures.ByGroup,
    "nested": structures.Nested,
    "spatial": structures.Spatial,
    "unstructured": structures.Unstructured,
    "kinship": Kinship,
}
_TAGS = {cls: tag for tag, cls in _CLASSES.items()}


def dump(own: dict[str, Any], attributes: dict[str, Any]) -> dict[str, Any]:
    """Flatten our ``own`` state. The user's attributes, labels and classes are left to pickle."""
    return {"format": FORMAT, "flat": _flatten(own), "attributes": attributes}


def load(stored: dict[str, Any]) -> dict[str, Any]:
    """Rebuild the state that `dump` flattened, in this release or an earlier one."""
    if stored["format"] > FORMAT:
        raise ValueError(
            f"This model was stored in format {stored['format']}, but this release reads formats "
            f"up to {FORMAT}. Upgrade marginal_frailty."
        )
    while stored["format"] < FORMAT:
        stored = MIGRATIONS[stored["format"]](stored)
    return {**_rebuild(stored["flat"]), **stored["attributes"]}


def _flatten(value: Any) -> Any:
    if type(value) in _TAGS:
        names = [each.name for each in fields(value)] if is_dataclass(value) else vars(value)
        parts = {name: _flatten(getattr(value, name)) for name in names}
        return {TAG: _TAGS[type(value)], **parts}
    if isinstance(value, pd.Index):
        return {TAG: "index", "names": list(value.names), "values": _flatten_index(value)}
    if isinstance(value, pd.DataFrame):
        columns = {name: _flatten(column.array) for name, column in value.items()}
        return {TAG: "frame", "columns": columns, "length": len(value)}
    if isinstance(value, pd.Categorical):
        parts = {"codes": value.codes, "categories": _flatten(value.categories)}
        return {TAG: "categorical", "ordered": value.ordered, **parts}
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return np.asarray(value)
    if isinstance(value, dict | pd.Series):
        return {key: _flatten(item) for key, item in value.items()}
    return [_flatten(item) for item in value] if type(value) is list else value


def _flatten_index(index: pd.Index) -> Any:
    if isinstance(index, pd.RangeIndex):
        return range(index.start, index.stop, index.step)
    return index.to_numpy()


def _rebuild(value: Any) -> Any:
    if type(value) is list:
        return [_rebuild(item) for item in value]
    if not isinstance(value, dict):
        return value
    parts = {key: _rebuild(item) for key, item in value.items()}
    match parts.pop(TAG, None):
        case None:
            return parts
        case "index" if len(parts["names"]) > 1:
            return pd.MultiIndex.from_tuples(parts["values"], names=parts["names"])
        case "index":
            return pd.Index(parts["values"], name=parts["names"][0], tupleize_cols=False)
        case "frame":
            return pd.DataFrame(parts["columns"], index=pd.RangeIndex(parts["length"]))
        case "categorical":
            return pd.Categorical.from_codes(**parts)
        case tag if is_dataclass(_CLASSES[tag]):
            return _CLASSES[tag](**parts)
        case tag:
            structure: Any = object.__new__(_CLASSES[tag])
            vars(structure).update(parts)
            return structure
