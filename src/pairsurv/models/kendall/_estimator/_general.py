"""Equation (16): weights from Dabrowska's surface of the two censoring times, in O(n log n)."""

from collections.abc import Callable

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.margins._joint_censoring import CensoringDependence, cell_axis
from pairsurv.models.kendall._estimator._pairs import Couples, CoupleSum
from pairsurv.models.kendall._estimator._schemes import Independent, Weighting
from pairsurv.numerics._segments import from_here_on, table_totals, totals


def _before(table: Floats, axis: int) -> Floats:
    return table.cumsum(axis=axis) - table


def _after(table: Floats, axis: int) -> Floats:
    return from_here_on(table, axis) - table


class General(Independent):
    """Weights for censoring times that may depend on each other. ``copies`` (n,) fix the cells for all weights."""

    def __init__(self, couples: Couples, copies: Floats, exact: bool) -> None:
        super().__init__(couples)
        self.cells, self.lines = np.array([cell_axis(sets, copies, exact) for sets in self.sets]).swapaxes(0, 1)
        u, v = self.cells
        key = couples.members[0].key
        self.shape = (int(self.lines[0].max() + 3) // 2, int(self.lines[1].max() + 3) // 2)
        # A later row that precedes one in the first order shares its u; an earlier one that follows it in the
        # second shares its v.
        self._by_cell = u * self.shape[1] + v
        self._by_column = np.unique(v * len(key) + key, return_inverse=True)[1]

    def weigh(self, weights: Floats, gradient: bool) -> Weighting:
        first, second = self.couples.members
        u, v = self.cells
        by_cell = self._by_cell
        by_column = self._by_column
        one, other, carry_margins = self._margins(weights)
        joint = CensoringDependence(self.lines, self.shape, weights, 2)
        cell_factor = joint.factor[u, v]
        factor = one * other
        one = one * first.event
        other = other * second.event

        # A discordant couple reads the table at the u of the subject that is earlier in the first member, and at the
        # v of its partner. That is the former's own cell, or else the latter's, or a cell that neither is in.
        partners = _after(table_totals(u, v, weights * other, self.shape), 0) * joint.factor
        at_leader = one * cell_factor * second.sums(weights * other, by_column, by_column, later=False, above=True)
        at_partner = first.sums(weights * other * cell_factor, by_cell, by_cell * first.event, later=True, above=False)
        as_one = at_leader + one * (at_partner + _before(partners, 1)[u, v])

        def between(i: Ints, j: Ints) -> tuple[Floats, Callable[[Floats], tuple[Floats, Floats]]]:
            def more(terms: Floats) -> tuple[Floats, Floats]:
                through = [totals(i, terms, len(weights)), totals(j, terms, len(weights)), np.zeros(len(weights))]
                return joint.carry(table_totals(u[i], v[j], terms, self.shape)), np.array(through)

            return one[i] * other[j] * joint.factor[u[i], v[j]], more

        if not gradient:
            return Weighting(factor * cell_factor, None, CoupleSum(float(weights @ as_one)), between)

        leaders = _after(table_totals(u, v, weights * one, self.shape), 1)
        led_at_partner = other * cell_factor * first.sums(weights * one, by_cell, by_cell, later=False, above=True)
        led_at_leader = second.sums(
            weights * one * cell_factor, by_column, by_column * second.event, later=True, above=False
        )
        as_other = led_at_partner + other * (led_at_leader + _before(leaders * joint.factor, 0)[u, v])
        through = weights * np.array([as_one, as_other, at_leader + led_at_partner])
        discordant = CoupleSum(float(weights @ as_one), as_one + as_other + joint.carry(leaders * partners), through)

        def carry(through: Floats) -> Floats:
            return carry_margins(through[:2]) + joint.carry(table_totals(u, v, through[2], self.shape))

        return Weighting(factor * cell_factor, np.ones((3, 1)), discordant, between, carry)
