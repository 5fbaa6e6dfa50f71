"""Forest plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pairsurv._errors import ArgumentError, listing
from pairsurv.display import _plotting
from pairsurv.display._estimates import Fits, gather

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^v"


def forest(
    *fits: Fits,
    terms: str | Sequence[str] | None = None,
    exponentiate: bool = False,
    level: float = 0.95,
    ax: Axes | None = None,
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

    Examples
    --------
    >>> import pairsurv as ps
    >>> colon = ps.datasets.load("colon")
    >>> fits = {"Relapse": ps.coxph("Surv(x1, d1) ~ rx", colon), "Death": ps.coxph("Surv(x2, d2) ~ rx", colon)}
    >>> ps.forest(fits, terms="rxLev+5FU", exponentiate=True).get_xlabel()
    'Hazard ratio (95% interval)'
    """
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
    ax = _plotting.axes(ax, f"{measure.capitalize()}{gap}({100 * level:g}% interval)", "", height=min(height, 40))
    nulls = set()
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
        ax.plot(estimate[drawn], place[drawn], _MARKERS[which % 5], color=colour, markersize=5, label=label)
        for value, y in zip(estimate[~drawn], place[~drawn], strict=True):
            note = "not estimable" if np.isnan(value) else f"{value:.3g}, no interval"
            ax.text(0.02, y, note, transform=ax.get_yaxis_transform(), va="center", color=colour, size="small")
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
    return ax
