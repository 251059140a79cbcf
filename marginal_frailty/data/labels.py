"""Telling when two labels were probably meant to be one."""

import html
import re
import unicodedata
from collections.abc import Hashable
from decimal import Decimal

import pandas as pd

from marginal_frailty.messages import listing, show, warn

# A terminal's colour codes, Excel's escapes of control characters, and marks that draw nothing.
_CODES = re.compile(r"(\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|_x00[01][0-9A-F]_|[\u034f\ufe00-\ufe0f]")
# HTML's formatting tags, and Markdown's emphasis or quotes around the whole text.
_MARKUP = re.compile(r"(?i)</?(?:b|i|u|p|br|em|strong|span|div|font)(?:\s[^<>]*)?/?>")
_WRAPPED = re.compile(r"(\*\*?|__?|[`'\"])(.+)\1")
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014\u2212", "''\"\"----")
_CLOSING_STOP = re.compile(r"\.+(?=\s|$)")
# The exponent needs its sign, since "1e3" is more often a well or a hash than a number.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]\d{1,3})?")
# What astype(str) and other programs write for a missing value.
_PLACEHOLDER = re.compile(r"nan|NaN|NaT|None|<NA>|NA|#?N/A|n/a|NULL|null|[?.-]+")
# Among this few, such a label is more likely a category that was meant.
_FEW_LABELS = 10


def visible(text: str) -> str:
    """Return the text without what cannot be seen, including spaces at its ends."""
    if text.isascii() and text.isprintable() and "_x00" not in text:
        return text.strip()
    return "".join(
        character
        for character in _CODES.sub("", text)
        if character.isspace() or unicodedata.category(character) not in {"Cc", "Cf"}
    ).strip()


def spelling(label: object) -> Hashable:
    """Return a key that is equal for labels that look alike."""
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    if "<" in text or ";" in text:
        text = html.unescape(_MARKUP.sub("", text))
    text = visible(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    if (wrapped := _WRAPPED.fullmatch(text)) and any(map(str.isalnum, text)):
        text = wrapped[2]
    if "." in text:
        text = _CLOSING_STOP.sub("", text)
    # A timestamp at midnight is its date.
    text = " ".join(text.casefold().split()).removesuffix(" 00:00:00")
    # Decimal, since floats would confuse long ids.
    return Decimal(text) if _NUMBER.fullmatch(text) else text


def warn_of_lookalikes(name: Hashable, labels: pd.Index) -> None:
    """Warn of distinct labels that look like each other, or like a missing value."""
    if labels.dtype.kind in "biufcmM":
        return
    values = labels.tolist()
    odd = [
        each for each in values if isinstance(each, str) and _PLACEHOLDER.fullmatch(each.strip())
    ]
    if odd and len(values) > _FEW_LABELS:
        warn(
            f"Column {show(name)} has the label {show(odd[0])}, which looks like a missing value. "
            "Its rows are treated as one group; if their labels are unknown, give each its own or "
            "drop them."
        )
    seen: dict[Hashable, object] = {}
    for label in values:
        if (first := seen.setdefault(spelling(label), label)) is not label:
            warn(
                f"Column {show(name)} has labels that differ only in case, spaces, a full stop, "
                "invisible characters, markup, Unicode form, type or the way a number is written, "
                f"such as {listing([first, label])}. They are treated as different; if they are "
                "one label, make them the same."
            )
            return


def require_same_spelling(labels: pd.Series, known: pd.Index) -> None:
    """Refuse a label of ``X`` that would miss its history in ``given`` only by its spelling.

    Warn if it would miss a part of that history.
    """
    if known.dtype.kind in "iu" and labels.dtype.kind in "iu":
        return
    wanted, exact = labels.drop_duplicates().tolist(), set(known)
    alike: dict[Hashable, list[object]] = {}
    for label in known.tolist():
        alike.setdefault(spelling(label), []).append(label)
    split: list[object] = []
    for label in wanted:
        found = alike.get(spelling(label), [])
        if found and label not in exact:
            raise ValueError(
                f"Column {show(labels.name)} holds {show(label)} in X but {show(found[0])} in "
                "given. Make the labels the same."
            )
        if len(found) > 1:
            split = found
    warn_of_lookalikes(labels.name, pd.Index(split, dtype=object, tupleize_cols=False))
