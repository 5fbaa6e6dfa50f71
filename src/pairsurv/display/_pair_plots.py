"""The figures that several fits on pairs draw."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.display import _plotting
from pairsurv.frames._frame import Frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many markers a vector file is slow to open, so they are drawn as an image.
_MOST_VECTOR_MARKERS = 5_000


def censored_pairs(ax: Axes | None, frame: Frame, rows: Ints | slice = slice(None)) -> Axes:
    """Each pair at its observed times. An open marker points to where its unseen time lies."""
    first, second = frame.times
    ax = _plotting.axes(ax, first.name, second.name)
    x = first.time[rows]
    y = second.time[rows]
    pattern = (~first.event + 2 * ~second.event)[rows]
    names = ("Both events", f"{first.name} censored", f"{second.name} censored", "Both censored")
    size = float(np.clip(80 / np.sqrt(len(x)), 1.5, 5.0))
    for k, (name, marker, colour) in enumerate(zip(names, "o>^s", _plotting.COLOURS, strict=False)):
        shown = pattern == k
        if shown.any():
            ax.plot(
                x[shown],
                y[shown],
                marker,
                color=colour,
                markerfacecolor="none" if k else colour,
                markersize=size,
                markeredgewidth=0.8,
                label=_plotting.text(f"{name} ({shown.sum():,})"),
                rasterized=len(x) > _MOST_VECTOR_MARKERS,
            )
    # Outside the axes, since the pairs can fill every corner.
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, markerscale=5 / size)
    return ax


def contours(
    ax: Axes, times: tuple[Floats, Floats], surface: Floats, levels: Floats, label: str, like: str | None = None
) -> str:
    """Draw a surface's contours, and return their colour. ``like`` is that of the contours that these shadow."""
    style = _plotting.next_style(ax) if like is None else {"color": like, "linestyle": "--"}
    ax.plot([], [], label=_plotting.text(label) or None, **style)
    crossed = levels[(levels > np.nanmin(surface)) & (levels < np.nanmax(surface))]
    if len(crossed):
        lines = ax.contour(
            *times, surface.T, crossed, colors=style["color"], linestyles=[style["linestyle"]], linewidths=1.2
        )
        if like is None:
            ax.clabel(lines, fmt="%g", fontsize=8)
    return str(style["color"])
