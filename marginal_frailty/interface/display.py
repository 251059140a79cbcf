"""The printed summary."""

import sys
from typing import Any

import pandas as pd

from marginal_frailty.data.arguments import as_list
from marginal_frailty.fitted.model import Model
from marginal_frailty.fitting.results import Results
from marginal_frailty.inference.coefficients import (
    information_criterion,
)
from marginal_frailty.messages import require_choice, require_count, show, suggestion
from marginal_frailty.reporting import render, summary, tables

_STYLES = {"ascii": render.as_ascii, "html": render.as_html, "latex": render.as_latex}


def brief_html(model: Model, title: str, coefficients: pd.DataFrame) -> str:
    """Show the fitter in a notebook. That must not start refits, so it leaves out the tests."""
    order, labels = tables.rho_order(model)
    footer = [(f"rho {x}", f"{rho:.2f}") for x, rho in zip(labels, model.rho[order], strict=True)]
    if len(footer) <= 1:
        footer = [("rho", f"{model.rho.sum():.2f}")]
    if model.settings.two_stage:
        footer.append(("frailty variance", f"{model.frailty.variance:.2f}"))
    table = render.format_table(coefficients, 2)
    return render.as_html(
        render.Report(title, summary.header(model), [table], footer, summary.notes(model))
    )


def _footer(results: Results, decimals: int) -> list[tuple[str, str]]:
    model, test = results.model, results.overall_test
    kind = "" if model.true_likelihood else "composite "
    numbers = [
        (f"{kind}log-likelihood", model.log_likelihood),
        (f"{kind}AIC", information_criterion(model, composite=not model.true_likelihood)),
    ]
    if not model.schema.roles.in_intervals:
        numbers.append(("concordance", results.concordance))
    facts = [(name, f"{value:.{decimals}f}") for name, value in numbers]
    if test is not None:
        p = render.format_p(test.p, decimals)
        result = f"{test.statistic:.{decimals}f} on {test.df} df"
        facts.append((test.name, f"{result}, p {p if p[0] == '<' else f'= {p}'}"))
    return facts


def choose_columns(coefficients: pd.DataFrame, columns: Any) -> pd.DataFrame:
    """Return some columns of ``summary``, or all."""
    for name in as_list(columns):
        if name not in coefficients:
            hint = suggestion(name, coefficients.columns)
            raise ValueError(f"summary has no column {show(name)}. {hint}")
    return coefficients[as_list(columns) or coefficients.columns]


def print_report(
    results: Results,
    title: str,
    parts: list[pd.DataFrame],
    alpha: float,
    decimals: int,
    style: str | None,
    further: dict[str, Any],
) -> None:
    """Print the tables between a header, with ``further`` lines, and the measures of fit."""
    require_count("decimals", decimals, 0)
    if style is not None:
        require_choice("style", style, list(_STYLES))
    report = render.Report(
        title,
        summary.header(results.model) + [(name, str(value)) for name, value in further.items()],
        [render.format_table(table, decimals) for table in parts if len(table)],
        _footer(results, decimals),
        summary.notes(
            results.model, results.limits(alpha) if results.model.settings.two_stage else None
        ),
    )
    ipython: Any = sys.modules.get("IPython")
    if style is None and ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        forms = {"text/plain": render.as_ascii(report), "text/html": render.as_html(report)}
        ipython.display.display(forms, raw=True)
    else:
        print(_STYLES[style or "ascii"](report))
