"""The inverse probability that a couple can be ordered, under each scheme of censoring."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.models.kendall._estimator._pairs import Couples, CoupleSum
from pairsurv.models.kendall._estimator._relatives import Between
from pairsurv.models.survfit2._estimator._member import CommonCensoring
from pairsurv.numerics._segments import totals


@dataclass(frozen=True)
class Weighting:
    """A scheme under given weights. ``factor`` and ``split`` are as in ``Couples.led``."""

    factor: Floats
    split: Floats | None
    discordant: CoupleSum
    between: Between
    # From a derivative (2, n) in the members' log factors to that in the weights.
    carry: Callable[[Floats], Floats | float] = lambda through: 0.0


def _inverse_square(followed: Floats) -> Floats:
    """Only a row of weight 0 can lie where nobody is followed."""
    return np.divide(1.0, np.square(followed), out=np.zeros(len(followed)), where=followed > 0)


def _through_curve(curve: KaplanMeier, slots: Ints, through: Floats) -> Floats:
    return 2 * curve.influence(slots, through[..., None, :])[0]


class Unweighted:
    """Oakes's choice: every orderable couple counts once."""

    def __init__(self, couples: Couples) -> None:
        self.couples = couples

    def weigh(self, weights: Floats, gradient: bool) -> Weighting:
        ones = np.ones(len(weights))
        split = np.zeros((2, 1)) if gradient else None
        return Weighting(
            ones,
            split,
            self.couples.crossed(weights, (ones, ones), gradient),
            lambda i, j: (ones[i], lambda terms: (0.0, 0.0)),
        )


class Independent(Unweighted):
    """Equation (14). A member that is never censored has a factor of 1, which gives (15)."""

    def __init__(self, couples: Couples) -> None:
        super().__init__(couples)
        self.sets = [member.risk_sets(censoring=True) for member in couples.members]

    def _margins(self, weights: Floats) -> tuple[Floats, Floats, Callable[[Floats], Floats | float]]:
        """Each member's factor, and ``Weighting.carry`` for the two."""
        curves = [KaplanMeier(sets, weights) for sets in self.sets]
        first = _inverse_square(curves[0].survival)[self.sets[0].exit]
        second = _inverse_square(curves[1].survival)[self.sets[1].exit]

        def carry(through: Floats) -> Floats | float:
            return sum(_through_curve(c, c.risk_sets.exit, part) for c, part in zip(curves, through, strict=True))

        return first, second, carry

    def weigh(self, weights: Floats, gradient: bool) -> Weighting:
        first, second, carry = self._margins(weights)
        discordant = self.couples.crossed(weights, (first, second), gradient)

        def between(i: Ints, j: Ints) -> tuple[Floats, Callable[[Floats], tuple[float, Floats]]]:
            return first[i] * second[j], lambda terms: (0.0, np.array([totals(x, terms, len(weights)) for x in (i, j)]))

        return Weighting(first * second, np.ones((2, 1)) if gradient else None, discordant, between, carry)


class Univariate(Unweighted):
    """The factor is that of the later of the two earlier times, so discordant couples are split by which it is."""

    def __init__(self, couples: Couples) -> None:
        super().__init__(couples)
        common = CommonCensoring(*couples.members)
        first, second = couples.members
        self.sets = common.risk_sets
        self.slots = np.array(common.before)
        # For each slot, how many keys of a member lie in it or before it.
        up_to = [
            np.bincount(member.by_key(slots), minlength=len(self.sets)).cumsum()
            for member, slots in zip((first, second), self.slots, strict=True)
        ]
        self.caps = up_to[1][self.slots[0]], np.concatenate([[0], up_to[0]])[self.slots[1]]

    def weigh(self, weights: Floats, gradient: bool) -> Weighting:
        curve = KaplanMeier(self.sets, weights)
        ones = np.ones(len(weights))
        first, second = _inverse_square(curve.survival)[self.slots]
        discordant = self.couples.crossed(weights, (first, ones), gradient, 0, self.caps[0])
        discordant += self.couples.crossed(weights, (ones, second), gradient, 1, self.caps[1])
        by_first = self.slots[0] >= self.slots[1]
        split = np.array([by_first, ~by_first], dtype=float) if gradient else None
        factor = np.where(by_first, first, second)

        def between(i: Ints, j: Ints) -> tuple[Floats, Callable[[Floats], tuple[float, Floats]]]:
            later = self.slots[0, i] >= self.slots[1, j]

            def through(terms: Floats) -> tuple[float, Floats]:
                in_first = totals(i, terms * later, len(weights))
                in_second = totals(j, terms * ~later, len(weights))
                return 0.0, np.array([in_first, in_second])

            return np.where(later, first[i], second[j]), through

        return Weighting(factor, split, discordant, between, lambda through: _through_curve(curve, self.slots, through))
