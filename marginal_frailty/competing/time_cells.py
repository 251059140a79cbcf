"""The cells of time over which an incidence is added up."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Bools, Floats, Ints
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.model.baseline.smooth import Smooth
from marginal_frailty.model.baseline.steps import Steps

# The error of a smooth baseline's integral falls as the square of this, and is then under 1e-6.
_SMOOTH_CELLS = 1_600


@dataclass(frozen=True)
class Grid:
    """Points from before time 0 on. A cell runs from one point to the next."""

    times: Floats
    stepped: Floats  # where steps are read: earlier, at a point that stands just before a jump
    sudden: Bools  # by cell: whether it is one jump
    moments: Floats  # by cell: the mean time of the events of the cause of interest
    # (causes, cells) If steps were merged: the share of each cause's rise in the cell that comes
    # before an event of interest, less a half.
    leads: Floats | None = None

    @classmethod
    def of(cls, models: Sequence[FittedModel], strata: Iterable[Ints], asked: Floats) -> "Grid":
        """Cover the times ``asked`` for, with every step of each model in its ``strata``."""
        parts, end, smooth = [asked], asked.max(), []
        for model, own in zip(models, strata, strict=True):
            smooth.append(not isinstance(model.baseline, Steps))
            if isinstance(model.baseline, Steps):
                parts += [model.baseline.steps(stratum)[0] for stratum in np.unique(own)]
            else:
                assert isinstance(model.baseline, Smooth)
                shape, seen = model.baseline.shape, model.baseline.times
                for origin in {shape.in_stratum(stratum).origin for stratum in np.unique(own)}:
                    since = seen[seen >= origin] - origin
                    parts.append(origin + _smooth_points(since, end - origin))
        points = np.unique(np.concatenate(parts))
        times = stepped = np.append(-1.0, points[points <= end])
        sudden = np.full(len(times) - 1, not any(smooth))
        if any(smooth) and not all(smooth):
            # Smooth hazards act between two points, and then the steps act at the second.
            times, stepped = times.repeat(2)[1:], times.repeat(2)[:-1]
            sudden = np.diff(times) == 0
        middles = (np.maximum(times[:-1], 0.0) + times[1:]) / 2.0
        return cls(times, stepped, sudden, np.where(sudden, times[1:], middles))

    def __len__(self) -> int:
        return len(self.sudden)

    def read_by(self, model: FittedModel) -> Floats:
        """Return the times at which to read a model's baseline."""
        return self.stepped if isinstance(model.baseline, Steps) else self.times

    def places(self, asked: Floats) -> Ints:
        """Return the point of each time that was asked for."""
        return np.searchsorted(self.times, asked, side="right") - 1

    def between(self, first: int, last: int) -> "Grid":
        """Return the stretch between two points."""
        points, cells = slice(first, last + 1), slice(first, last)
        leads = None if self.leads is None else self.leads[:, cells]
        return Grid(
            self.times[points], self.stepped[points], self.sudden[cells], self.moments[cells], leads
        )

    def stretches(self, most: int) -> Iterator[tuple[int, "Grid"]]:
        """Yield stretches of at most so many cells, each with its first point."""
        for first in range(0, len(self), most):
            yield first, self.between(first, first + most)

    def merged(self, kept: Ints, baselines: Floats, *, counts: bool) -> "Grid":
        """Keep some points, and record in what order the ``baselines`` rise between them."""
        starts, sizes = kept[:-1], np.diff(kept)
        rises, totals = np.diff(baselines), np.diff(baselines[:, kept])
        # A repeated event comes before a death at the same time. Other causes share a tie.
        before = baselines[:, :-1] - baselines[:, starts].repeat(sizes, axis=1)
        before += np.where(self.sudden & counts, 0.0, 0.5) * rises

        def mean(values: Floats) -> Floats:
            sums = np.add.reduceat(values * rises[0], starts, axis=-1)
            return np.asarray(sums / np.where(totals[0] > 0, totals[0], 1.0))

        leads = mean(before) / np.where(totals > 0, totals, 1.0) - 0.5
        sudden = self.sudden[starts] & (sizes == 1)
        moments = np.where(sizes == 1, self.moments[starts], mean(self.moments))
        return Grid(self.times[kept], self.stepped[kept], sudden, moments, leads * (sizes > 1))


def _smooth_points(seen: Floats, end: float) -> Floats:
    """Return points up to ``end`` that crowd among the times ``seen``, and near a pole at 0."""
    step, middle = 4.0 / _SMOOTH_CELLS, seen[len(seen) // 2]
    among = np.interp(np.linspace(0, len(seen) - 1, _SMOOTH_CELLS // 4), np.arange(len(seen)), seen)
    within = np.linspace(0.0, 1.0, _SMOOTH_CELLS + 1) ** 4
    beyond = np.exp(np.arange(step, np.log(max(end / middle, 1.0)), step))
    return np.append(among, middle * np.append(within, beyond))


def thinned(curves: Floats, cells: int, needed: Ints) -> Ints:
    """Return points that split the rise of some curves evenly, with both ends and those ``needed``.

    A jump that would fill a cell gets one of its own.
    """
    rises = curves - curves[:, :1]
    progress = (rises / np.maximum(rises[:, -1:], 1e-300)).mean(axis=0) * cells
    crossed = np.flatnonzero(np.diff(np.floor(progress))) + 1
    large = np.flatnonzero(np.diff(progress) > 1.0)
    return np.unique(np.concatenate([[0, len(progress) - 1], crossed, large, needed]))
