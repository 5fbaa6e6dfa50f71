"""Finds follow-up that ``Surv(start, stop, status)`` writes in pieces, in a fit whose rows must each be a member."""

import numpy as np

from pairsurv._errors import DataError
from pairsurv._types import Ints
from pairsurv.observations._observations import Observations

_FEWEST_JOINS = 5
_TIMES_CHANCE = 4
_BEYOND_DOUBT = 4.4  # a normal deviate


def refuse_split_follow_up(seen: Observations, cluster: Ints) -> None:
    """Raise an error if rows start just where others of their cluster stop, far more often than by chance.

    A *cell* is a cluster at one of the times at which any row enters. Only the rows that stop at such a time matter.
    """
    if seen.entry is None or not seen.entry.any():
        return
    late = seen.entry > 0
    starts, start = np.unique(seen.entry[late], return_inverse=True)
    stop = np.minimum(np.searchsorted(starts, seen.time), len(starts) - 1)
    stops_there = (starts[stop] == seen.time) & (seen.time > seen.entry)
    if np.count_nonzero(stops_there) < _FEWEST_JOINS:
        return
    width = len(starts) + 1  # with an empty cell between clusters
    cells, n_entering = np.unique(cluster[late] * width + start, return_counts=True)
    exits = cluster * width + stop
    every = np.sort(exits[stops_there])
    n_leaving = _count(every, cells)

    # Coarse times meet by chance, but then as often in a neighbouring cell, or in the next cluster.
    chance = max(np.count_nonzero(_count(every, cells + shift)) for shift in (-1, 1, width))
    stands_out = np.count_nonzero(n_leaving) >= _FEWEST_JOINS + _TIMES_CHANCE * chance
    # That misses rows that were all cut at the same times. At such a time most clusters lose as many as they gain.
    n_censored = _count(np.sort(exits[stops_there & ~seen.event]), cells)
    n_cells = np.bincount(cells % width)
    n_balanced = np.bincount(cells % width, (n_entering == n_censored) | (n_entering == n_leaving))
    is_cut = n_balanced - n_cells / 2 > _BEYOND_DOUBT * np.sqrt(n_cells) / 2
    if stands_out or is_cut.any():
        raise DataError(
            f"In {len(np.unique(cells[n_leaving > 0] // width)):,} clusters one row starts where another stops, as "
            "when one subject's follow-up is split. Here each row is a different member, with one time from the "
            "common origin. To survcopula(), pass the column that names each member as id=. For the other calls, join "
            "each member's rows into one, from its first start to its last stop."
        )


def _count(ordered: Ints, values: Ints) -> Ints:
    """How often each of the values occurs in an ordered array."""
    return np.searchsorted(ordered, values, side="right") - np.searchsorted(ordered, values)
