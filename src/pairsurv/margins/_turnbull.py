"""Turnbull's nonparametric maximum likelihood estimate from intervals, and its likelihood-ratio limits.

Subject i has the weight w_i and the interval (L_i, R_i]. Let d_j be the sum of w_i / (S(L_i) - S(R_i)) over the
subjects whose intervals contain innermost interval j, divided by the total weight. Since the log likelihood is concave,
S is the maximum if and only if no d_j exceeds 1. The search alternates an EM step with a step of the iterative convex
minorant algorithm (Wellner and Zhan, 1997), until no d_j exceeds 1 + 1e-9. It warns if it does not get there.
"""

from functools import cache

import numpy as np
from scipy import optimize

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.numerics._segments import totals

_TOLERANCE = 1e-9  # of the Kuhn-Tucker conditions
_MOST_STEPS = 5_000


class Turnbull:
    """Each time lies in (lower, upper], or is ``lower`` if the two are equal. A lower end of 0 includes time 0.

    Only the m innermost intervals, from ``left`` to ``right``, can have ``mass``. Each row covers a run of them.
    ``excess`` is by how much the largest slope of the mean log likelihood in a mass exceeds 1. It is 0 at the maximum,
    and bounds the distance from it.
    """

    def __init__(self, lower: Floats, upper: Floats, weights: Floats, tolerance: float = _TOLERANCE) -> None:
        ends, rank = np.unique(np.concatenate([lower, upper]), return_inverse=True)
        # Even keys are the times themselves, and odd ones the gaps between them.
        opens = 2 * rank[: len(lower)] + ((lower < upper) & ((lower > 0) | (upper == np.inf)))
        closes = 2 * rank[len(lower) :]
        starts = np.unique(opens)
        stops = np.unique(closes)
        following = stops[np.searchsorted(stops, starts)]
        innermost = np.append(following[:-1] < starts[1:], True)
        starts = starts[innermost]
        stops = following[innermost]
        self.left = ends[starts // 2]
        self.right = ends[stops // 2]
        size = len(starts) + 1
        runs = np.searchsorted(starts, opens) * size + np.searchsorted(stops, closes, side="right")
        runs, self._run_of = np.unique(runs, return_inverse=True)
        self._from, self._to = np.divmod(runs, size)
        self.ends = ends[ends < np.inf]  # of all rows
        self._lower = lower
        self._upper = upper
        self._weights = weights
        self._shares = np.bincount(self._run_of, weights) / weights.sum()
        cumulative, self.excess = self._maximise(tolerance)
        self.converged = self.excess <= tolerance
        self.mass = np.diff(cumulative)
        self._survival = 1 - cumulative
        self._log_chances = np.log(self._chances(cumulative))[self._run_of]
        self.log_likelihood = float(weights @ self._log_chances)

    def _chances(self, cumulative: Floats) -> Floats:
        return cumulative[self._to] - cumulative[self._from]

    def _at_ends(self, values: Floats, sign: int) -> Floats:
        size = len(self.left) + 1
        return totals(self._to, values, size) + sign * totals(self._from, values, size)

    def _maximise(self, tolerance: float) -> tuple[Floats, float]:
        """Wellner and Zhan's hybrid: an EM step, and then one of the iterative convex minorant."""
        cumulative = np.linspace(0.0, 1.0, len(self.left) + 1)
        for _ in range(_MOST_STEPS):
            slopes = -np.cumsum(self._at_ends(self._shares / self._chances(cumulative), -1))[:-1]
            excess = float(slopes.max() - 1)
            if excess <= tolerance:
                break
            cumulative[1:] = np.cumsum(np.diff(cumulative) * slopes)
            cumulative = self._minorant_step(cumulative / cumulative[-1])
        return cumulative, excess

    def _minorant_step(self, cumulative: Floats) -> Floats:
        """Newton's step with a diagonal Hessian, among the curves that rise. Unlike EM it empties an interval."""
        chances = self._chances(cumulative)
        score = self._at_ends(self._shares / chances, -1)
        curvature = self._at_ends(self._shares / chances**2, 1)
        aim = cumulative.copy()
        inner = slice(1, -1)
        free = cumulative[inner] + score[inner] / curvature[inner]
        aim[inner] = np.clip(optimize.isotonic_regression(free, weights=curvature[inner]).x, 0.0, 1.0)
        # The gain is summed from the changes, since near the maximum it is below the likelihood's last digit.
        change = self._chances(aim - cumulative) / chances
        promised = score @ (aim - cumulative)
        for step in 0.5 ** np.arange(20):
            if step * change.min() > -0.999 and self._shares @ np.log1p(step * change) >= 0.1 * step * promised:
                return np.maximum.accumulate((1 - step) * cumulative + step * aim)
        return cumulative

    @property
    def times(self) -> Floats:
        """Where the curve steps: as in ``survival``, at the middle of each innermost interval."""
        return (self.left + self.right) / 2

    def survival(self, times: Floats) -> Floats:
        return self._survival[np.searchsorted(self.times, np.minimum(times, np.finfo(float).max), side="right")]

    def limit(self, time: float, cutoff: float, upper: bool) -> float:
        """The survival at ``time`` at which twice the fall of the profile log likelihood is ``cutoff``.

        A Lagrange multiplier on that survival is the weight of one more row, which is known only to end by ``time``, or
        to outlast it. So the search is over that weight.
        """
        if time < 0 or time == np.inf:
            return float(time < 0)
        ends = np.append(self._lower, time if upper else 0.0), np.append(self._upper, np.inf if upper else time)

        @cache
        def pulled(log_weight: float) -> tuple[float, float]:
            fit = Turnbull(*ends, np.append(self._weights, np.exp(log_weight)), 100 * _TOLERANCE)
            if not fit.converged:
                raise FitError(f"The search for a confidence limit at time {time:g} did not converge.")
            deviance = 2 * self._weights @ (self._log_chances - fit._log_chances[:-1])
            chance = float(np.exp(fit._log_chances[-1]))
            return np.sqrt(max(deviance, 0.0)) - np.sqrt(cutoff), chance if upper else 1 - chance

        low = high = np.log(self._weights.sum()) / 2
        while pulled(high)[0] < 0:
            if abs(pulled(high)[1] - upper) < 1e-6:  # no row stands in the way
                return float(upper)
            low = high
            high = high + 1
        while pulled(low)[0] > 0:
            low, high = low - 1, low
        return pulled(optimize.brentq(lambda x: pulled(x)[0], low, high, xtol=1e-5))[1]
