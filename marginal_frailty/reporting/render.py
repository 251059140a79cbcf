"""A report as plain text, HTML or LaTeX. Every piece of text is escaped here, and only here."""

import html
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

_LINE_WIDTH = 100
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
    return f"<{least:.{decimals + 1}f}" if p < least else f"{p:.{decimals}f}"


def format_number(value: float, decimals: int) -> str:
    """Show a number, in scientific notation if it is huge or would read as zero."""
    extreme = np.isfinite(value) and value != 0 and not 0.5 * 10.0**-decimals <= abs(value) < 1e5
    return f"{value:.{decimals}{'e' if extreme else 'f'}}"


def format_table(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """Turn a table of numbers into one of text."""

    def cell(name: str, value: float) -> str:
        if name == "df":
            return f"{value:.1f}".removesuffix(".0")
        return (format_p if name == "p" else format_number)(value, decimals)

    cells = {name: [cell(name, value) for value in values] for name, values in table.items()}
    return pd.DataFrame(cells, pd.Index(map(str, table.index), name=table.index.name))


def _rows(table: pd.DataFrame) -> list[list[str]]:
    head = [str(table.index.name or ""), *table.columns]
    return [
        head,
        *([label, *cells] for label, cells in zip(table.index, table.values, strict=True)),
    ]


def table_as_ascii(table: pd.DataFrame) -> str:
    """Align a table of text, in several blocks if it is wide."""
    labels, *columns = zip(*_rows(table), strict=True)
    margin = [label.ljust(max(map(len, labels))) for label in labels]
    blocks = [margin]
    for column in columns:
        width = max(map(len, column)) + 2
        if blocks[-1] != margin and len(blocks[-1][0]) + width > _LINE_WIDTH:
            blocks.append(margin)
        blocks[-1] = [line + x.rjust(width) for line, x in zip(blocks[-1], column, strict=True)]
    return "\n\n".join("\n".join(block) for block in blocks)


def wrap(text: str) -> str:
    """Break a paragraph into lines."""
    return textwrap.fill(text, _LINE_WIDTH)


def as_ascii(report: Report) -> str:
    """Render as plain text."""

    def facts(pairs: list[tuple[str, str]]) -> str:
        width = max((len(name) for name, _ in pairs), default=0)
        return "\n".join(f"{name:>{width}} = {value}" for name, value in pairs)

    parts = [f"{report.title}\n{facts(report.header)}", *map(table_as_ascii, report.tables)]
    return "\n\n".join(filter(None, [*parts, facts(report.footer), *map(wrap, report.notes)]))


def as_html(report: Report) -> str:
    """Render as HTML."""

    def cells(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    def table(rows: Iterable[Iterable[str]], head: Iterable[str] = ()) -> str:
        top = f"<thead><tr>{cells('th', head)}</tr></thead>" if head else ""
        body = "\n".join(f"<tr>{cells('th', [x])}{cells('td', rest)}</tr>" for x, *rest in rows)
        return f'<table class="dataframe">{top}<tbody>\n{body}\n</tbody></table>'

    tables = [table(rows[1:], rows[0]) for rows in map(_rows, report.tables)]
    parts = [cells("p", [report.title]), table(report.header), *tables, table(report.footer)]
    # Without these classes a notebook would typeset the text between two dollar signs.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return "\n".join([opening, *parts, cells("p", report.notes), "</div>"])


def as_latex(report: Report) -> str:
    """Render the tables as LaTeX, which needs no package."""
    tables = []
    for table in report.tables:
        head, *body = (
            " & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in _rows(table)
        )
        opening = rf"\begin{{tabular}}{{l{'r' * table.shape[1]}}}"
        tables.append("\n".join([opening, head, r"\hline", *body, r"\end{tabular}"]))
    return "\n\n".join(tables)
