"""Curves by age, one colour a group."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pairsurv._types import Floats
from pairsurv.display import _plotting
from pairsurv.display._panels import Canvas, Choice
from pairsurv.frames._frame import Frame
from pairsurv.frames._stacking import shared_name
from pairsurv.models.cuminc2._measures import MEASURES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# With more groups than this on a panel, the legend explains the dashes once and not for each group.
_MOST_SPELLED_OUT = 2


def draw(
    ax: Axes | Sequence[Axes] | None,
    frame: Frame,
    kind: str,
    ages: Floats,
    curves: dict[str, pd.DataFrame],
    band: bool,
    choice: Choice,
) -> Axes:
    """Each table has all ages for each group in turn. The first is drawn solid, and a second dashed."""
    title = "Cumulative incidence" if kind == "incidence" else MEASURES[kind].title
    canvas = Canvas(ax, frame.sides[0].encoder.strata, choice, shared_name(*(x.name for x in frame.times)), title)
    if kind != "incidence":
        curves[""]["estimate"] = curves[""]["estimate"].where(lambda x: x.between(*MEASURES[kind].ends, "neither"))
    brief = len({group.key for group in canvas.shown}) > _MOST_SPELLED_OUT
    for group in canvas.shown:
        style = canvas.style(group)
        for k, (what, table) in enumerate(curves.items()):
            curve = table.iloc[group.index * len(ages) : (group.index + 1) * len(ages)]
            label = ", ".join(filter(None, [group.label, what]))
            if brief:
                label = "" if k else group.label
            _plotting.step_curve(group.ax, ages, curve, label, band, _plotting.companion_style(style) if k else style)
    for panel in canvas.axes:
        if brief and len(curves) > 1:
            for what, dashes in zip(curves, ("-", "--"), strict=True):
                panel.plot([], [], dashes, color=_plotting.GREY, label=_plotting.text(what) or None)
        if kind in ("relative_risk", "cross_odds") and any(map(_has_values, canvas.axes)):
            _plotting.ratio_axis(panel)
    return canvas.finish()


def _has_values(ax: Axes) -> bool:
    return any(np.isfinite(line.get_ydata()).any() for line in ax.get_lines())
