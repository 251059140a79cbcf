"""Room for text beside an Axes."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAD, _LEAST_SHARE = 0.01, 0.2


def font_size(setting: Any = "xtick.labelsize") -> float:
    """Return one of Matplotlib's font sizes, in points."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=rcParams[setting]).get_size_in_points()


def width_of(text: str) -> float:
    """Return the width of a tick label, in points."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=font_size())
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def make_room(ax: "Axes") -> None:
    """Shrink the Axes until its text is inside the figure, unless a layout engine will."""
    from matplotlib.transforms import Bbox

    figure = ax.figure
    if figure.figure.get_layout_engine() is not None or (whole := ax.get_tightbbox()) is None:
        return
    whole, own = whole.transformed(figure.transSubfigure.inverted()), ax.get_position()
    low, high = own.p0 + (_PAD - whole.p0).clip(0), own.p1 - (whole.p1 - 1 + _PAD).clip(0)
    if (high - low > _LEAST_SHARE * (own.p1 - own.p0)).all():
        ax.set_position(Bbox([low, high]))
        ax.set_in_layout(True)  # for a later tight_layout
