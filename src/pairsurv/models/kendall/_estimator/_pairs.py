"""Weighted sums over the couples of subjects that the data can order, in O(n log n).

A couple is orderable if, in each member, the earlier of its two times is an event. It then counts as the product of
its case weights and a factor that depends on those two earlier times.

Each total is a weighted count of the points that lie in a quadrant, so a Fenwick tree gives all of them in O(n log n)
time. Under univariate censoring, the discordant couples are first divided by which of those two times is the later.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.models.survfit2._estimator._member import Member
from pairsurv.numerics._segments import Segments, totals


@dataclass(frozen=True)
class CoupleSum:
    """A sum over couples. ``direct`` is its derivative in each weight with the factors held fixed, and ``through``
    (2, n) that in the log of each row's factor for the first and the second member. Both are 0 unless asked for."""

    value: float
    direct: Floats | float = 0.0
    through: Floats | float = 0.0

    def __add__(self, other: "CoupleSum") -> "CoupleSum":
        return CoupleSum(self.value + other.value, self.direct + other.direct, self.through + other.through)


class Ties:
    """The rows whose event in one member is tied with another's, in cells of equal outcome in the other member."""

    def __init__(self, tied: Member, other: Member) -> None:
        self.rows = np.flatnonzero(tied.event & (np.bincount(tied.key)[tied.key] > 1))
        span = len(other.key)
        cells, self.cell = np.unique(tied.key[self.rows] * span + other.key[self.rows], return_inverse=True)
        self._size = len(cells)
        self._times = Segments(np.append(np.flatnonzero(np.diff(cells // span, prepend=-1)), len(cells)))

    def beside(self, values: Floats, later: bool) -> Floats:
        """For each row, the sum over those tied with it that are later, or else earlier, in the other member."""
        sums = np.zeros(len(values))
        in_cell = totals(self.cell, values[self.rows], self._size)
        sums[self.rows] = (self._times.cumsum(in_cell, reverse=later) - in_cell)[self.cell]
        return sums

    def alike(self, values: Floats) -> Floats:
        """For each row, the sum over its cell, itself included."""
        sums = values.copy()
        sums[self.rows] = totals(self.cell, values[self.rows], self._size)[self.cell]
        return sums


class Couples:
    """All couples that can be formed of n pairs. The pairs are sorted once, and the couples are never listed."""

    def __init__(self, first: Member, second: Member) -> None:
        self.members = (first, second)
        self.double = first.event & second.event

    @cached_property
    def ties(self) -> tuple[Ties, Ties]:
        return Ties(*self.members), Ties(*self.members[::-1])

    def led(self, weights: Floats, each: Floats, factor: Floats, split: Floats | None) -> list[CoupleSum]:
        """The couples in which one subject has both earlier times: concordant, tied in the first member only, in
        the second only, and in both. They take that subject's ``factor``.

        ``each`` is the weight of one subject of a row. ``split`` (2, n) is the derivative of the log factor in
        those of the members, or None for no derivatives.
        """
        first, second = self.members
        factor = factor * self.double
        leading = weights * factor
        # A threshold past every key spares the rows that cannot lead their search.
        threshold = np.where(self.double, second.key, len(weights))
        followers = [first.sums(weights, second.key, threshold, later=True, above=True)]
        followers += [ties.beside(weights, later=True) for ties in self.ties]
        followers.append((self.ties[0].alike(weights) - each) / 2)
        if split is None:
            return [CoupleSum(float(leading @ led)) for led in followers]
        leaders = [first.sums(leading, second.key, second.key, later=False, above=False)]
        leaders += [ties.beside(leading, later=False) for ties in self.ties]
        leaders.append(factor * followers[-1])
        return [
            CoupleSum(float(leading @ led), factor * led + led_by, split * (leading * led))
            for led, led_by in zip(followers, leaders, strict=True)
        ]

    def crossed(
        self, weights: Floats, factors: tuple[Floats, Floats], gradient: bool, lead: int = 0, cap: Ints | None = None
    ) -> CoupleSum:
        """The discordant couples, each with the product of ``factors`` at its two earlier times.

        With ``cap``, only those in which the other member's earlier key is below the cap of the subject that is
        earlier in member ``lead``; the other member's factor is then taken to be constant.
        """
        one = self.members[lead]
        other = self.members[1 - lead]
        lead_factor = factors[lead] * one.event
        other_factor = factors[1 - lead] * other.event
        threshold = (other.key if cap is None else np.minimum(other.key, cap)) * one.event
        as_one = lead_factor * one.sums(weights * other_factor, other.key, threshold, later=True, above=False)
        if not gradient:
            return CoupleSum(float(weights @ as_one))
        as_other = other_factor * one.sums(weights * lead_factor, threshold, other.key, later=False, above=True)
        through = np.zeros((2, len(weights)))
        through[lead] = weights * as_one
        if cap is None:
            through[1 - lead] = weights * as_other
        return CoupleSum(float(weights @ as_one), as_one + as_other, through)
