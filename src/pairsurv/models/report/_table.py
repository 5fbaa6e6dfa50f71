"""Fits side by side."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, SupportsIndex

import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import check_count, check_flag
from pairsurv.inference._fit import Fit, format_count
from pairsurv.inference._hypotheses import HypothesisTest, outcome
from pairsurv.models.report._curves import MEDIAN, median_label
from pairsurv.models.report._estimates import ReportedEstimates, Results, estimate_text, gather, median_text, p_text
from pairsurv.models.report._groups import events_by_group, medians_by_group, n_events
from pairsurv.models.survdiff._result import SurvDiff
from pairsurv.saved._envelope import reduce_to_call
from pairsurv.saved._origin import MAKERS, Origin

_COUNTS = {
    "n_event": "Events",
    "n_both": "Both events",
    "n_first_only": "First event only",
    "n_second_only": "Second event only",
    "n_neither": "Neither event",
}
_TOTALS = [
    "Rows",
    "Pairs",
    "Subjects",
    *_COUNTS.values(),
    "Both with the cause",
    "One member only",
    "Clusters",
    "Groups",
    "Total weight",
]
_DESCRIPTIONS = ["Estimate", "Interval", "Test", "Statistic", "p"]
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
    *fits: Results,
    terms: str | Sequence[str] | None = None,
    exponentiate: bool = False,
    level: float = 0.95,
    digits: int = 2,
    times: ArrayLike | None = None,
    p_values: bool = False,
    events: bool = False,
    medians: bool = False,
) -> pd.DataFrame:
    """A table of results: a column for each fit, with its estimates, their intervals and its counts.

    Parameters
    ----------
    *fits : results, or a dict of them by name
        Fits and tests of any kind. A fit shows its coefficients, and a test its statistic. Survival curves show their
        medians, and incidences their values at the last time to which all groups are followed. Estimates of a joint
        distribution show the points of their ``tidy()``. For the margins of a fit on pairs, pass ``fit.all_terms()``
        or ``fit.margins[0]``.
    terms : str or list of str, optional
        The coefficients, or other rows of estimates, to show, in order. By default all.
    exponentiate : bool
        Show ratios for the fits whose coefficients are log ratios. The row ``Estimate`` says what each column holds.
        The intercepts and shapes of a parametric model are then left out.
    level : float
    digits : int
        The number of decimals. A narrow interval gets more, so that its width keeps two digits.
    times : float or array, optional
        Results without coefficients show their curves at these times. For a pair, both members are at the same time.
    p_values : bool
        Add a column of p-values after each fit that has them.
    events : bool
        For the fits to one event time, add each group's events and subjects, as ``54/197``. The groups of a
        regression are the levels of the factors and indicators that are shown.
    medians : bool
        Add the median of each such group's Kaplan-Meier or Turnbull curve, which is adjusted for nothing. There is
        none under competing risks, for a regression fitted jointly with a copula, or if subjects change their group.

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
    check_flag("p_values", p_values)
    check_flag("events", events)
    check_flag("medians", medians)
    gathered, shown = gather("table", fits, terms, exponentiate, level, times)
    # Each section has, for each result, its cells by the label of their row.
    sections = [[_estimates(reported, shown, digits) for reported in gathered]]
    sections.append([_description(reported, level) for reported in gathered])
    sections.append([_medians(reported, shown, level, digits) if medians else {} for reported in gathered])
    sections.append([_events(reported, shown) if events else {} for reported in gathered])
    counts = [_counts(reported.fit) if isinstance(reported.fit, Fit) else {} for reported in gathered]
    sections.append([{label: format_count(count) for label, count in sizes.items()} for sizes in counts])
    orders = [shown, _DESCRIPTIONS, [], [], _TOTALS]
    rows = []
    for number, (section, order) in enumerate(zip(sections, orders, strict=True)):
        present = dict.fromkeys(label for cells in section for label in cells)
        rows += [(number, label) for label in dict.fromkeys([*order, *present]) if label in present]

    names = []
    columns = []
    for k, reported in enumerate(gathered):
        names.append(reported.name)
        columns.append([sections[number][k].get(label, "") for number, label in rows])
        if p_values and "p_value" in reported.values and reported.values["p_value"].notna().any():
            texts = reported.values["p_value"].map(p_text)
            names.append(f"{reported.name} p")
            columns.append([texts.get(label, "") if number == 0 else "" for number, label in rows])
    return _TextTable(list(zip(*columns, strict=True)), [label for _, label in rows], names, dtype=object)


def _estimates(reported: ReportedEstimates, shown: list[str], digits: int) -> dict[str, str]:
    write = median_text if reported.measure == MEDIAN else estimate_text
    return {term: write(reported.values.loc[term], digits) for term in shown if term in reported.values.index}


def _description(reported: ReportedEstimates, level: float) -> dict[str, str]:
    test = reported.fit._test if isinstance(reported.fit, SurvDiff) else reported.fit
    if isinstance(test, HypothesisTest):
        statistic = outcome(test).rpartition(", p ")[0]
        return {"Test": f"{test.method} of {test.hypothesis}", "Statistic": statistic, "p": p_text(test.p_value)}
    return {"Estimate": reported.measure, "Interval": f"{100 * level:g}%"}


def _medians(reported: ReportedEstimates, shown: list[str], level: float, digits: int) -> dict[str, str]:
    if not isinstance(reported.fit, Fit) or reported.measure == MEDIAN:
        return {}
    medians = medians_by_group(reported.fit, shown, level)
    if medians is None:
        return {}
    return {median_label(group): median_text(row, digits) for group, row in medians.iterrows()}


def _events(reported: ReportedEstimates, shown: list[str]) -> dict[str, str]:
    return events_by_group(reported.fit, shown) if isinstance(reported.fit, Fit) else {}


def _counts(fit: Fit) -> dict[str, float]:
    """Return the counts that the fit's summary shows, by their label in the table."""
    events = fit._event_counts()
    counts: dict[str, float] = {"Pairs" if len(fit._frame.times) == 2 else "Rows": fit.n}
    above_two = events.get("largest", 2) > 2
    if above_two:
        counts = {"Rows": events["n_rows"], "Clusters": fit.n}
    if len(fit._frame.times) == 1:
        counts["Events"] = n_events(fit)
    elif fit._frame.times[0].cause is not None:
        # The patterns of events would count the competing causes too.
        glance = fit.glance()
        if "n_concordant" in glance:
            counts["Both with the cause"] = glance["n_concordant"].item()
    else:
        counts |= {_COUNTS[name]: count for name, count in events.items() if name in _COUNTS}
    if "Both events" in counts:
        lone = fit.n - sum(counts.get(x, 0) for x in _COUNTS.values())
        if lone:
            counts["One member only"] = lone
    if len(fit._frame.times) == 1 and fit._frame.subject is not None:
        counts["Subjects"] = fit._frame.subject.max() + 1
    if fit._frame.cluster is not None:
        counts["Groups" if above_two else "Clusters"] = fit._units.n_clusters
    weights = fit._units.case_weights
    if (weights != 1).any():
        counts["Total weight"] = weights.sum()
    return counts
