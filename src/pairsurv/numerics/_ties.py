"""Times that differ by rounding error are the same time."""

import numpy as np

from pairsurv._types import Floats

TOLERANCE = float(np.sqrt(np.finfo(float).eps))

# A time this many times the median, such as 999999999 for "never", says nothing of the others' precision.
_EXTREME = 1000
# Times below this may be what rounding has left of 0.
_NEARLY_ZERO = 1e-13


def rounding_gap(distinct: Floats) -> float:
    """The largest difference that counts as rounding error among these distinct times."""
    positive = distinct[distinct > _NEARLY_ZERO]
    if len(positive):
        middle = (len(positive) - 1) // 2
        median = np.partition(positive, middle)[middle]
        distinct = distinct[distinct / _EXTREME <= median]
    size = float(distinct.mean())
    # survival's rule is never finer than TOLERANCE itself, which would merge real times in a tiny unit.
    return TOLERANCE * (max(size, 1.0) if size > 1e-3 else size)


def merge_near_ties(times: Floats) -> Floats:
    """A copy in which each run of nearly equal times takes its smallest, as with ``survival``'s ``timefix``."""
    distinct = np.unique(times)
    tied = np.diff(distinct) <= rounding_gap(distinct)
    merged = times + 0.0  # also turns -0.0 into 0.0
    if tied.any():
        moving = np.flatnonzero(tied) + 1
        run_start = np.maximum.accumulate(np.where(np.diff(moving, prepend=-1) > 1, moving - 1, 0))
        # Few times move, and a table of their last bits rules out most rows without a search.
        movers = distinct[moving]
        mask = (1 << len(times).bit_length()) - 1
        possible = np.zeros(mask + 1, dtype=bool)
        possible[(movers + 0.0).view(np.int64) & mask] = True
        rows = np.flatnonzero(possible[merged.view(np.int64) & mask])
        which = np.minimum(np.searchsorted(movers, merged[rows]), len(moving) - 1)
        moves = movers[which] == merged[rows]
        merged[rows[moves]] = distinct[run_start][which[moves]]
    return merged


def snap(points: Floats, times: Floats) -> Floats:
    """Move each point that is within rounding error of one of ``times`` onto it."""
    distinct = np.unique(times)
    gap = rounding_gap(distinct)
    candidate = distinct[np.minimum(np.searchsorted(distinct, points - gap), len(distinct) - 1)]
    return np.where(np.abs(candidate - points) <= gap, candidate, points)
