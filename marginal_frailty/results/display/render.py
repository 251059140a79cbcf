"""A report as plain text, HTML or LaTeX. Every piece of text is escaped here, and only here."""

import html
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

MISSING = "-"
_LINE_WIDTH, _GAP = 100, "  "
_LOWER_LIMIT = re.compile(r"(?:.* )?(\S+) lower (\S+%)")
_UNITLESS = re.compile(r"z|-log2\(p\)|test_statistic|kendall tau.*")
_LATEX = str.maketrans(
    {
        **{symbol: f"\\{symbol}" for symbol in "{}$&#_%"},
        **{symbol: f"{{{symbol}}}" for symbol in "[]*"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)


@dataclass(frozen=True)
class Report:
    """Facts, tables of text, more facts, and notes."""

    title: str
    header: list[tuple[str, str]]
    tables: list[pd.DataFrame]
    footer: list[tuple[str, str]]
    notes: list[str]


def format_p(p: float, decimals: int) -> str:
    """Show a p-value, or the bound that it is below."""
    least = 0.5 * 10.0**-decimals
    return f"<{least:.{decimals + 1}f}" if p < least else format_fixed(p, decimals)


def format_fixed(value: float, decimals: int) -> str:
    """Show a number to some decimal places, or a dash if there is none."""
    return MISSING if np.isnan(value) else f"{value:z.{decimals}f}"


def format_number(value: float, decimals: int) -> str:
    """Show a number, in scientific notation if it is huge or would read as zero."""
    extreme = np.isfinite(value) and value != 0 and not 0.5 * 10.0**-decimals <= abs(value) < 1e5
    return f"{value:.{decimals}e}" if extreme else format_fixed(value, decimals)


def format_interval(lower: str, upper: str) -> str:
    """Join the two ends of an interval."""
    return MISSING if lower == upper == MISSING else f"{lower} to {upper}"


def format_table(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """Turn a table of numbers into one of text, cell for cell."""

    def cell(name: str, value: float) -> str:
        if name == "df":
            return format_fixed(value, 1).removesuffix(".0")
        if _UNITLESS.fullmatch(name):
            return format_fixed(value, decimals)
        return (format_p if name == "p" else format_number)(value, decimals)

    cells = {name: [cell(name, value) for value in values] for name, values in table.items()}
    return pd.DataFrame(cells, table.index)


def format_estimates(table: pd.DataFrame, decimals: int, spare: str = "") -> pd.DataFrame:
    """Format a table with a column for each interval, and none that is empty.

    The column ``spare`` is left out if the table then fits on a line, and otherwise would not.
    """
    text = format_table(table, decimals)
    _separate_ratios(table, text, decimals)
    for lower in filter(None, map(_LOWER_LIMIT.fullmatch, table.columns)):
        upper = text.pop(lower[0].replace(" lower ", " upper "))
        text[lower[0]] = list(map(format_interval, text[lower[0]], upper))
        text = text.rename(columns={lower[0]: f"{lower[1]} {lower[2]} CI"})
    text = text.loc[:, (text != MISSING).any()]
    narrow = text.drop(columns=spare, errors="ignore")
    return narrow if fits(narrow) and not fits(text) else text


def _separate_ratios(table: pd.DataFrame, text: pd.DataFrame, decimals: int) -> None:
    """Give a ratio more digits where both ends of its interval would read as 1.00."""
    places = np.flatnonzero([name.startswith("exp(coef)") for name in table.columns])
    for row, (_, *ends) in enumerate(table.iloc[:, places].to_numpy() if len(places) else []):
        if ends[0] < ends[1] and text.iloc[row, places[1:]].nunique() == 1:
            digits = min(1 - int(np.floor(np.log10(ends[1] - ends[0]))), decimals + 6)
            text.iloc[row, places] = [format_number(x, digits) for x in table.iloc[row, places]]


def _rows(table: pd.DataFrame) -> list[list[str]]:
    """Return the heading and the rows. Each starts with a label for each level of the index."""
    levels = map(table.index.get_level_values, range(table.index.nlevels))
    labels = [["" if x.name is None else x.name, *x] for x in levels]
    cells = [[name, *column] for name, column in table.items()]
    return [[str(x).replace("\n", " ") for x in row] for row in zip(*labels, *cells, strict=True)]


def _align(rows: list[list[str]], levels: int) -> list[str]:
    """Put each row on one line, with its first ``levels`` cells to the left."""
    columns = []
    for place, column in enumerate(zip(*rows, strict=True)):
        align = str.ljust if place < levels else str.rjust
        width = max(map(len, column))
        columns.append([align(cell, width) for cell in column])
    return [_GAP.join(row).rstrip() for row in zip(*columns, strict=True)]


def table_as_ascii(table: pd.DataFrame) -> str:
    """Align a table of text. A name that leaves its numbers no room stands whole above them.

    If the numbers alone are wider than a line, that would not help, and each row is one line.
    """
    rows, levels = _rows(table), table.index.nlevels
    names = [_GAP.join(filter(None, row[:levels])) for row in rows]
    for longest in sorted({0, *map(len, names)}, reverse=True):
        kept = [
            row if len(name) <= longest else [""] * levels + row[levels:]
            for name, row in zip(names, rows, strict=True)
        ]
        if max(map(len, lines := _align(kept, levels))) <= _LINE_WIDTH:
            return "\n".join(
                line if len(name) <= longest else f"{_fold(name)}\n{line}"
                for name, line in zip(names, lines, strict=True)
            )
    return "\n".join(_align(rows, levels))


def _fold(name: str) -> str:
    return textwrap.fill(name, _LINE_WIDTH, subsequent_indent=_GAP, break_on_hyphens=False)


def fits(table: pd.DataFrame) -> bool:
    """Tell whether each row of a table of text fits on one line."""
    return max(map(len, _align(_rows(table), table.index.nlevels))) <= _LINE_WIDTH


def wrap(text: str, opening: str = "") -> str:
    """Break a paragraph into lines between its words. The later lines hang under the first."""
    lines = textwrap.wrap(
        text, max(_LINE_WIDTH - len(opening), 1), break_long_words=False, break_on_hyphens=False
    )
    return opening + f"\n{' ' * len(opening)}".join(lines)


def as_ascii(report: Report) -> str:
    """Render as plain text."""

    def facts(pairs: list[tuple[str, str]]) -> list[str]:
        width = max((len(name) for name, _ in pairs), default=0)
        return [wrap(value, f"{name:>{width}} = ") for name, value in pairs]

    parts = [
        "\n".join([wrap(report.title), *facts(report.header)]),
        *map(table_as_ascii, report.tables),
        "\n".join(facts(report.footer)),
        *map(wrap, report.notes),
    ]
    return "\n\n".join(filter(None, parts))


def as_html(report: Report) -> str:
    """Render as HTML."""

    def cells(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    def table(rows: Sequence[Sequence[str]], labels: int = 1, head: Sequence[str] = ()) -> str:
        top = f"<thead><tr>{cells('th', head)}</tr></thead>" if head else ""
        body = "\n".join(
            f"<tr>{cells('th', row[:labels])}{cells('td', row[labels:])}</tr>" for row in rows
        )
        return f'<table class="dataframe">{top}<tbody>\n{body}\n</tbody></table>' if rows else ""

    parts = [cells("p", [report.title]), table(report.header)]
    for each in report.tables:
        head, *body = _rows(each)
        parts.append(table(body, each.index.nlevels, head))
    parts += [table(report.footer), cells("p", report.notes)]
    # Without these classes a notebook would typeset the text between two dollar signs.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return "\n".join([opening, *filter(None, parts), "</div>"])


def as_latex(report: Report) -> str:
    """Render the tables and the notes on them as LaTeX, which needs no package."""
    tables = []
    for table in report.tables:
        head, *body = (
            " & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in _rows(table)
        )
        opening = rf"\begin{{tabular}}{{{'l' * table.index.nlevels}{'r' * table.shape[1]}}}"
        tables.append("\n".join([opening, head, r"\hline", *body, r"\end{tabular}"]))
    return "\n\n".join([*tables, *(wrap(note.translate(_LATEX)) for note in report.notes)])
