"""B-splines that go on as straight lines beyond the training range, as natural splines do."""

from typing import Any

import numpy as np
from formulaic.transforms import basis_spline

from marginal_frailty.messages import warn

_FAR = 0.5  # of the width of the training range
_STEP = 1e-7


def b_spline(
    x: Any, df: Any = None, knots: Any = None, *args: Any, _state: dict[str, Any], **kwargs: Any
) -> Any:
    """Evaluate formulaic's ``bs``. The user's own rule, in ``extrapolation``, is left alone."""
    # formulaic takes the knots in the order given, which makes no spline unless they rise.
    knots = None if knots is None else sorted(knots)

    def basis_at(points: Any) -> Any:
        return basis_spline(points, df, knots, *args, _state=_state, **kwargs)

    if not _state or "extrapolation" in kwargs or len(args) > 4:
        return basis_at(x)
    x = np.asarray(x, dtype=np.float64)
    low, high = float(_state["lower_bound"]), float(_state["upper_bound"])
    inside = np.clip(x, low, high)
    basis, beyond = basis_at(inside), x - inside
    if not beyond.any():
        return basis
    if (far := np.abs(beyond) > _FAR * (high - low)).any():
        warn(
            f"{far.sum()} value(s), such as {x[far][0]:g}, lie far outside the range on which bs() "
            f"was fitted, {low:g} to {high:g}. The spline is continued as a straight line, which "
            "the data cannot check."
        )
    # Slopes are taken just inside, since tied knots make the basis jump at the end itself.
    step = _STEP * (high - low)
    near = np.array([low + step, low + 2 * step, high - 2 * step, high - step])
    for key, values in basis_at(near).items():
        left, _, right = np.diff(values) / np.diff(near)
        basis[key] = basis[key] + beyond * np.where(beyond < 0, left, right)
    return basis
