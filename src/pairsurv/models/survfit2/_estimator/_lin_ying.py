"""Lin and Ying's surface: the share seen beyond a point, over the chance of being followed so far.

The influence on the estimate S has two parts. The first is the pair's own term of the sum, less S, over the total
weight. The second is S times the pair's influence on the cumulative hazard of censoring.
"""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.models.survfit2._estimator._kernels import counted_negative_mass
from pairsurv.models.survfit2._estimator._member import CommonCensoring, Member
from pairsurv.models.survfit2._estimator._steps import Steps
from pairsurv.numerics._compiled import interruptibly
from pairsurv.numerics._dominance import sums_beyond
from pairsurv.numerics._ties import snap


class LinYing(Steps):
    """Lin and Ying's surface. It steps at the censoring times too, and needs no sweep for single points."""

    def __init__(self, first: Member, second: Member) -> None:
        self._members = (first, second)
        common = CommonCensoring(first, second)
        self._sets = common.risk_sets
        axes = []
        self._positions = []
        for member in self._members:
            time = snap(member.time, common.times) if len(common.times) else member.time
            time = np.where(member.event, time, self._sets.times[self._sets.exit])
            axes.append(np.unique(np.concatenate([self._sets.times, time])))
            self._positions.append(np.searchsorted(axes[-1], time))
        self.axes = axes[0], axes[1]
        self._slots = [np.searchsorted(common.times, axis, side="right") for axis in self.axes]

    def _followed(self, weights: Floats) -> tuple[KaplanMeier, list[Ints], list[Ints]]:
        """The censoring's curve, its slot at each step of the axes, and the pairs' positions on them.

        Where follow-up ends in a censoring the estimate would be 0/0. It keeps its last value, as Kaplan-Meier's
        does: those last censorings are put beyond every time.
        """
        curve = KaplanMeier(self._sets, weights)
        last = int(np.isfinite(curve.minus_log_survival).sum()) - 1
        positions = [
            np.where(~member.event & (self._sets.exit > last), len(axis), position)
            for member, axis, position in zip(self._members, self.axes, self._positions, strict=True)
        ]
        return curve, [np.minimum(slots, last) for slots in self._slots], positions

    def values(self, weights: Floats, us: Ints, vs: Ints) -> Floats:
        curve, slots, (first, second) = self._followed(weights)
        beyond = sums_beyond((first, second), weights / weights.sum(), (us, vs))
        return beyond * np.exp(curve.hazard(np.maximum(slots[0][us], slots[1][vs])))

    def early_value(self, weights: Floats, us: Ints, vs: Ints) -> Floats:
        curve, slots, (first, second) = self._followed(weights)
        beyond = weights @ ((first > us[0]) & (second > vs[0])) / weights.sum()
        return beyond * np.exp(curve.hazard(np.maximum(slots[0][us], slots[1][vs])))

    def influence(self, weights: Floats, us: Ints, vs: Ints) -> Floats:
        curve, slots, (first, second) = self._followed(weights)
        slot = np.maximum(slots[0][us], slots[1][vs])
        counted = ((first > us[:, None]) & (second > vs[:, None])) * np.exp(curve.hazard(slot))[:, None]
        values = counted @ weights / weights.sum()
        return (counted - values[:, None]) / weights.sum() + curve.influence(slot, np.diag(values))

    def grid(self, weights: Floats, threads: int = 1) -> Floats:
        curve, slots, (first, second) = self._followed(weights)
        grid = np.zeros((len(self.axes[0]), len(self.axes[1])))
        np.add.at(grid, (first - 1, second - 1), weights / weights.sum())
        backwards = grid[::-1, ::-1]
        backwards.cumsum(axis=0, out=backwards).cumsum(axis=1, out=backwards)
        first_factor = np.exp(curve.hazard(slots[0]))
        second_factor = np.exp(curve.hazard(slots[1]))
        for row, factor in zip(grid, first_factor, strict=True):
            row *= np.maximum(factor, second_factor)
        return grid

    def negative_mass(self, weights: Floats) -> float:
        curve, slots, (first, second) = self._followed(weights)
        order = np.argsort(first)
        factors = [np.exp(curve.hazard(slot)) for slot in slots]
        shares = weights[order] / weights.sum()
        steps = self.cells + len(weights)
        return interruptibly(counted_negative_mass, steps, first[order], second[order], shares, *factors)
