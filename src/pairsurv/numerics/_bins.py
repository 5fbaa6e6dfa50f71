"""Groups the event times of one axis, for large samples."""

import numpy as np

from pairsurv._types import Bools, Floats


def bin_events(
    time: Floats, event: Bools, entry: Floats | None, counts: Floats, bins: int, breaks: Floats
) -> tuple[Floats, Floats | None]:
    """Return the times and entry times (n,), with each event moved to the median event of its quantile bin.

    Censorings and entries stay where they are. So a pair counts in a bin if it is at risk in its middle, and the
    errors of the two sides cancel. No bin straddles one of ``breaks``.
    """
    distinct, position = np.unique(time[event], return_inverse=True)
    if len(distinct) <= bins:
        return time, entry
    through = np.cumsum(np.bincount(position, counts[event]))
    before = np.concatenate([[0.0], through[:-1]])
    label = np.floor(before * bins / through[-1]) + np.searchsorted(breaks, distinct, side="right")
    opens = np.diff(label, prepend=-1) > 0
    edges = np.append(before[opens], through[-1])
    medians = distinct[np.searchsorted(through, (edges[:-1] + edges[1:]) / 2)]
    moved = time.copy()
    moved[event] = medians[np.cumsum(opens) - 1][position]
    if entry is None:
        return moved, None
    # A pair that enters late in the bin of its own event is still at risk for it.
    return moved, np.where(event, np.minimum(entry, np.nextafter(moved, -np.inf)), entry)
