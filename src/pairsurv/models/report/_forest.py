"""Forest plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pairsurv._errors import ArgumentError, check_count, check_flag, listing
from pairsurv.display import _plotting
from pairsurv.inference._fit import CoefficientFit
from pairsurv.models.report._estimates import Fits, estimate_text, gather, p_text
from pairsurv.models.report._groups import events_of_term

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^v"
_GAP = 12  # points between two columns of text


def forest(
    *fits: Fits,
    terms: str | Sequence[str] | None = None,
    exponentiate: bool = False,
    level: float = 0.95,
    ax: Axes | None = None,
    estimates: bool = False,
    events: bool = False,
    p_values: bool = False,
    digits: int = 2,
) -> Axes:
    """Draw coefficients with their intervals, one above another, and return the axes.

    There is a row for each coefficient, with a colour for each fit. For one coefficient of several fits, there is a
    row for each fit. A dashed line marks no effect. An estimate that has no interval is named and not drawn.

    Parameters
    ----------
    *fits : fits, or a dict of them by name
        Any that have coefficients.
    terms : str or list of str, optional
        The coefficients to show, in order. By default all.
    exponentiate : bool
        Show ratios, on a log axis, in place of log ratios.
    level : float
    ax : matplotlib axes, optional
        For text beside the lines its figure needs room on the right, which ``layout="constrained"`` makes.
    estimates, p_values : bool
        Print each estimate with its interval, and its p-value, beside its line.
    events : bool
        For a fit to one event time, print the events and subjects of the two groups that a coefficient compares, as
        ``54/197 vs 101/197``. A coefficient of another kind has those of the whole fit.
    digits : int
        As in :func:`table`.

    Examples
    --------
    >>> import pairsurv as ps
    >>> colon = ps.datasets.load("colon")
    >>> fits = {"Relapse": ps.coxph("Surv(x1, d1) ~ rx", colon), "Death": ps.coxph("Surv(x2, d2) ~ rx", colon)}
    >>> ps.forest(fits, terms="rxLev+5FU", exponentiate=True).get_xlabel()
    'Hazard ratio (95% interval)'
    """
    check_flag("estimates", estimates)
    check_flag("events", events)
    check_flag("p_values", p_values)
    check_count("digits", digits, least=0)
    gathered, shown = gather("forest", fits, terms, exponentiate, level)
    gathered = [reported for reported in gathered if reported.values.index.isin(shown).any()]
    measures = list(dict.fromkeys(reported.measure for reported in gathered))
    if len({reported.are_ratios for reported in gathered}) > 1:
        raise ArgumentError(f"Ratios and other estimates cannot share an axis, and these are {listing(measures)}.")
    by_fit = len(shown) == 1 and len(gathered) > 1
    rows = [reported.name for reported in gathered] if by_fit else shown
    series = 1 if by_fit else len(gathered)
    if len(measures) == 1:
        measure = measures[0]
    elif gathered[0].are_ratios:
        measure = "ratio"
    else:
        measure = "estimate"
    height = 1.1 + len(rows) * (0.15 + 0.17 * series)
    gap = "\n" if len(measure) > 16 else " "  # so that the label fits a journal's column
    is_own_figure = ax is None
    ax = _plotting.axes(ax, f"{measure.capitalize()}{gap}({100 * level:g}% interval)", "", height=min(height, 40))
    nulls = set()
    beside: list[tuple[float, tuple[str, str, str]]] = []
    for k, reported in enumerate(gathered):
        present = [term for term in shown if term in reported.values.index]
        estimate, lower, upper = reported.values.loc[present, ["estimate", "conf_low", "conf_high"]].to_numpy().T
        which = 0 if by_fit else k
        place = np.array([k if by_fit else shown.index(term) for term in present], dtype=float)
        place += (which - (series - 1) / 2) * 0.8 / (series + 1)
        colour = _plotting.COLOURS[which % len(_plotting.COLOURS)]
        drawn = np.isfinite([lower, upper]).all(axis=0)
        label = _plotting.text(reported.name) if series > 1 else None
        ax.hlines(place[drawn], lower[drawn], upper[drawn], color=colour)
        # The markers shift by one in each round of the colours, so that no two fits share both.
        marker = _MARKERS[(which + which // len(_plotting.COLOURS)) % len(_MARKERS)]
        ax.plot(estimate[drawn], place[drawn], marker, color=colour, markersize=5, label=label)
        for value, y in zip(estimate[~drawn], place[~drawn], strict=True):
            note = "not estimable" if np.isnan(value) else f"{value:.3g}, no interval"
            ax.text(0.02, y, note, transform=ax.get_yaxis_transform(), va="center", color=colour, size="small")
        assert isinstance(reported.fit, CoefficientFit)
        for term, y in zip(present, place, strict=True):
            row = reported.values.loc[term]
            tally = events_of_term(reported.fit, term) if events else ""
            value = estimate_text(row, digits) if estimates else ""
            beside.append((y, (value, p_text(row["p_value"]) if p_values else "", tally)))
        nulls |= set(reported.null[present].dropna())
    if len(nulls) == 1:
        ax.axvline(nulls.pop(), color=_plotting.GREY, linewidth=0.8, linestyle="--", zorder=0)
    if gathered[0].are_ratios:
        ax.set_xscale("log")
        _plotting.plain_log_ticks(ax.xaxis, most=6)
    ax.set_yticks(range(len(rows)), [_plotting.text(row) for row in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    if series > 1:  # above the axes, since the intervals can be anywhere within them
        _plotting.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0, handletextpad=0)
    width = _write_columns(ax, (f"Estimate ({100 * level:g}% interval)", "p", "Events/n"), beside)
    if is_own_figure and width:
        ax.figure.set_figwidth(4.6 + width / 72)  # type: ignore[union-attr]
    return ax


def _write_columns(ax: Axes, headings: Sequence[str], lines: Sequence[tuple[float, Sequence[str]]]) -> float:
    """Write the texts of each line at its height, right of the axes, and return their width in points."""
    left = 0.0
    style: dict[str, Any] = {"textcoords": "offset points", "annotation_clip": False, "size": "small"}
    for k, heading in enumerate(headings):
        cells = [(y, texts[k]) for y, texts in lines if texts[k]]
        if not cells:
            continue
        left += _GAP
        written = [ax.annotate(heading, (1, 1), (left, 2), xycoords="axes fraction", weight="bold", **style)]
        for y, text in cells:
            place = ("axes fraction", "data")
            written.append(ax.annotate(_plotting.text(text), (1, y), (left, 0), xycoords=place, va="center", **style))
        left += max(text.get_window_extent().width for text in written) * 72 / ax.figure.dpi
    return left
