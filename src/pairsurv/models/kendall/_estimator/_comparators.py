"""The two older estimators that the paper compares with. ``each`` is the weight of one subject of a row.

With ties, two more rules are needed beside tau-b. In Brown's scores, the part of a Kaplan-Meier step that belongs to
other pairs tied with an event counts for neither order. Equation (9) would count a tie as a discordance, so the
probability that two pairs tie is added back.
"""

from itertools import product

import numpy as np

from pairsurv._types import Floats
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.models.kendall._estimator._pairs import Couples
from pairsurv.models.survfit2._estimator._hazards import HazardSurface
from pairsurv.models.survfit2._estimator._member import Member
from pairsurv.numerics._segments import totals

_NONE = 1e-12


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros(len(denominator)), where=denominator > 0)


class _OnMargins:
    """An estimator of tau that rests on the members' Kaplan-Meier curves."""

    def __init__(self, couples: Couples) -> None:
        self.couples = couples
        self.sets = [member.risk_sets() for member in couples.members]

    def _margins(self, weights: Floats, each: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """Return three arrays (n,) for each member.

        They are Kaplan-Meier's survival at each row's time, the row's part of the jump at its event, and the part of
        that jump which belongs to the other subjects tied with it.
        """
        margins = []
        for sets in self.sets:
            curve = KaplanMeier(sets, weights)
            survival = curve.survival
            unit = _ratio(-np.diff(survival, prepend=1.0), curve.events)[sets.exit] * sets.event
            margins.append((survival[sets.exit], unit * weights, unit * (curve.events[sets.exit] - each)))
        return margins


class Brown(_OnMargins):
    """Equations (3) to (7). The score of an earlier and a later subject is ``1 - early * late``, a factor each."""

    def tau(self, weights: Floats, each: Floats) -> float:
        first, second = self.couples.members
        ones = np.ones(len(weights))
        terms = []
        squares = []
        for member, (survival, _, tied) in zip(self.couples.members, self._margins(weights, each), strict=True):
            # The censored subject may tie with an event, and that counts for neither order.
            early = _ratio((~member.event).astype(float), survival)
            late = survival * (1 + member.event) + tied
            terms.append([(ones, ones), (-early, late)])
            later = [_later(member, weights * late**power) for power in range(3)]
            squares.append(weights @ (later[0] - 2 * early * later[1] + early**2 * later[2]))
        if min(squares) <= _NONE * weights.sum() ** 2:
            return np.nan
        total = 0.0
        for (early1, late1), (early2, late2) in product(*terms):
            same = first.sums(weights * late1 * late2, second.key, second.key, later=True, above=True)
            opposite = first.sums(weights * late1 * early2, second.key, second.key, later=True, above=False)
            total += (weights * early1) @ (early2 * same - late2 * opposite)
        return float(total / np.sqrt(squares).prod())


def _later(member: Member, values: Floats) -> Floats:
    by_key = totals(member.key, values, member.key.max() + 2)
    return by_key[::-1].cumsum()[::-1][member.key + 1]


class WangWells(_OnMargins):
    """Equation (9), on Dabrowska's surface. It counts a tie as a discordance, so ties are added back."""

    def __init__(self, couples: Couples) -> None:
        super().__init__(couples)
        self.surface = HazardSurface(self.sets[0], self.sets[1])

    def placed(self, weights: Floats) -> float:
        """The mass that the surface puts on the grid of event times."""
        u, v = (len(axis) - 1 for axis in self.surface.axes)
        corners = np.array([1, -1, -1, 1])
        return float(corners @ self.surface.values(weights, np.array([0, u, 0, u]), np.array([0, 0, v, v])))

    def tau(self, weights: Floats, each: Floats) -> float:
        tied = [jump @ others for _, jump, others in self._margins(weights, each)]
        if not all(weights @ sets.event > 0 for sets in self.sets) or max(tied) > 1 - _NONE:
            return np.nan
        grid = self.surface.grid(weights)
        mass = grid[1:, 1:] - grid[:-1, 1:]
        mass -= grid[1:, :-1]
        mass += grid[:-1, :-1]
        concordant = np.einsum("uv,uv->", grid[1:, 1:], mass)
        rows = np.flatnonzero(self.couples.double & (weights > 0))
        alike = self.couples.ties[0].alike(weights)[rows]
        u, v = (sets.exit[rows] - 1 for sets in self.sets)
        tied_twice = (np.square(mass[u, v] / alike) * weights[rows]) @ (alike - each[rows])
        return float((4 * concordant - 1 + sum(tied) - tied_twice) / np.sqrt((1 - tied[0]) * (1 - tied[1])))
