"""The figures of a cross-ratio regression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_numbers
from pairsurv._types import Bools, Floats
from pairsurv.display import _plotting
from pairsurv.frames._frame import Frame
from pairsurv.inference._intervals import LOG
from pairsurv.models._subjects import subject_names
from pairsurv.models.crossratio._result import CrossRatioFit
from pairsurv.models.crossreg._predictions import RatioSurface
from pairsurv.observations._observations import Observations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 28  # as many as there are styles
_POINTS = 200
# The axes and colours end at this ratio and its inverse. Beyond it a fit is extrapolating or has run away.
_WIDEST = 100.0


def _span(times: Observations) -> Floats:
    events = times.time[times.event]
    return np.linspace(events.min(), events.max(), _POINTS)


def supported(frame: Frame, t1: Floats, t2: Floats) -> Bools:
    """Where on the grid of these increasing times some pair is at risk, and both events could happen."""
    ends = []
    for times, grid in zip(frame.times, (t1, t2), strict=True):
        entered = np.zeros(len(frame), np.intp) if times.entry is None else np.searchsorted(grid, times.entry, "right")
        ends.append([(entered, 1), (np.searchsorted(grid, times.time, "right"), -1)])
    changes = np.zeros((len(t1) + 1, len(t2) + 1), dtype=np.intp)
    for row, row_sign in ends[0]:
        for column, column_sign in ends[1]:
            np.add.at(changes, (row, column), row_sign * column_sign)
    shown = changes.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0
    first, second = frame.times
    if not (second.event & (second.time < first.time)).any():
        shown &= t1[:, None] <= t2
    elif not (first.event & (first.time < second.time)).any():
        shown &= t1[:, None] >= t2
    return shown


def _overlay_steps(overlay: CrossRatioFit, span: Floats) -> tuple[Floats, Floats]:
    return np.clip([span[0], *overlay.breaks, span[-1]], span[0], span[-1]), overlay.coef().to_numpy()


def curves(
    ax: Axes | None,
    frame: Frame,
    surface: RatioSurface,
    labels: pd.DataFrame,
    given: Sequence[ArrayLike | None],
    level: float | None,
    overlay: CrossRatioFit | None,
) -> Axes:
    baseline = surface.baseline
    if given[0] is not None and given[1] is not None:
        raise ArgumentError("A curve holds one time fixed and runs along the other. Give t1 or t2, not both.")
    only_second = baseline.involves(1) and not baseline.involves(0)
    along = int(given[0] is not None or (given[1] is None and only_second and overlay is None))
    if along and overlay is not None:
        raise ArgumentError("overlay is a function of t1, so the curves must run along t1. Give t2, not t1.")
    running = frame.times[along]
    fixed = frame.times[1 - along]
    grid = _span(running)
    breaks = baseline.breaks(along)
    grid = np.unique([*grid, *breaks, *np.nextafter(breaks, 0)])
    varies = given[1 - along] is not None or baseline.involves(1 - along)
    held = np.quantile(fixed.time[fixed.event], [0.25, 0.5, 0.75] if varies else [0.5], method="lower")
    held = np.unique(held if given[1 - along] is None else check_numbers(f"t{2 - along}", given[1 - along]))
    if len(held) * len(labels) > MOST_CURVES:
        raise ArgumentError(f"That is {len(held) * len(labels):,} curves; the limit is {MOST_CURVES}.")
    shown = np.ones((len(held), len(grid)), dtype=bool)
    if varies:
        shown = supported(frame, held, grid) if along else supported(frame, grid, held).T
    if not shown.any(axis=1).all() and given[1 - along] is not None:
        raise ArgumentError(f"No pair is at risk at t{2 - along} = {held[~shown.any(axis=1)][0]:g}.")

    ax = _plotting.axes(ax, running.name, "Cross-ratio")
    for subject, name in enumerate(subject_names(labels)):
        for time, inside in zip(held, shown, strict=True):
            if inside.any():
                points = [grid[inside], np.full(inside.sum(), time)]
                if along:
                    points.reverse()
                values = np.full((3, len(grid)), np.nan)
                values[:, inside] = _with_band(surface, points, subject, level)
                parts = [name] if name else []
                if varies:
                    parts.append(f"{fixed.name} = {time:.4g}")
                if not parts and overlay is not None:
                    parts.append("regression")
                _draw(ax, grid, values, ", ".join(parts))
    if overlay is not None:
        edges, ratios = _overlay_steps(overlay, grid)
        ax.stairs(ratios, edges, baseline=None, color="black", linewidth=1.2, label="piecewise", zorder=3)
    _plotting.ratio_axis(ax)
    _plotting.legend(ax)
    return ax


def _with_band(surface: RatioSurface, points: Sequence[Floats], subject: int, level: float | None) -> Floats:
    ratio = surface.evaluate("crossratio", points[0], points[1], np.full(len(points[0]), subject), True)
    assert ratio.gradient is not None
    if level is None or not surface.width:
        return np.array([ratio.value, *np.full((2, len(ratio.value)), np.nan)])
    return np.array(
        [ratio.value, *LOG.interval(ratio.value, np.sqrt(surface.variances(ratio.gradient)), level, surface.least_df)]
    )


def _draw(ax: Axes, times: Floats, values: Floats, label: str) -> None:
    style = _plotting.next_style(ax)
    ratio = values[0]
    usual = ratio[(ratio > 1e-6) & (ratio < 1e6)]
    low = min(usual.min(initial=1) / 2, 1 / _WIDEST)
    high = max(usual.max(initial=1) * 2, _WIDEST)
    ax.plot(times, np.where((ratio >= low) & (ratio <= high), ratio, np.nan), label=_plotting.text(label), **style)
    if np.isfinite(values[1]).any():
        lower, upper = np.clip(values[1:], low, high)
        ax.fill_between(times, lower, upper, color=style["color"], alpha=_plotting.BAND_OPACITY, linewidth=0)


def heat_map(ax: Axes | None, frame: Frame, surface: RatioSurface, overlay: CrossRatioFit | None) -> Axes:
    t1, t2 = map(_span, frame.times)
    if t1[0] == t1[-1] or t2[0] == t2[-1]:
        raise ArgumentError("A heat map needs events at two or more times on each axis.")
    ax = _plotting.axes(ax, *(times.name for times in frame.times))
    from matplotlib import colors, ticker

    rows, columns = np.nonzero(supported(frame, t1, t2))
    ratio = np.full((len(t1), len(t2)), np.nan)
    ratio[rows, columns] = surface.evaluate("crossratio", t1[rows], t2[columns], np.zeros_like(rows), False).value
    ratio = np.clip(ratio, 1e-300, 1e300)
    # Symmetric about independence. The sparse corners, where a flexible baseline swings most, do not set the scale.
    sizes = np.abs(np.log(ratio[~np.isnan(ratio)]))
    colour_limit = np.exp(np.quantile(sizes, 0.9)) if len(sizes) else 1.0
    if overlay is not None:
        colour_limit = max(colour_limit, overlay.coef().max())
    colour_limit = float(np.clip(colour_limit, 1.5, _WIDEST))
    norm = colors.LogNorm(1 / colour_limit, colour_limit)
    ax.set_facecolor("#BBBBBB")
    mesh = ax.pcolormesh(t1, t2, np.ma.masked_invalid(ratio.T), norm=norm, cmap="RdBu_r", rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label="Cross-ratio", extend="both")
    bar.locator = ticker.LogLocator(subs=(1.0, 2.0, 5.0) if colour_limit > 4 else (1, 1.5, 2, 3, 5, 7))
    bar.formatter = ticker.StrMethodFormatter("{x:g}")
    bar.minorticks_off()
    if overlay is not None:
        edges, ratios = _overlay_steps(overlay, t1)
        height = t2[-1] - t2[0]
        bottom = t2[-1] + 0.01 * height
        top = t2[-1] + 0.09 * height
        ax.pcolormesh(edges, [bottom, top], ratios[None], norm=norm, cmap="RdBu_r", edgecolor="black", linewidth=0.5)
        ax.vlines(edges[1:-1], t2[0], bottom, color="black", linewidth=0.6, linestyle=":")
        for middle, value in zip((edges[:-1] + edges[1:]) / 2, ratios, strict=True):
            dark = not colour_limit**-0.6 < value < colour_limit**0.6
            ink = "white" if dark else "black"
            ax.text(middle, (bottom + top) / 2, f"{value:.3g}", ha="center", va="center", size="small", color=ink)
    return ax
