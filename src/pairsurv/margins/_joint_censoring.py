"""Dabrowska's surface of a pair's two censoring times, for inverse probability weights.

That surface is the product of the two Kaplan-Meier curves and a factor for their dependence. The curves are exact.
The factor is a table of cells (u, v), which for a large sample are fewer than the censoring times.
"""

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.numerics._segments import from_here_on, table_totals

SCHEMES = {
    "independent": "independent (each member has its own censoring time, or none)",
    "univariate": "univariate (one censoring time for both members)",
    "general": "general (Dabrowska's surface of the two censoring times)",
}
MOST_CELLS = 256  # along each axis
_MANY_TIED = 10


def cell_axis(
    sets: RiskSets, copies: Floats, exact: bool, cells: int = MOST_CELLS, readers: Bools | None = None
) -> tuple[Ints, Ints]:
    """Each row's cell, and its line: 2u for an event in cell u, and 2u - 1 for a censoring on the way there.

    If only some events read the factor, these ``readers`` get a quarter as many cells again, where they are dense.
    """
    # The factor is read at events only, so a run of censorings between two events is one step, exactly.
    read = np.bincount(sets.exit[~sets.event], minlength=len(sets)) > 0
    read[0] = True
    if exact or read.sum() <= MOST_CELLS:
        cell: Ints = (np.cumsum(read) - read)[sets.exit]
        return cell, 2 * cell - sets.event
    # Cells share the censorings and their hazard equally. An event takes the nearer edge, so that errors cancel.
    curve = KaplanMeier(sets, copies)
    width = (curve.events / curve.events.sum() + curve.hazard_jumps / curve.hazard_jumps.sum()) * cells / 2
    gaps = np.zeros(len(sets))
    if readers is not None and readers.any():
        gaps = sets.leaving(copies * readers) * cells / 4 / (copies @ readers)
    after = np.cumsum(width + gaps) - gaps
    places = np.array([after, after + gaps / 2])
    heavy = (width > 0.5) & (curve.events >= _MANY_TIED)
    if heavy.any():
        # Errors do not cancel about a time at which many are censored, so it is a cell of its own.
        knots = np.concatenate([[0.0], np.ravel([after - width, after], "F")[heavy.repeat(2)], [after[-1] + gaps[-1]]])
        widths = np.where(np.arange(len(knots) - 1) % 2, 1.0, np.ceil(np.diff(knots) - 1e-9))
        places = np.interp(places, np.maximum.accumulate(knots), np.append(0.0, np.cumsum(widths)))
    censored, read_at = (places - 1e-9)[:, sets.exit]
    cell = np.rint(read_at).astype(np.intp)
    return cell, np.where(sets.event, 2 * np.maximum(np.ceil(censored), 1).astype(np.intp) - 1, 2 * cell)


class CensoringDependence:
    """The dependence of two censoring times, on a table of cells.

    ``factor`` is the surface over its margins, to the minus ``power``. It is a product of one odds ratio a cell.
    """

    # The lines at which a cell's risk set is counted, and the sign of that count in the log odds ratio.
    _CORNERS = ((1, 1, 1), (2, 2, 1), (1, 2, -1), (2, 1, -1))

    def __init__(self, lines: Ints, shape: tuple[int, int], weights: Floats, power: int) -> None:
        self._lines = lines
        self._power = power
        self._at_risk = from_here_on(table_totals(lines[0], lines[1], weights, (2 * shape[0] - 1, 2 * shape[1] - 1)))
        # No couple can be ordered beyond a cell that nobody passes.
        self._passed = self._at_risk[2::2, 2::2] > 0
        a, b, c, d = (self._at_risk[i::2, j::2] for i, j, _ in self._CORNERS)
        steps = np.zeros(shape)
        with np.errstate(all="ignore"):
            steps[1:, 1:] = np.log(np.where(self._passed, (a / c) * (b / d), 1.0))
        self.factor = np.exp(-power * steps.cumsum(axis=0).cumsum(axis=1))

    def carry(self, through: Floats) -> Floats:
        """Turn a derivative in the log of each cell's factor into one (n,) in the weights."""
        return self.carry_to_lines(through)[self._lines[0], self._lines[1]]

    def carry_to_lines(self, through: Floats) -> Floats:
        """Do what ``carry`` does, for the weight of a row on any two lines."""
        in_steps = -self._power * from_here_on(through)[1:, 1:]
        slopes = np.zeros(self._at_risk.shape)
        for i, j, sign in self._CORNERS:
            np.divide(sign * in_steps, self._at_risk[i::2, j::2], out=slopes[i::2, j::2], where=self._passed)
        return slopes.cumsum(axis=0).cumsum(axis=1)

    def slopes(self, lines: Ints, cells: Ints) -> Floats:
        """Return the derivative (m, c) of the log factor of c cells in the weight of a row on each of m pairs of lines.

        A cell's factor is the last cell's, of a sample that is cut off there.
        """
        last = np.zeros(self.factor.shape)
        last[-1, -1] = 1.0
        table = self.carry_to_lines(last)
        first, second = np.minimum(lines[:, :, None], 2 * cells[:, None, :])
        return table.take(first * table.shape[1] + second)
