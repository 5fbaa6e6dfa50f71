"""The one style of all plots. matplotlib is imported only when a plot is asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pairsurv._errors import DependencyError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's palette, which colour-blind readers can tell apart, less its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
BAND_OPACITY = 0.18

_DASHES = ("-", "--", "-.", ":")


def text(label: object) -> str:
    """A label as plain text.

    matplotlib would read mathematics between two dollar signs, and would leave a label that starts with an underscore
    out of the legend.
    """
    plain = str(label).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain


def panels(number: int, height: float) -> list[Axes]:
    """The axes of a new figure, one above another."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise DependencyError("Plots need matplotlib. Run: pip install matplotlib") from error
    figure = pyplot.subplots(number, figsize=(6.4, height), layout="constrained")[0]
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure.axes


def axes(ax: Axes | None, xlabel: str, ylabel: str, *, height: float = 4.2) -> Axes:
    """The caller's axes, or new ones, with their labels set."""
    if ax is None:
        (ax,) = panels(1, height)
    ax.set_xlabel(text(xlabel))
    ax.set_ylabel(text(ylabel))
    return ax


def next_style(ax: Axes) -> dict[str, Any]:
    """The colour and dashes of the next curve, so that curves added to the same axes differ."""
    drawn = sum(line.get_gid() == "curve" for line in ax.get_lines())
    dashes = _DASHES[drawn // len(COLOURS) % len(_DASHES)]
    return {"color": COLOURS[drawn % len(COLOURS)], "linestyle": dashes, "gid": "curve"}


def step_curve(ax: Axes, times: Any, values: pd.DataFrame, label: str, band: bool) -> str:
    """Draw a right-continuous curve from the value columns of ``predict``, and return its colour."""
    style = next_style(ax)
    ax.plot(times, values["estimate"], drawstyle="steps-post", label=text(label) or None, **style)
    if band:
        # Each step as its own two corners: otherwise the step before a NaN limit would be lost.
        corners = np.repeat(np.asarray(times), 2)[1:]
        lower = np.repeat(values["lower"].to_numpy(), 2)[:-1]
        upper = np.repeat(values["upper"].to_numpy(), 2)[:-1]
        ax.fill_between(corners, lower, upper, color=style["color"], alpha=BAND_OPACITY, linewidth=0)
    return str(style["color"])


def legend(ax: Axes, title: str | None = None, **layout: Any) -> None:
    if not ax.get_legend_handles_labels()[0]:
        return
    drawn = ax.legend(frameon=False, title=None if title is None else text(title), **layout)
    for label in drawn.get_texts():
        if label.get_text().startswith(" _"):
            label.set_text(label.get_text()[1:])


def probability_axis(ax: Axes) -> None:
    ax.set_ylim(-0.02, 1.02)


def ratio_axis(ax: Axes) -> None:
    """A log axis with plain numbers, and a line at 1."""
    ax.axhline(1.0, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    ax.set_yscale("log")
    plain_log_ticks(ax.yaxis)


def plain_log_ticks(axis: Axis, most: int | None = None) -> None:
    """``most`` limits the ticks, for labels that stand side by side."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    steps: tuple[float, ...]
    if high / low > 300:
        steps = (1.0,)
    elif high / low > 20:
        steps = (1.0, 2.0, 5.0)
    else:
        steps = (1, 1.5, 2, 3, 5, 7)
    locator: ticker.Locator = ticker.LogLocator(subs=steps)
    if most is not None and high / low < 4:
        locator = ticker.MaxNLocator(most - 1, steps=[1, 2, 5, 10])
    elif most is not None:
        for steps in ((1.0, 2.0, 5.0), (1.0, 3.0), (1.0,)):
            locator = ticker.LogLocator(subs=steps, numticks=most)
            if len(steps) * np.log10(high / low) < most:
                break
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
