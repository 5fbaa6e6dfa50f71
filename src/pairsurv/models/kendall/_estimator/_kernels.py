"""The one sum that has no fast form. Importing this starts numba."""

from pairsurv._types import Floats, Ints
from pairsurv.numerics._compiled import compiled


@compiled
def discordant(first: Ints, second: Ints, slots: Ints, events: Floats, followed: Floats) -> float:
    """The discordant couples, each over the square of ``followed`` at its two earlier times.

    ``first`` and ``second`` (n,) are keys. ``slots`` (2, n) index ``followed``, and ``events`` (2, n) are the
    weights, with 0 for a censoring.
    """
    total = 0.0
    for i in range(len(first)):
        if events[0, i] > 0:
            row, partners = followed[slots[0, i]], 0.0
            for j in range(len(first)):
                if first[j] > first[i] and second[j] < second[i] and events[1, j] > 0:
                    partners += events[1, j] / row[slots[1, j]] ** 2
            total += events[0, i] * partners
    return total
