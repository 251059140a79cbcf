"""Reading, setting and copying a fitter's options, as scikit-learn's tools do."""

import copy
from collections.abc import Collection, Iterable, Mapping
from inspect import signature
from typing import Any, Self

from marginal_frailty.messages import show, suggestion

_LEFT_BY_A_FIT = {"_fit", "_timeline", "_resample"}


class ConstructorOptions:
    """Gives a fitter ``get_params`` and ``set_params``, and lets ``sklearn.clone`` copy it."""

    @classmethod
    def _option_names(cls) -> list[str]:
        parameters = signature(cls).parameters.values()
        return [x.name for x in parameters if x.kind not in {x.VAR_POSITIONAL, x.VAR_KEYWORD}]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's options. The coefficients are in `params_`.

        Parameters
        ----------
        deep : bool, default True
            Also list the options of an inner fitter, if there is one.

        Returns
        -------
        dict
        """
        # The attribute strata shows those of the current fit, which the next does not inherit.
        return {x: getattr(self, "_strata" if x == "strata" else x) for x in self._option_names()}

    def set_params(self, **params: Any) -> Self:
        """Set options of the constructor. ``alpha`` and ``label`` act at once, the rest in a fit.

        Parameters
        ----------
        **params
            The options, by name.

        Returns
        -------
        self
        """
        self._require_options(params, self._option_names())
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def _require_options(self, names: Iterable[str], known: Collection[str]) -> None:
        for name in (name for name in names if name not in known):
            hint = suggestion(name, known)
            if name in signature(getattr(self, "fit")).parameters:  # noqa: B009
                hint = (
                    "It is an argument of fit. SurvivalEstimator takes those as cluster_col, "
                    "formula and fit_params."
                )
            raise ValueError(f"{type(self).__name__} has no option {show(name)}. {hint}")

    def __sklearn_clone__(self) -> Self:
        """Copy the options, and limits such as ``max_figures``, without any fit."""
        kept = {name: value for name, value in vars(self).items() if name not in _LEFT_BY_A_FIT}
        fresh = object.__new__(type(self))
        vars(fresh).update({name: unfitted_copy(value) for name, value in kept.items()})
        return fresh

    def _with(self, **attributes: Any) -> Self:
        """Return a twin that shares everything but some attributes."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **attributes)
        return twin


def unfitted_copy(value: Any) -> Any:
    """Copy a value. A fitter, alone or in a dict, is copied without its fit."""
    if isinstance(value, ConstructorOptions):
        return value.__sklearn_clone__()
    if isinstance(value, Mapping) and any(
        isinstance(x, ConstructorOptions) for x in value.values()
    ):
        return {key: unfitted_copy(each) for key, each in value.items()}
    return copy.deepcopy(value)
