"""The couples of pairs that tau leaves out, when the pairs of a cluster share their members."""

from pairsurv._types import Ints
from pairsurv.frames._frame import Frame
from pairsurv.frames._pair import check_pairs
from pairsurv.models.kendall._estimator._pairs import Couples
from pairsurv.models.kendall._estimator._relatives import CouplesWithinClusters
from pairsurv.observations._clusters import Clusters


def relatives_among(frame: Frame, couples: Couples, rows: Ints) -> CouplesWithinClusters:
    assert frame.cluster is not None
    clusters = Clusters.of_ids(frame.cluster[rows], 0 * rows)
    check_pairs(
        clusters, "Those are the couples of pairs that tau must leave out. Sample the largest clusters' members."
    )
    return CouplesWithinClusters(couples, clusters)
