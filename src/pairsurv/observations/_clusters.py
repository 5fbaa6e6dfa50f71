"""Which of the margins' rows belong together. The N rows are numbered through the margins in turn.

A member is known by its last row, which as a rule is its only one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._ordering import stable_order
from pairsurv.numerics._segments import totals


@dataclass(frozen=True)
class Pairs:
    """m pairs. In a likelihood, each counts as its cluster's weight times its ``share``."""

    rows: Ints  # (2, m); -1 for the absent partner of a lone member
    cluster: Ints
    share: Floats

    def __len__(self) -> int:
        return len(self.cluster)

    @property
    def complete(self) -> Bools:
        """The pairs that have both members, and so say something of the dependence."""
        return self.rows[1] >= 0

    def take(self, which: Ints | slice) -> "Pairs":
        return Pairs(self.rows[:, which], self.cluster[which], self.share[which])

    def of(self, values: np.ndarray) -> np.ndarray:
        """From (N,) to (2, m), with 0 for an absent member."""
        taken = values.take(self.rows)
        taken[1, self.rows[1] < 0] = 0
        return taken


@dataclass(frozen=True)
class Switches:
    """The s times at which a member goes on in another row, whose covariates may differ. They are in order of member.

    A member's cumulative hazard is that of its last row, plus, for each of its switches, the cumulative hazard then
    under the earlier row's covariates less that under the later row's.
    """

    time: Floats  # (s,)
    earlier: Ints  # (s,) rows
    later: Ints  # (s,)
    last: Ints  # (s,) the member's last row
    first: Ints  # (N,) for every row, the first of its member


@dataclass(frozen=True)
class Clusters:
    """The n clusters, numbered without gaps. With two margins, each cluster has one row in each."""

    of_row: Ints  # (N,)
    member: Ints  # (N,): each member's place in its cluster, from 0; -1 in a row that is not a member's last
    n_margins: int
    switches: Switches | None = None  # only with one margin
    row_factors: Floats | None = None  # (N,): each row's weight over that of its cluster, if they differ

    @classmethod
    def of_pairs(cls, n: int, n_margins: int) -> "Clusters":
        """All first members, and then all second members."""
        return cls(np.tile(np.arange(n), 2), np.repeat(np.arange(2, dtype=np.int8), n), n_margins)

    @classmethod
    def of_ids(cls, codes: Ints, rank: Ints, switches: Switches | None = None) -> "Clusters":
        """With one margin. Clusters are numbered as they first appear, and members by ``rank`` and then by row."""
        row = np.arange(len(codes))
        earliest = np.full(codes.max() + 1, len(codes))
        np.minimum.at(earliest, codes, row)
        of_row = (np.cumsum(earliest[codes] == row) - 1)[earliest[codes]]
        last = row if switches is None else np.delete(row, switches.earlier)
        order = last[stable_order(of_row[last] * (rank.max() + 1) + rank[last])]
        sizes = np.bincount(of_row[last])
        member = np.full(len(row), -1)
        member[order] = np.arange(len(last)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return cls(of_row, member, 1, switches)

    @property
    def last_rows(self) -> Ints:
        return np.flatnonzero(self.member >= 0)

    @cached_property
    def sizes(self) -> Ints:
        """The numbers of members."""
        return np.bincount(self.of_row if self.switches is None else self.of_row[self.last_rows])

    def sums(self, values: np.ndarray) -> Floats:
        """From (N,) to (n,): the sum over each cluster's members."""
        if self.n_margins == 2:
            return np.add(values[self.span(0)], values[self.span(1)], dtype=float)
        last = slice(None) if self.switches is None else self.last_rows
        return totals(self.of_row[last], values[last], len(self))

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def complete(self) -> Bools:
        """The clusters with two members or more."""
        return self.sizes > 1

    @property
    def margin_of(self) -> tuple[int, int]:
        """The margin of the first member, and that of the others."""
        return 0, self.n_margins - 1

    def span(self, margin: int) -> slice:
        size = len(self.of_row) // self.n_margins
        return slice(margin * size, (margin + 1) * size)

    @property
    def leading(self) -> Pairs:
        """The first two members of each cluster."""
        if self.n_margins == 2:
            rows = np.arange(len(self.of_row)).reshape(2, -1)
        else:
            rows = np.full((2, len(self)), -1)
            early = np.flatnonzero((self.member >= 0) & (self.member < 2))
            rows[self.member[early], self.of_row[early]] = early
        return Pairs(rows, np.arange(len(self)), np.broadcast_to(1.0, len(self)))

    @cached_property
    def largest(self) -> int:
        return int(self.sizes.max())

    def in_order(self, chosen: Bools) -> tuple[Ints, Ints]:
        """The members of the chosen clusters, cluster by cluster; and the bounds between those."""
        ends = np.cumsum(self.sizes * chosen)
        rows = np.flatnonzero(chosen[self.of_row] & (self.member >= 0))
        order = np.empty(len(rows), dtype=np.intp)
        order[(ends - self.sizes)[self.of_row[rows]] + self.member[rows]] = rows
        return order, np.append(0, ends[chosen])

    @property
    def n_pairs(self) -> int:
        return int(self.sizes @ (self.sizes - 1)) // 2

    @property
    def shares(self) -> Floats:
        """The share of each pair of a cluster, so that every member counts once, however many partners it has."""
        return 1 / np.maximum(self.sizes - 1, 1)

    def pairs(self) -> Pairs:
        """Every two members of each cluster, and each lone member."""
        if self.largest <= 2:
            return self.leading
        order = self.in_order(np.ones(len(self), dtype=bool))[0]
        sizes = self.sizes[self.of_row[order]]
        partners = np.where(sizes > 1, sizes - 1 - self.member[order], 1)
        first = np.repeat(np.arange(len(order)), partners)
        second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
        rows = np.array([order[first], np.where(sizes[first] > 1, order.take(second, mode="clip"), -1)])
        cluster = self.of_row[rows[0]]
        return Pairs(rows, cluster, self.shares[cluster])

    def folded(self, values: Floats) -> Pairs:
        """A pair for each member: its cluster's kth smallest value with the kth largest, whatever the rows' order."""
        last = self.last_rows
        order = last[np.lexsort((values[last], self.of_row[last]))]
        cluster = self.of_row[order]
        opposite = (2 * np.cumsum(self.sizes) - self.sizes - 1)[cluster] - np.arange(len(order))
        return Pairs(np.array([order, order[opposite]]), cluster, np.ones(len(order)))

    def row_weights(self, margin: int, weights: Floats) -> Floats:
        """From the weights (n,) of the clusters to those of a margin's rows."""
        of_rows = weights.take(self.of_row[self.span(margin)])
        return of_rows if self.row_factors is None else of_rows * self.row_factors

    def totals(self, margin: int, influence: Floats) -> Floats:
        """From (k, rows of the margin) to (k, n): a cluster's weight scales those of all its rows."""
        if self.n_margins == 2:
            return influence
        return totals(self.of_row, influence if self.row_factors is None else influence * self.row_factors, len(self))

    def together(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """From an array over each margin's rows to one over all."""
        return values[0] if self.n_margins == 1 else np.concatenate(values, axis=-1)
