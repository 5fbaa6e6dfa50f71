"""The Fenwick tree behind ``_dominance``."""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.numerics._compiled import compiled


@compiled
def sweep(order: Ints, key: Ints, values: Floats, position: Ints, threshold: Ints) -> Floats:
    """For each row, the sum of ``values`` over rows that lie below its threshold and precede its key in ``order``.

    All arrays are (n,), and positions are not negative.
    """
    size = position.max() + 1
    tree = np.zeros(size + 1)
    sums = np.zeros(len(order))
    entered = 0
    for row in order:
        while key[order[entered]] != key[row]:
            value = values[order[entered]]
            node = position[order[entered]] + 1
            entered += 1
            while value != 0 and node <= size:
                tree[node] += value
                node += node & -node
        total = 0.0
        node = min(threshold[row], size)
        while node > 0:
            total += tree[node]
            node &= node - 1
        sums[row] = total
    return sums
