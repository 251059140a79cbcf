"""Titles, axis labels and legends that stay true when several plots share one Axes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


@dataclass
class _Caption:
    """What one line shows."""

    name: str
    facts: dict[str, str]
    label: str | None  # as last written here; a line with any other was labelled by the user


_CAPTIONS: "WeakKeyDictionary[Line2D, _Caption]" = WeakKeyDictionary()


def shared_facts(ax: "Axes") -> dict[str, str]:
    """Return the facts in which no two captioned lines on the Axes differ."""
    each = [_CAPTIONS[line].facts for line in ax.lines if line in _CAPTIONS]
    stated = {key: text for facts in each for key, text in facts.items()}
    return {k: v for k, v in stated.items() if all(facts.get(k, v) == v for facts in each)}


def caption(
    ax: "Axes", lines: "Iterable[Line2D]", facts: dict[str, str], *, user_labels: bool = False
) -> dict[str, str]:
    """Record what some new lines show, and return the facts that may go on the axes or the title.

    A fact in which the lines on the Axes differ goes into each line's label instead.
    """
    for line in lines:
        label = str(line.get_label())
        name = "" if label.startswith("_") else label
        _CAPTIONS[line] = _Caption(name, facts, None if user_labels else label)
    shared = shared_facts(ax)
    for line in ax.lines:
        if (own := _CAPTIONS.get(line)) and own.label == line.get_label():
            differences = [text for key, text in own.facts.items() if key not in shared]
            if label := ", ".join(filter(None, [own.name, *differences])):
                own.label = label
                line.set_label(label)
    return shared


def count_lines(ax: "Axes") -> int:
    """Return the number of captioned lines on the Axes."""
    return sum(line in _CAPTIONS for line in ax.lines)


def axis_label(shared: dict[str, str], **fallbacks: str) -> str:
    """Join some facts in order, with a vaguer word for any in which the lines differ."""
    return " ".join(filter(None, (shared.get(key, vague) for key, vague in fallbacks.items())))
