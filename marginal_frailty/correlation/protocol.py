"""What a correlation structure must provide."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass

import pandas as pd
from numpy.typing import ArrayLike

from marginal_frailty.arrays import Ints


@dataclass(frozen=True)
class PairRule:
    """The correlation of each pair, as ``factor * rho[parameter] ** power``.

    Every parameter lies in [0, 1], so every correlation does too.

    Parameters
    ----------
    labels : sequence of hashable, default ("rho",)
        The names of the parameters. Those that no pair uses are dropped.
    parameter : array of int, shape (n_pairs,), optional
        Each pair's position in ``labels``. By default the first.
    power : array of float, shape (n_pairs,), optional
        Positive exponents, such as distances. By default 1.
    factor : array of float, shape (n_pairs,), optional
        Multipliers in [0, 1], such as relatedness. By default 1.
    decreasing : bool, default False
        Keep each parameter at least as large as the next in ``labels``.
    """

    labels: Sequence[Hashable] = ("rho",)
    _: KW_ONLY
    parameter: ArrayLike | None = None
    power: ArrayLike | None = None
    factor: ArrayLike | None = None
    decreasing: bool = False


class Structure(ABC):
    """Base class of correlation structures. Subclass it to write your own.

    Attributes
    ----------
    columns : sequence of hashable
        The columns that the structure reads. Without a formula they are not covariates.
    """

    columns: Sequence[Hashable] = ()

    @abstractmethod
    def describe_pairs(self, members: pd.DataFrame, first: Ints, second: Ints) -> PairRule:
        """Say how correlated some pairs are.

        The answer for a pair must not depend on which member is first, nor on other clusters.

        Parameters
        ----------
        members : DataFrame
            The structure's ``columns``, with no missing values, indexed by cluster label.
        first, second : ndarray of int, shape (n_pairs,)
            Row positions of the two members of each pair, which share a cluster.

        Returns
        -------
        PairRule
        """

    def __repr__(self) -> str:
        """Show the class and its columns."""
        return f"{type(self).__name__}({', '.join(map(repr, self.columns))})"
