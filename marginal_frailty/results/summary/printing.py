"""The printed summary."""

import contextlib
import sys
from typing import Any

import numpy as np
import pandas as pd

from marginal_frailty.data.one_or_many import as_list
from marginal_frailty.estimation.fitted.fitted_model import FittedModel
from marginal_frailty.inference.criteria import information_criterion
from marginal_frailty.messages import require_choice, require_count, show, silenced, suggestion
from marginal_frailty.results.cached import CachedResults
from marginal_frailty.results.display import render
from marginal_frailty.results.summary import tables, wording

_STYLES = {"ascii": render.as_ascii, "html": render.as_html, "latex": render.as_latex}
_USUAL = ["coef", "exp(coef)", "se(coef)", "exp(coef) lower", "exp(coef) upper", "z", "p"]


def brief_html(model: FittedModel, title: str, coefficients: pd.DataFrame) -> str:
    """Show the fitter in a notebook. That must not start refits, so it leaves out the tests."""
    order, labels = tables.rho_order(model)
    footer = [
        (f"rho {label}" if len(labels) > 1 else "rho", f"{rho:.2f}")
        for label, rho in zip(labels, model.rho[order], strict=True)
    ]
    if model.kind.has_variance:
        spread = model.frailty.parameter(model.frailty.variance)
        footer.append((f"frailty {model.frailty.parameter_word}", f"{spread:.2f}"))
    table = format_coefficients(choose_columns(coefficients, None), 2)
    parts = [table] if len(table) else []
    return render.as_html(
        render.Report(title, wording.header(model), parts, footer, wording.notes(model))
    )


def _footer(results: CachedResults, decimals: int) -> list[tuple[str, str]]:
    model = results.model
    kind = "" if model.true_likelihood else "composite "
    numbers = [(f"{kind}log-likelihood", model.log_likelihood)]
    if model.kind.ordinary_hazard and not model.kind.has_variance:
        with contextlib.suppress(ValueError):  # only Cox's fits have one, and not all old pickles
            numbers.append(("partial log-likelihood", results.partial_log_likelihood))
    if model.kind.ordinary_hazard:
        criterion = information_criterion(model, composite=not model.true_likelihood)
        numbers.append((f"{kind}AIC", criterion))
    if model.has_concordance:
        numbers.append(("concordance", results.concordance))
    facts = [(name, f"{value:.{decimals}f}") for name, value in numbers if np.isfinite(value)]
    try:
        test = results.overall_test
    except ValueError as error:  # its refit failed, which is no reason to withhold the rest
        return [*facts, ("log-likelihood ratio test", f"none. {error}")]
    if test is None:
        return facts
    if np.isnan(test.p):
        return [*facts, (test.name, "none: too few clusters inform the coefficients")]
    p = render.format_p(test.p, decimals)
    result = f"{test.statistic:.{decimals}f} on {test.df} df, p {p if p[0] == '<' else f'= {p}'}"
    return [*facts, (test.name, result)]


def choose_columns(coefficients: pd.DataFrame, columns: Any) -> pd.DataFrame:
    """Return some columns of ``summary``: by default, those that a paper prints."""
    for name in as_list(columns):
        if name not in coefficients:
            hint = suggestion(name, coefficients.columns)
            raise ValueError(f"summary has no column {show(name)}. {hint}")
    usual = [name for name in coefficients.columns if _without_level(name) in [*_USUAL, "df"]]
    return coefficients[as_list(columns) or usual]


def _without_level(name: str) -> str:
    return name.rpartition(" ")[0] if name.endswith("%") else name


def format_coefficients(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """Turn the result of `choose_columns` into text. Only the usual choice is condensed."""
    require_count("decimals", decimals, 0)
    if [_without_level(name) for name in table.columns if name != "df"] != _USUAL:
        return render.format_table(table, decimals)
    table = table.copy()
    table.loc[np.isinf(table["se(coef)"]), table.columns.drop(["coef", "exp(coef)"])] = np.nan
    return render.format_estimates(table, decimals, spare="z")


def of_population(found: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Head tables so that they cannot be taken for the ratios within a cluster."""
    return [table.rename_axis("population") for table in found]


def print_report(
    results: CachedResults,
    title: str,
    parts: tuple[list[pd.DataFrame], list[pd.DataFrame]],
    alpha: float,
    decimals: int,
    style: str | None,
    further: dict[str, Any],
) -> None:
    """Print the tables between a header, with ``further`` lines, and the measures of fit."""
    model, (ratios, others) = results.model, parts
    texts = [format_coefficients(table, decimals) for table in ratios]
    texts += [render.format_estimates(table, decimals, spare="se(rho)") for table in others]
    with silenced():  # the tables have given any warning
        intervals = results.intervals(alpha)
    report = render.Report(
        title,
        wording.header(model) + [(name, str(value)) for name, value in further.items()],
        [table for table in texts if len(table)],
        _footer(results, decimals),
        [
            *filter(None, [results.note_on_criterion]),
            *results.notes_on_estimates(alpha, decimals),
            *wording.notes(model, intervals),
        ],
    )
    show_report(report, style)


def show_report(report: render.Report, style: str | None) -> None:
    """Print in a style: by default HTML in a notebook, and plain text elsewhere."""
    if style is not None:
        require_choice("style", style, list(_STYLES))
    ipython: Any = sys.modules.get("IPython")
    if style is None and ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        forms = {"text/plain": render.as_ascii(report), "text/html": render.as_html(report)}
        ipython.display.display(forms, raw=True)
    else:
        print(_STYLES[style or "ascii"](report))
