"""Times that differ by rounding error are the same time."""

import numpy as np

from pairsurv._types import Floats

TOLERANCE = float(np.sqrt(np.finfo(float).eps))


def _gap(distinct: Floats) -> float:
    """The largest difference that counts as rounding error among these distinct times."""
    size = float(distinct.mean())
    # survival's rule is never finer than TOLERANCE itself, which would merge real times in a tiny unit.
    return TOLERANCE * (max(size, 1.0) if size > 1e-3 else size)


def merge_near_ties(times: Floats) -> Floats:
    """A copy in which each run of nearly equal times takes its smallest, as with ``survival``'s ``timefix``."""
    distinct = np.unique(times)
    tied = np.diff(distinct) <= _gap(distinct)
    if not tied.any():
        return times + 0.0  # also turns -0.0 into 0.0
    starts = np.concatenate([[True], ~tied])
    order = np.argsort(times)
    ordered = times[order]
    rank = np.cumsum(np.concatenate([[False], ordered[1:] != ordered[:-1]]))
    merged = np.empty_like(times)
    merged[order] = distinct[starts][np.cumsum(starts) - 1][rank]
    return merged


def snap(points: Floats, times: Floats) -> Floats:
    """Move each point that is within rounding error of one of ``times`` onto it."""
    distinct = np.unique(times)
    gap = _gap(distinct)
    candidate = distinct[np.minimum(np.searchsorted(distinct, points - gap), len(distinct) - 1)]
    return np.where(np.abs(candidate - points) <= gap, candidate, points)
