"""Reading frames of resampled rows, in which a cluster drawn twice is two clusters.

The new ids, clusters and weights go in extra columns. The user's own columns stay as they are,
since the formula, the strata or the correlation structure may read them too.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.arrays import Ints
from marginal_frailty.data.observations import Observations
from marginal_frailty.data.schema import Schema

_REDRAWN = ("id_col", "cluster_col", "weights_col")


@dataclass(frozen=True)
class _Drawn:
    """The name of an extra column, which cannot clash with any of the user's."""

    role: str


@dataclass(frozen=True)
class StratumCopy:
    """The label of a stratum that lies inside one cluster, in a later draw of that cluster."""

    label: Hashable
    number: int


def drawn_frame(frame: pd.DataFrame, sample: Observations, copy: Ints, kept: Ints) -> pd.DataFrame:
    """Mark a frame of the ``kept`` rows of a resample. ``copy`` counts each row's earlier draws."""
    marked = frame.copy()
    values = sample.row_subject, sample.cluster, sample.row_weights, copy
    for role, column in zip((*_REDRAWN, "strata"), values, strict=True):
        marked[_Drawn(role)] = column[kept]
    return marked


@dataclass(frozen=True)
class DrawnSchema(Schema):
    """The schema of a fit to a resample. It reads a `drawn_frame`, and any other as usual."""

    def read(self, df: pd.DataFrame) -> Observations:
        """Read rows with outcomes."""
        redrawn: dict[str, Any] = {
            role: _Drawn(role)
            for role in _REDRAWN
            if role in self.roles.single and _Drawn(role) in df.columns
        }
        return Schema.read(replace(self, roles=replace(self.roles, **redrawn)), df)

    def _match_strata(self, df: pd.DataFrame) -> Ints:
        stratum, labels = super()._match_strata(df), self.strata_labels
        copies = {x: place for place, x in enumerate(labels) if isinstance(x, StratumCopy)}
        if not copies or _Drawn("strata") not in df.columns:
            return stratum
        rows = zip(stratum.tolist(), df[_Drawn("strata")].tolist(), strict=True)
        return np.array([copies.get(StratumCopy(labels[own], copy), own) for own, copy in rows])
