"""The one style of all plots. matplotlib is imported only when a plot is asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pairsurv._errors import DependencyError
from pairsurv.display import _legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart, less its pale yellow; and then three darker ones.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255", "#999933", "#7B4FD0")
GREY = "#777777"
BAND_OPACITY = 0.18


def text(label: object) -> str:
    """A label as plain text.

    matplotlib would read mathematics between two dollar signs, and would leave a label that starts with an underscore
    out of the legend.
    """
    plain = str(label).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain


def _figure(width: float, height: float) -> Figure:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise DependencyError("Plots need matplotlib. Run: pip install matplotlib") from error
    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    figure.set_gid(_legend.OWN_FIGURE)
    return figure


def panels(number: int, height: float) -> list[Axes]:
    """The axes of a new figure, one above another."""
    figure = _figure(_legend.WIDTH, height)
    figure.subplots(number)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure.axes


def grid(number: int, below: float) -> list[Axes]:
    """The axes of a new figure, in rows, with the same scales. Each has ``below`` further inches under it."""
    n_rows = max(int(np.sqrt(number)), -(-number // 4))
    n_columns = -(-number // n_rows)
    figure = _figure(0.4 + 3.2 * n_columns, n_rows * (2.8 + below))
    first = figure.add_subplot(n_rows, n_columns, 1)
    for place in range(2, number + 1):
        figure.add_subplot(n_rows, n_columns, place, sharex=first, sharey=first)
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


def n_curves(ax: Axes) -> int:
    return sum(line.get_gid() == "curve" for line in ax.get_lines())


def nth_style(number: int) -> dict[str, Any]:
    """No two are alike. Once the colours are used up the curves are dashed, with one more dot in each round.

    Plain dashes and plain dots are kept for a curve's companion, such as a model beside an estimate.
    """
    n_dots, colour = divmod(number, len(COLOURS))
    dashes = (0, (6, 1.5) + (1, 1.5) * n_dots) if n_dots else "-"
    return {"color": COLOURS[colour], "linestyle": dashes, "gid": "curve"}


def next_style(ax: Axes) -> dict[str, Any]:
    """The colour and dashes of the next curve, so that curves added to the same axes differ."""
    return nth_style(n_curves(ax))


def companion_style(style: dict[str, Any]) -> dict[str, Any]:
    """That of a second curve which belongs to the one of this style: its colour, with shorter dashes."""
    dashes = style["linestyle"]
    return {"color": style["color"], "linestyle": "--" if dashes == "-" else (0, (2, 3, *dashes[1][2:-1], 3))}


def step_curve(
    ax: Axes, times: Any, values: pd.DataFrame, label: str, band: bool, style: dict[str, Any] | None = None
) -> str:
    """Draw a right-continuous curve from the value columns of ``predict``, and return its colour."""
    style = style or next_style(ax)
    ax.plot(times, values["estimate"], drawstyle="steps-post", label=text(label) or None, **style)
    if band:
        # Each step as its own two corners: otherwise the step before a NaN limit would be lost.
        corners = np.repeat(np.asarray(times), 2)[1:]
        lower = np.repeat(values["lower"].to_numpy(), 2)[:-1]
        upper = np.repeat(values["upper"].to_numpy(), 2)[:-1]
        ax.fill_between(corners, lower, upper, color=style["color"], alpha=BAND_OPACITY, linewidth=0)
    return str(style["color"])


def legend(ax: Axes, title: str | None = None, **layout: Any) -> None:
    """Call it last, once all the data and the limits are in place. It then covers none of them."""
    _legend.legend(ax, None if title is None else text(title), **layout)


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
