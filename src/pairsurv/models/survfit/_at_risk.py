"""The numbers at risk at chosen times, and their table under a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.display import _plotting
from pairsurv.margins._risk_sets import RiskSets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer name takes a line of its own, since beside the numbers it would squeeze a narrow figure.
_SHORT_NAME = 8


def numbers_at_risk(sets: RiskSets, entry: Floats | None, weights: Floats, times: Floats, stratum: Ints) -> Floats:
    """The weight of the rows with entry < time <= exit. At the earliest entry, that of the rows that enter then."""
    staying = _from_then_on(sets, weights, times, stratum)
    if entry is None:
        return staying
    entries = RiskSets.build(entry, sets.event, sets.stratum[sets.exit], len(sets.strata.bounds) - 1)
    opened = np.where(times == entry.min(), np.nextafter(times, np.inf), times)
    counts = staying - _from_then_on(entries, weights, opened, stratum)
    return np.where(counts > weights[weights > 0].min() / 2, counts, 0.0)


def _from_then_on(sets: RiskSets, weights: Floats, times: Floats, stratum: Ints) -> Floats:
    # The slot after a stratum's last is the next one's opening, which holds nobody.
    later = np.append(sets.strata.cumsum(sets.leaving(weights), reverse=True), 0.0)
    later[sets.strata.bounds] = 0.0
    return later[sets.locate(times, stratum, before=True) + 1]


def round_times(ax: Axes) -> Floats:
    """Return round times along the axis, few enough that their numbers stay apart in a narrow figure."""
    from matplotlib.ticker import MaxNLocator

    low = max(ax.get_xlim()[0], 0.0)
    high = ax.get_xlim()[1]
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high), dtype=float)
    return ticks[(ticks >= low) & (ticks <= high)]


def draw_risk_table(ax: Axes, times: Floats, counts: Floats, names: Sequence[str], colours: Sequence[Any]) -> None:
    """``counts`` is (groups, times). Each number hangs from the axis at its own time, so it stays aligned."""
    ax.set_xticks(times)
    size = 0.9 * float(ax.xaxis.label.get_fontsize())
    cells = [[f"{x:.0f}" if x == round(x) or counts.max() >= 100 else f"{x:.1f}" for x in row] for row in counts]
    beside = max(map(len, names)) <= _SHORT_NAME
    left = -size * (0.33 * max(len(row[0]) for row in cells) + 0.5)

    def write(text: str, line: int, time: float | None = None, shift: float = 0.0, **style: Any) -> None:
        ax.annotate(
            _plotting.text(text),
            (0 if time is None else time, 0),
            (shift, -1.3 * size * (line + 1)),
            xycoords=("axes fraction" if time is None else "data", ax.xaxis.label),
            textcoords="offset points",
            annotation_clip=False,
            fontsize=size,
            **style,
        )

    write("Number at risk", 0)
    for k, (name, row, colour) in enumerate(zip(names, cells, colours, strict=True)):
        line = k + 1 if beside else 2 * k + 2
        if beside:
            write(name, line, shift=left, ha="right", color=colour)
        else:
            write(name, line - 1, color=colour)
        for time, cell in zip(times, row, strict=True):
            write(cell, line, time, ha="center", color=colour, gid="at risk")
