"""The surfaces built from the hazards in each cell: Dabrowska's, Prentice and Cai's, and Volterra's.

Of the N pairs at risk in a cell, A have their first event there, B their second, and C both. For Dabrowska's estimate,
the derivative of log S in a pair's weight is that of the logs of the two margins, plus a sum over the cells in which
the pair is at risk. Let e_1 be 1 if the pair's first member survives the cell and 0 if it fails there, and define e_2
likewise. Each cell adds

    1 / N - e_1 / (N - A) - e_2 / (N - B) + e_1 e_2 / (N - A - B + C).

One pass over the grid gives these sums for many points at once.
"""

from itertools import pairwise

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models.survfit2._estimator._kernels import DABROWSKA, factors, log_influence, multiply_down, surface
from pairsurv.models.survfit2._estimator._steps import NOISE, Steps
from pairsurv.numerics._compiled import interruptibly, side_by_side

# In the order of the kernels' codes.
HAZARD_METHODS = ("dabrowska", "prentice-cai", "volterra")
# A thread is worth starting for this many cells.
_CELLS_A_THREAD = 500_000


class HazardSurface(Steps):
    """A surface that is computed by a sweep over the grid of event times, as far as the last point asked for.

    The risk sets have a slot for each event time and no others.
    """

    def __init__(self, first: RiskSets, second: RiskSets, method: str = "dabrowska") -> None:
        self.axes = (first.times, second.times)
        self._method = method
        line = 2 * first.exit - first.event
        column = 2 * second.exit - second.event
        self._order = np.argsort(line)
        self._line = line[self._order]
        self._column = column[self._order]

    def _sorted(self, weights: Floats, width: int) -> tuple[Ints, Ints, Floats, int]:
        return self._line, np.minimum(self._column, 2 * width), weights[self._order], width

    def _sweep(
        self, weights: Floats, us: Ints, vs: Ints, grid: Floats | None = None, mass: bool = False
    ) -> tuple[Floats, float]:
        pairs = self._sorted(weights, int(vs.max()))
        grid = np.empty((0, 0)) if grid is None else grid
        steps = us[-1] * vs.max() + len(weights) + len(us)
        return interruptibly(surface, steps, HAZARD_METHODS.index(self._method), *pairs, us, vs, grid, mass)

    @property
    def _corner(self) -> tuple[Ints, Ints]:
        return np.array([len(self.axes[0]) - 1]), np.array([len(self.axes[1]) - 1])

    def values(self, weights: Floats, us: Ints, vs: Ints) -> Floats:
        order = np.argsort(us)
        values = np.empty(len(us))
        values[order] = self._sweep(weights, us[order], vs[order])[0]
        return values if self._method == "dabrowska" else np.where(np.abs(values) < NOISE, 0.0, values)

    def early_value(self, weights: Floats, us: Ints, vs: Ints) -> Floats:
        """Merge the pairs that are alike up to the point. That leaves so few that numba need not be started."""
        line, column, weights, width = self._sorted(weights, int(vs[0]))
        n_columns = 2 * width + 1
        totals = np.bincount(np.minimum(line, 2 * us[0]) * n_columns + column, weights)
        cells = np.flatnonzero(totals)
        merged = (cells // n_columns, cells % n_columns, totals[cells], width)
        method = HAZARD_METHODS.index(self._method)
        return interruptibly(surface, len(totals), method, *merged, us, vs, np.empty((0, 0)), False)[0]

    def influence(self, weights: Floats, us: Ints, vs: Ints) -> Floats:
        assert self._method == "dabrowska"
        order = np.argsort(us)
        influence = np.empty((len(us), len(weights)))
        pairs = self._sorted(weights, int(vs.max()))
        influence[np.ix_(order, self._order)] = interruptibly(
            log_influence, us.max() * vs.max() + influence.size, *pairs, us[order], vs[order]
        )
        return influence * self.values(weights, us, vs)[:, None]

    def grid(self, weights: Floats, threads: int = 1) -> Floats:
        grid = np.empty((len(self.axes[0]), len(self.axes[1])))
        threads = min(threads, self.cells // _CELLS_A_THREAD, len(grid))
        if threads < 2 or self._method != "dabrowska":  # in the other two, each cell waits for its neighbours
            self._sweep(weights, *self._corner, grid)
            return grid
        # The first band of rows is swept as usual. The others hold their factors until that is done.
        rows = [grid.shape[0] * k // threads for k in range(threads + 1)]
        columns = [grid.shape[1] * k // threads for k in range(threads + 1)]
        pairs = self._sorted(weights, grid.shape[1] - 1)
        corner = (np.array([rows[1] - 1]), self._corner[1])
        later = [(factors, *pairs, start, grid[start:stop]) for start, stop in pairwise(rows[1:])]
        side_by_side([(surface, DABROWSKA, *pairs, *corner, grid, False), *later], self.cells)
        side_by_side([(multiply_down, grid[rows[1] - 1 :], *span) for span in pairwise(columns)], self.cells)
        return grid

    def negative_mass(self, weights: Floats) -> float:
        return self._sweep(weights, *self._corner, mass=True)[1]
