"""For every point of a plane, a sum over the points in one of its quadrants, in O(n log n)."""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.numerics._fenwick import sweep


@dataclass(frozen=True)
class Sweep:
    """n rows along one axis. ``order`` sorts them by ``key``, and rows of equal key never count for each other."""

    key: Ints
    order: Ints

    def sums(self, values: Floats, position: Ints, threshold: Ints, *, later: bool, above: bool) -> Floats:
        """For each row, the sum of ``values`` over the rows that are strictly later (or else earlier) than it,
        and whose ``position`` is strictly above (or else below) its ``threshold``."""
        if above:
            top = position.max()
            position = top - position
            threshold = top - threshold
        order = np.ascontiguousarray(self.order[::-1]) if later else self.order
        return sweep.run(3 * len(order), order, self.key, np.array(values, dtype=float), position, threshold)


def sums_beyond(rows: tuple[Ints, Ints], values: Floats, points: tuple[Ints, Ints]) -> Floats:
    """For each of m points, the sum of ``values`` over the rows that exceed it in both coordinates."""
    # The points join the rows, with no value.
    key, position = np.concatenate([points, rows], axis=1)
    padded = np.concatenate([np.zeros(len(points[0])), values])
    sums = Sweep(key, np.argsort(key)).sums(padded, position, position, later=True, above=True)
    return sums[: len(points[0])]
