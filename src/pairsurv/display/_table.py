"""Fits side by side."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, SupportsIndex

import numpy as np
import pandas as pd

from pairsurv._errors import check_count
from pairsurv.display._estimates import Fits, gather
from pairsurv.inference._fit import CoefficientFit, format_count
from pairsurv.saved._envelope import reduce_to_call
from pairsurv.saved._origin import MAKERS, Origin

_COUNTS = {
    "n_event": "Events",
    "n_both": "Both events",
    "n_first_only": "First event only",
    "n_second_only": "Second event only",
    "n_neither": "Neither event",
}
_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        # At the start of a row these would be read as an argument of the line break before it.
        **{sign: f"{{{sign}}}" for sign in "[*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# A negative estimate starts like a formula, and can run nothing.
_ESTIMATE = re.compile(r"-[\d.e+]+( \((no interval|[-\d.e+inf]+ to [-\d.e+inf]+)\))?")


def _latex(text: str) -> str:
    return text.translate(_LATEX)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~^])", r"\\\1", text)


def _spreadsheet(text: str) -> str:
    """A spreadsheet would run text that starts like a formula. A leading apostrophe keeps it text."""
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _ESTIMATE.fullmatch(text):
        return f"'{text}"
    return text


def _escape(escape: Callable[[str], str], value: object) -> object:
    return escape(" ".join(value.splitlines())) if isinstance(value, str) else value


class _TextTable(pd.DataFrame):  # type: ignore[misc]
    """pandas escapes text in ``to_html`` by itself. This does so in the other formats too."""

    @property
    def _constructor(self) -> type[_TextTable]:
        return _TextTable

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return reduce_to_call(Origin("text table", {"data": pd.DataFrame(self)}))

    def _escaped(self, escape: Callable[[str], str]) -> pd.DataFrame:
        one = partial(_escape, escape)
        return pd.DataFrame(self).map(one).rename(index=one, columns=one)

    def _write(self, method: str, escape: Callable[[str], str], arguments: Any, options: dict[str, Any]) -> Any:
        """Call a writer of pandas on the escaped table. Its options name columns as the user sees them."""
        if options.get("columns") is not None:
            options["columns"] = [_escape(escape, name) for name in options["columns"]]
        if isinstance(options.get("formatters"), dict):
            options["formatters"] = {_escape(escape, name): x for name, x in options["formatters"].items()}
        return getattr(self._escaped(escape), method)(*arguments, **options)

    def to_latex(self, *arguments: Any, escape: bool | None = None, **options: Any) -> Any:
        if escape is False:
            return pd.DataFrame(self).to_latex(*arguments, escape=False, **options)
        return self._write("to_latex", _latex, arguments, options | {"escape": False})

    def to_markdown(self, *arguments: Any, **options: Any) -> Any:
        return self._write("to_markdown", _markdown, arguments, {"disable_numparse": True} | options)

    def to_csv(self, *arguments: Any, **options: Any) -> Any:
        return self._write("to_csv", _spreadsheet, arguments, options)

    def to_excel(self, *arguments: Any, **options: Any) -> Any:
        return self._write("to_excel", _spreadsheet, arguments, options)

    @property
    def style(self) -> Any:
        styler = pd.DataFrame(self).style.format(escape="html")
        return styler.format_index(escape="html", axis="index").format_index(escape="html", axis="columns")


MAKERS["text table"] = _TextTable


def table(
    *fits: Fits,
    terms: str | Sequence[str] | None = None,
    exponentiate: bool = False,
    level: float = 0.95,
    digits: int = 2,
) -> pd.DataFrame:
    """A table of results: a column for each fit, with its estimates, their intervals and its counts.

    Parameters
    ----------
    *fits : fits, or a dict of them by name
        Any that have coefficients. For the Cox margin of a fit on pairs, pass ``fit.margins[0]``.
    terms : str or list of str, optional
        The coefficients to show, in order. By default all.
    exponentiate : bool
        Show ratios for the fits whose coefficients are log ratios. The row ``Estimate`` says what each column holds.
        The intercepts and shapes of a parametric model are then left out.
    level : float
    digits : int
        The number of decimals. A narrow interval gets more, so that its width keeps two digits.

    Returns
    -------
    DataFrame
        Of text. Its ``to_html``, ``to_latex``, ``to_markdown`` and ``style`` escape all names and levels, and
        ``to_csv`` and ``to_excel`` put an apostrophe before one that starts like a formula. pandas needs
        jinja2 for LaTeX, and tabulate for Markdown.

    Examples
    --------
    >>> import pairsurv as ps
    >>> colon = ps.datasets.load("colon")
    >>> fits = {"Relapse": ps.coxph("Surv(x1, d1) ~ rx", colon), "Death": ps.coxph("Surv(x2, d2) ~ rx", colon)}
    >>> ps.table(fits, exponentiate=True)
                           Relapse                Death
    rxLev      0.98 (0.80 to 1.21)  0.97 (0.78 to 1.21)
    rxLev+5FU  0.60 (0.47 to 0.76)  0.69 (0.55 to 0.87)
    Estimate          hazard ratio         hazard ratio
    Interval                   95%                  95%
    Rows                       929                  929
    Events                     468                  452
    """
    check_count("digits", digits, least=0)
    gathered, shown = gather("table", fits, terms, exponentiate, level)
    counts = [_counts(reported.fit) for reported in gathered]
    order = ["Rows", "Pairs", *_COUNTS.values(), "One member only", "Clusters", "Total weight"]
    labels = [label for label in order if any(label in sizes for sizes in counts)]
    columns = []
    for reported, sizes in zip(gathered, counts, strict=True):
        estimates = [
            _cell(reported.values.loc[term], digits) if term in reported.values.index else "" for term in shown
        ]
        totals = [format_count(sizes[label]) if label in sizes else "" for label in labels]
        columns.append([*estimates, reported.measure, f"{100 * level:g}%", *totals])
    index = [*shown, "Estimate", "Interval", *labels]
    return _TextTable(list(zip(*columns, strict=True)), index, [reported.name for reported in gathered], dtype=object)


def _cell(row: pd.Series, digits: int) -> str:
    estimate, lower, upper = row[["estimate", "conf_low", "conf_high"]]
    if np.isnan(estimate):
        return "not estimable"
    if 0 < upper - lower < np.inf:
        digits = max(digits, min(1 - int(np.floor(np.log10(upper - lower))), 12)) if digits else 0
    first, low, high = (f"{x:z.{digits}f}" if abs(x) < 1e7 else f"{x:.2e}" for x in (estimate, lower, upper))
    return f"{first} (no interval)" if np.isnan([lower, upper]).any() else f"{first} ({low} to {high})"


def _counts(fit: CoefficientFit) -> dict[str, float]:
    """Return the counts that the fit's summary shows, by their label in the table."""
    counts: dict[str, float] = {"Pairs" if len(fit._frame.times) == 2 else "Rows": fit.n}
    counts |= {_COUNTS[name]: count for name, count in fit._event_counts().items() if name in _COUNTS}
    if "Both events" in counts:
        lone = fit.n - sum(counts.get(x, 0) for x in _COUNTS.values())
        if lone:
            counts["One member only"] = lone
    if fit._frame.cluster is not None:
        counts["Clusters"] = fit._units.n_clusters
    weights = fit._units.case_weights
    if (weights != 1).any():
        counts["Total weight"] = weights.sum()
    return counts
