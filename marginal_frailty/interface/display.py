"""The printed summary."""

import html
import sys
from typing import Any

from marginal_frailty.data.arguments import as_list
from marginal_frailty.interface.diagnostics import Diagnostics
from marginal_frailty.interface.estimates import Estimates
from marginal_frailty.interface.hypothesis_tests import HypothesisTests
from marginal_frailty.messages import require_choice, require_count, show, suggestion
from marginal_frailty.reporting import render, summary

_STYLES = {"ascii": render.as_ascii, "html": render.as_html, "latex": render.as_latex}


class Display(Estimates, Diagnostics, HypothesisTests):
    """Text, HTML and LaTeX."""

    def __repr__(self) -> str:
        """Name the class and the label, and count the observations."""
        name = f"marginal_frailty.{type(self).__name__}"
        name += "" if self.label is None else f':"{self.label}"'
        if self._fit is None:
            return f"<{name}>"
        return f"<{name}: {summary.describe_counts(self._model)}>"

    def _repr_html_(self) -> str:
        if self._fit is None:
            return f"<pre>{html.escape(repr(self))}</pre>"
        # Showing the fitter must not start refits, so it leaves out the tests.
        rho = self.rho_
        footer = [("rho", f"{rho:.2f}")] if isinstance(rho, float) else []
        if not footer:
            footer = [(f"rho {label}", f"{value:.2f}") for label, value in rho.items()]  # type: ignore[union-attr]
        table, model = render.format_table(self.summary, 2), self._model
        report = render.Report(
            repr(self), summary.header(model), [table], footer, summary.notes(model)
        )
        return render.as_html(report)

    def _footer(self, decimals: int) -> list[tuple[str, str]]:
        model = self._model
        criterion = (
            ("AIC", self.AIC_) if model.true_likelihood else ("composite AIC", self.AIC_partial_)
        )
        numbers = [
            ("composite " * (not model.true_likelihood) + "log-likelihood", model.log_likelihood),
            criterion,
            ("concordance", self.concordance_index_),
        ]
        facts = [(name, f"{value:.{decimals}f}") for name, value in numbers]
        if len(model.coef) and model.converged:
            test = self.log_likelihood_ratio_test()
            p = render.format_p(test.p_value, decimals)
            result = f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df"
            facts.append((test.test_name, f"{result}, p {p if p[0] == '<' else f'= {p}'}"))
        return facts

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: Any = None, **kwargs: Any
    ) -> None:
        """Print the coefficients, the correlations, and measures of fit.

        Parameters
        ----------
        decimals : int, default 2
            The decimal places to show.
        style : {"ascii", "html", "latex"}, optional
            By default, HTML in a notebook and plain text elsewhere. LaTeX holds the tables only.
        columns : list of str, optional
            The columns of `summary` to show.
        **kwargs
            Further lines for the header, such as ``dataset="rats"``.
        """
        model, coefficients = self._model, self.summary
        require_count("decimals", decimals, 0)
        if style is not None:
            require_choice("style", style, list(_STYLES))
        for name in as_list(columns):
            if name not in coefficients:
                hint = suggestion(name, coefficients.columns)
                raise ValueError(f"summary has no column {show(name)}. {hint}")
        tables = [coefficients[as_list(columns) or coefficients.columns], self.correlation_summary]
        report = render.Report(
            repr(self),
            summary.header(model) + [(name, str(value)) for name, value in kwargs.items()],
            [render.format_table(table, decimals) for table in tables if len(table)],
            self._footer(decimals),
            summary.notes(model),
        )
        ipython: Any = sys.modules.get("IPython")
        if style is None and ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
            forms = {"text/plain": render.as_ascii(report), "text/html": render.as_html(report)}
            ipython.display.display(forms, raw=True)
        else:
            print(_STYLES[style or "ascii"](report))
