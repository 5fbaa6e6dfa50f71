"""A copula model's likelihood as a list of signed terms: what was seen, less what the selection implies."""

from dataclasses import dataclass, replace

import numpy as np

from pairsurv._types import Bools, Ints
from pairsurv.observations._clusters import Clusters, Pairs


@dataclass(frozen=True)
class SignedTerm:
    """The log of the copula's mass for each of m pairs, or for the whole clusters that they stand for.

    A member that is ``observed`` has its own outcome. Any other is censored at its entry.
    """

    pairs: Pairs  # the sign is in their shares
    index: Ints  # (m,): the place of each among the model's pairs
    observed: Bools  # (N,)
    row: Ints | None = None  # (N,): the row that stands for each member, if that is not always its last

    def standing(self, rows: Ints) -> Ints:
        """The rows that stand in this term for the members with these last rows, or -1 for an absent one."""
        return rows if self.row is None else np.where(rows < 0, -1, self.row[rows])


def signed_terms(
    clusters: Clusters, pairs: Pairs, whole: bool, entered: Bools, probands: Bools | None
) -> list[SignedTerm]:
    """``entered`` (N,) marks the members who entered late, and ``probands`` those through whom a cluster was found.

    A cluster is in the sample because its members outlasted their entries, and because its proband had the outcome that
    it had. So the likelihood is divided by the chance of just that.
    """
    is_last = clusters.member >= 0
    seen = SignedTerm(pairs, np.arange(len(pairs)), is_last)
    observed = np.zeros(len(is_last), dtype=bool) if probands is None else probands
    matters = entered | observed
    if whole:
        index = np.flatnonzero(np.bincount(clusters.of_row[matters], minlength=len(clusters)))
    else:
        index = np.flatnonzero(pairs.of(matters).any(axis=0))
    if not len(index):
        return [seen]
    selected = pairs.take(index)
    row = None
    if clusters.switches is not None:
        row = np.where(observed, np.arange(len(observed)), clusters.switches.first)
    return [seen, SignedTerm(replace(selected, share=-selected.share), index, observed, row)]
