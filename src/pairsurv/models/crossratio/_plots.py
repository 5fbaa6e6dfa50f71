"""The figures of a piecewise cross-ratio analysis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.display import _plotting
from pairsurv.frames._frame import Frame
from pairsurv.inference._quantiles import step_quantiles
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.numerics._strips import strip_labels
from pairsurv.numerics._ties import snap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BOX_PROBS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


def steps(ax: Axes | None, frame: Frame, breaks: Floats, table: pd.DataFrame, band: bool) -> Axes:
    first = frame.times[0]
    events = first.time[first.event]
    edges = np.array([events.min(), *breaks, events.max()])
    if edges[-1] <= edges[-2]:  # the last strip's events all lie on its edge
        edges[-1] = edges[-2] + 0.05 * (edges[-2] - edges[0] or 1.0)
    ax = _plotting.axes(ax, first.name, "Cross-ratio")
    values = table.rename(columns={"conf_low": "lower", "conf_high": "upper"})
    _plotting.step_curve(ax, edges, pd.concat([values, values.tail(1)]), "", band)
    _plotting.ratio_axis(ax)
    return ax


def _strip_of(frame: Frame, breaks: Floats) -> Ints:
    time = frame.times[0].time
    return np.searchsorted(snap(breaks, time), time, side="right")


def _second_curve(frame: Frame, rows: Bools) -> tuple[Floats, Floats]:
    """Times and Kaplan-Meier survival of the second event, among some pairs."""
    second = frame.times[1]
    curve = KaplanMeier(RiskSets.build(second.time[rows], second.event[rows]), frame.weights[rows])
    return curve.risk_sets.times[1:], curve.survival[1:]


def boxes(ax: Axes | None, frame: Frame, breaks: Floats) -> Axes:
    first, second = frame.times
    strip = _strip_of(frame, breaks)
    labels = strip_labels(breaks)
    ax = _plotting.axes(ax, f"Strip of {first.name}", second.name)
    sides = (("First event in the strip", -0.18, _plotting.COLOURS[5]), ("None by its end", 0.18, "white"))
    for side, (name, shift, fill) in enumerate(sides):
        label: str | None = name
        for k in range(len(labels)):
            rows = strip > k if side else (strip == k) & first.event
            if rows.any():
                times, survival = _second_curve(frame, rows)
                if _box(ax, k + shift, step_quantiles(times, survival, _BOX_PROBS), times[-1], fill, label):
                    label = None
    ax.set_xticks(range(len(labels)), labels, rotation=45 if len(labels) > 6 else 0)
    ax.set_xlim(-0.6, len(labels) - 0.4)
    ax.use_sticky_edges = False
    ax.margins(y=0.18)
    _plotting.legend(ax, ncols=2)
    return ax


def _box(ax: Axes, x: float, percentiles: Floats, last: float, fill: str, label: str | None) -> bool:
    """One box, and whether it has a body. Percentiles that follow-up did not reach lie above a triangle."""
    low, bottom, _, top, high = np.where(np.isnan(percentiles), last, percentiles)
    ax.vlines([x, x], [low, top], [bottom, high], color="black", linewidth=1)
    if np.isnan(percentiles[-1]):
        ax.plot(x, last, "^", color="black", markersize=5)
    if np.isnan(percentiles[1]):
        return False
    ax.bar(x, top - bottom, 0.3, bottom, color=fill, edgecolor="black", label=label)
    if not np.isnan(percentiles[2]):
        ax.hlines(percentiles[2], x - 0.15, x + 0.15, color="black", linewidth=2)
    return True


def log_log(ax: Axes | Sequence[Axes] | None, frame: Frame, breaks: Floats) -> Axes:
    first, second = frame.times
    strip = _strip_of(frame, breaks)
    labels = strip_labels(breaks)
    names = (second.name, "log(-log(survival))")
    if isinstance(ax, Sequence | np.ndarray):
        panels = [_plotting.axes(panel, *names) for panel in np.ravel(np.array(ax, dtype=object))]
        if len(panels) != len(labels):
            raise ArgumentError(f"ax must be one Axes, or {len(labels)}: one for each strip.")
    else:
        panels = [_plotting.axes(ax, *names)] * len(labels)
    for k, (panel, label) in enumerate(zip(panels, labels, strict=True)):
        within = (strip == k) & first.event
        if not within.any():
            continue
        look = _plotting.next_style(panel)
        colour = look["color"]
        # The median event is the strip's middle, since the outer strips have no edges to take one from.
        beyond = first.time > np.median(first.time[within])
        styles: list[dict[str, Any]] = [
            {"gid": "curve", "label": label, "linestyle": look["linestyle"]},
            {"linestyle": ":"},
        ]
        for rows, style in zip((within, beyond), styles, strict=True):
            times, survival = _second_curve(frame, rows)
            shown = (survival > 0) & (survival < 1)
            panel.plot(times[shown], np.log(-np.log(survival[shown])), drawstyle="steps-post", c=colour, **style)
    for panel in dict.fromkeys(panels):
        panel.plot([], [], ":", color=_plotting.GREY, label="later than its middle")
        _plotting.legend(panel, f"{first.name} in")
    return panels[0]
