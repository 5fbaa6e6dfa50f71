"""Whether the pairs of a cluster share their members, as those of ``pair(all_pairs=True)`` do."""

import numpy as np

from pairsurv.frames._frame import Frame
from pairsurv.observations._observations import Observations


def members_recur(frame: Frame, first: Observations, second: Observations) -> bool:
    """Whether any member is in several pairs.

    A table of pairs does not say so, but its times do: they repeat within clusters more than ties can explain.
    """
    if frame.source.pairs is not None:
        return frame.source.pairs.shares_members
    if frame.cluster is None:
        return False
    sizes = np.bincount(frame.cluster)
    if sizes.max() < 2:
        return False
    both = first.followed_by(second)
    cluster = np.tile(frame.cluster, 2)
    chosen = both.event & (sizes[cluster] > 1)
    times, rank = np.unique(both.time[chosen], return_inverse=True)
    cells, counts = np.unique(cluster[chosen] * len(times) + rank, return_counts=True)
    if not len(cells):
        return False
    # Among all pairs of k members, each member stands in k - 1.
    partners = (np.sqrt(1 + 8 * sizes) - 1) / 2
    whole = (partners % 1 == 0).all() and (counts % partners[cells // len(times)] == 0).all()
    return bool(whole or (np.mean(counts > 1) > 0.5 and len(times) > 0.5 * len(cells) > 10))
