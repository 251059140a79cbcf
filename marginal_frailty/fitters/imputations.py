"""What the pooled results share: asking every imputation's fitter the same question."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar

import pandas as pd

from marginal_frailty.data.frames import as_frame, is_frame
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.messages import NoMeaning, collected, silenced, warn_once_each
from marginal_frailty.results.display import render
from marginal_frailty.results.method_arguments import require_room
from marginal_frailty.results.pooling.pooled_curves import Scale, pool_curves, pool_intervals
from marginal_frailty.results.pooling.pooled_effects import pool_effects
from marginal_frailty.results.summary.printing import show_report

Fitter = TypeVar("Fitter")
Answer = TypeVar("Answer")


class Imputations(Generic[Fitter]):
    """A fitter for each imputation. Those are all that is stored, each in its own format."""

    def __init__(self, fitters: Sequence[Fitter]) -> None:
        self._fitters = list(fitters)

    @property
    def _model(self) -> FittedModel:
        """A fit that gives the labels, the options and the number of clusters."""
        raise NotImplementedError

    @property
    def _alpha(self) -> float:
        raise NotImplementedError

    def _report(
        self, decimals: int, columns: Any, further: dict[str, Any], *, dependence: bool
    ) -> render.Report:
        raise NotImplementedError

    def _each(self, ask: Callable[..., Answer], *arguments: Sequence[Any]) -> Iterator[Answer]:
        """Yield each fitter's answer to its own ``arguments``, and then warn once of each kind."""
        found = {}
        for place, own in enumerate(zip(self._fitters, *arguments, strict=True)):
            with collected() as found[place]:
                answer = ask(*own)
            yield answer
        warn_once_each(found, "imputation")

    def _at_same_times(
        self,
        ask: Callable[..., Answer],
        times: Any,
        times_of: Callable[[Answer], pd.Index],
        *arguments: Sequence[Any],
    ) -> Iterator[Answer]:
        """Do the same, at the first fitter's default times if there are no ``times``."""

        def at_times(fitter: Fitter, *own: Any) -> Answer:
            nonlocal times
            answer = ask(fitter, times, *own)
            times = times_of(answer).to_numpy()
            return answer

        return self._each(at_times, *arguments)

    def _curves(
        self,
        curve: Callable[..., pd.DataFrame],
        times: Any,
        scale: Scale,
        *arguments: Sequence[Any],
    ) -> pd.DataFrame:
        found = self._at_same_times(curve, times, lambda table: table.index, *arguments)
        return pool_curves(found, scale)

    def _intervals(
        self,
        curve: Callable[..., pd.DataFrame],
        interval: Callable[..., Sequence[pd.DataFrame]],
        times: Any,
        scale: Scale,
        *arguments: Sequence[Any],
    ) -> list[pd.DataFrame]:
        def ask(fitter: Any, times: Any, *own: Any) -> list[pd.DataFrame]:
            lower, upper = interval(fitter, times, *own)
            columns = 3 * len(self._fitters) * lower.shape[1]
            require_room(len(lower), columns, fitter.max_prediction_cells)
            with silenced():  # the interval has given any warning
                return [curve(fitter, lower.index.to_numpy(), *own), lower, upper]

        found = list(self._at_same_times(ask, times, lambda tables: tables[0].index, *arguments))
        return pool_intervals(self._model, found, scale, self._alpha)

    def _standardize(
        self,
        training_dfs: Any,
        covariates: Any,
        values: Any,
        times: Any,
        population: Any,
        **options: Any,
    ) -> Any:
        frames = self._one_for_each("training_dfs", training_dfs)
        populations = [population] * len(frames)
        if population is not None and not is_frame(population):
            populations = self._one_for_each("population", population)

        def ask(fitter: Any, times: Any, place: int) -> Any:
            try:
                return fitter.standardize(
                    frames[place],
                    covariates,
                    values,
                    times,
                    population=populations[place],
                    **options,
                )
            except ValueError as error:
                raise ValueError(
                    f"With models[{place}] and training_dfs[{place}]: {error}"
                ) from error

        found = self._at_same_times(ask, times, lambda x: x._times, range(len(frames)))
        return pool_effects(self._model, list(found), self._alpha)

    def _histories(self, given: Any) -> list[Any]:
        """Return each fit's relatives: the same for all, or its own imputation of them."""
        if isinstance(given, list | tuple):
            return self._one_for_each("given", given)
        return [given] * len(self._fitters)

    def _one_for_each(self, argument: str, frames: Any) -> list[pd.DataFrame]:
        wanted = f"{argument} must be a list of {len(self._fitters)} frames, one for each fit"
        if not isinstance(frames, list | tuple):
            raise TypeError(f"{wanted}, not a {type(frames).__name__}.")
        if len(frames) != len(self._fitters):
            raise ValueError(f"{wanted}, but it holds {len(frames)}.")
        return [as_frame(frame, f"{argument}[{place}]") for place, frame in enumerate(frames)]

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: Any = None, **kwargs: Any
    ) -> None:
        """Print the pooled coefficients and dependence.

        Parameters
        ----------
        decimals, style, columns, **kwargs
            As in `MarginalFrailtyFitter.print_summary`.
        """
        show_report(self._report(decimals, columns, kwargs, dependence=True), style)

    def __repr__(self) -> str:
        """Name the fitter, and count the imputations."""
        name = type(self._fitters[0]).__name__
        return f"<marginal_frailty.{name}, pooled over {len(self._fitters)} imputations>"

    def _repr_html_(self) -> str:
        return render.as_html(self._report(2, None, {}, dependence=False))

    def _refuse(self, name: str) -> NoReturn:
        """Say that something is not pooled, if a single fit has it."""
        if hasattr(type(self._fitters[0]), name):
            offered = ", ".join(x for x in dir(type(self)) if not x.startswith("_"))
            raise NoMeaning(
                f"{name} is not available for pooled fits, which have {offered}. Each fit still "
                "has its own, which does not allow for the missing values."
            )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    if not TYPE_CHECKING:  # a type checker would take every name as valid

        def __getattr__(self, name: str) -> NoReturn:
            """Refuse by name. A property's own refusal also arrives here, and is kept."""
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            self._refuse(name)
