"""Curves by age, one colour a group."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pairsurv._types import Floats
from pairsurv.display import _plotting
from pairsurv.frames._frame import Frame
from pairsurv.frames._stacking import shared_name
from pairsurv.models.cuminc2._measures import MEASURES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(ax: Axes | None, frame: Frame, kind: str, ages: Floats, curves: dict[str, pd.DataFrame], band: bool) -> Axes:
    """Each table has all ages for each group in turn. The first is drawn solid, and a second dashed."""
    title = "Cumulative incidence" if kind == "incidence" else MEASURES[kind].title
    ax = _plotting.axes(ax, shared_name(*(times.name for times in frame.times)), title)
    if kind != "incidence":
        curves[""]["estimate"] = curves[""]["estimate"].where(lambda x: x.between(*MEASURES[kind].ends, "neither"))
    for g, name in enumerate(frame.sides[0].encoder.strata):
        colour = ""
        for what, table in curves.items():
            curve = table.iloc[g * len(ages) : (g + 1) * len(ages)]
            label = ", ".join(filter(None, [name, what]))
            if not colour:
                colour = _plotting.step_curve(ax, ages, curve, label, band)
                continue
            ax.plot(ages, curve["estimate"], "--", drawstyle="steps-post", color=colour, label=_plotting.text(label))
            if band:
                limits = curve["lower"], curve["upper"]
                ax.fill_between(ages, *limits, step="post", color=colour, alpha=_plotting.BAND_OPACITY, linewidth=0)
    if kind in ("relative_risk", "cross_odds") and curves[""]["estimate"].notna().any():
        _plotting.ratio_axis(ax)
    _plotting.legend(ax)
    return ax
