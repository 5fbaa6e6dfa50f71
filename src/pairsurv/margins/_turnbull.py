"""Turnbull's nonparametric maximum likelihood estimate from intervals, and its likelihood-ratio limits.

Subject i has the weight w_i and the interval (L_i, R_i]. Let d_j be the sum of w_i / (S(L_i) - S(R_i)) over the
subjects whose intervals contain innermost interval j, divided by the total weight. Since the log likelihood is concave,
S is the maximum if and only if no d_j exceeds 1. The search alternates an EM step with a step of the iterative convex
minorant algorithm (Wellner and Zhan, 1997), until no d_j exceeds 1 + 1e-9. It warns if it does not get there.
"""

import numpy as np
from scipy import optimize

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.numerics._segments import totals

_TOLERANCE = 1e-9  # of the Kuhn-Tucker conditions
_MOST_STEPS = 5_000
_STEP_LENGTHS = [0.5**k for k in range(20)]
# A limit's error is of second order in those of its refit and of its deviance, so these can be looser.
_REFIT_TOLERANCE = 3e-5  # times the share of the added row
_MISS = 2e-3  # in the log of the deviance
_ROUGH_TOLERANCES = (3e-2, 3e-3)  # of the first refits, which only aim the search
_MOST_REFITS = 200
_ROUNDING = 1e-15  # of a difference of the distribution function
_ENOUGH = 1e-7  # where rounding keeps a refit from its tolerance, as it can with counts in the millions


class _Likelihood:
    """Each time lies in (lower, upper], or is ``lower`` if the two are equal. A lower end of 0 includes time 0.

    Only the m innermost intervals, from ``left`` to ``right``, can have mass. Each row covers a run of them.
    """

    def __init__(self, lower: Floats, upper: Floats) -> None:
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

    def _chances(self, cumulative: Floats) -> Floats:
        return cumulative.take(self._to) - cumulative.take(self._from)

    def _at_ends(self, values: Floats, sign: int) -> Floats:
        size = len(self.left) + 1
        return totals(self._to, values, size) + sign * totals(self._from, values, size)

    def log_chances(self, cumulative: Floats) -> Floats:
        """Of each row, from the distribution function (m + 1,)."""
        return np.log(self._chances(cumulative))[self._run_of]

    def maximise(self, weights: Floats, start: Floats, tolerance: float) -> tuple[Floats, float]:
        """Wellner and Zhan's hybrid: an EM step, and then one of the iterative convex minorant."""
        shares = np.bincount(self._run_of, weights) / weights.sum()
        cumulative = start.copy()
        for _ in range(_MOST_STEPS):
            slopes = -np.cumsum(self._at_ends(shares / self._chances(cumulative), -1))[:-1]
            excess = float(slopes.max() - 1)
            if excess <= tolerance:
                break
            cumulative[1:] = np.cumsum(np.diff(cumulative) * slopes)
            cumulative = self._minorant_step(shares, cumulative / cumulative[-1])
        return cumulative, excess

    def _minorant_step(self, shares: Floats, cumulative: Floats) -> Floats:
        """Newton's step with a diagonal Hessian, among the curves that rise. Unlike EM it empties an interval."""
        chances = self._chances(cumulative)
        score = self._at_ends(shares / chances, -1)
        curvature = self._at_ends(shares / chances**2, 1)
        aim = cumulative.copy()
        inner = slice(1, -1)
        free = cumulative[inner] + score[inner] / curvature[inner]
        aim[inner] = optimize.isotonic_regression(free, weights=curvature[inner]).x.clip(0.0, 1.0)
        # The gain is summed from the changes, since near the maximum it is below the likelihood's last digit.
        change = self._chances(aim - cumulative) / chances
        promised = score @ (aim - cumulative)
        for step in _STEP_LENGTHS:
            if step * change.min() > -0.999 and shares @ np.log1p(step * change) >= 0.1 * step * promised:
                return np.maximum.accumulate((1 - step) * cumulative + step * aim)
        return cumulative


class Turnbull(_Likelihood):
    """The ``mass`` of each innermost interval at the maximum.

    ``excess`` is by how much the largest slope of the mean log likelihood in a mass exceeds 1. It is 0 at the maximum,
    and bounds the distance from it.
    """

    def __init__(self, lower: Floats, upper: Floats, weights: Floats) -> None:
        super().__init__(lower, upper)
        self._lower = lower
        self._upper = upper
        self._weights = weights
        cumulative, self.excess = self.maximise(weights, np.linspace(0.0, 1.0, len(self.left) + 1), _TOLERANCE)
        self.converged = self.excess <= _TOLERANCE
        self.mass = np.diff(cumulative)
        self._survival = 1 - cumulative
        self._log_chances = self.log_chances(cumulative)
        self.log_likelihood = float(weights @ self._log_chances)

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
        pulled = _Likelihood(
            np.append(self._lower, time if upper else 0.0), np.append(self._upper, np.inf if upper else time)
        )
        chance = self._largest_chance(pulled, cutoff)
        if np.isnan(chance):
            raise FitError(f"The search for a confidence limit at time {time:g} did not converge.")
        return chance if upper else 1 - chance

    def _start_of(self, pulled: _Likelihood) -> Floats:
        """This estimate on the innermost intervals of ``pulled``, with a little mass on all so that no chance is 0."""
        size = len(pulled.left)
        mass = totals(np.searchsorted(pulled.right, self.right, side="right") - 1, self.mass, size) + 1e-3 / size
        return np.append(0.0, np.cumsum(mass) / mass.sum())

    def _largest_chance(self, pulled: _Likelihood, cutoff: float) -> float:
        """That of the last row of ``pulled``, within a deviance of ``cutoff``. NaN if the search fails.

        The log of the deviance is nearly linear in the log of that row's weight, so secants need few refits.
        """
        cumulative = self._start_of(pulled)
        chance = float(np.exp(pulled.log_chances(cumulative)[-1]))
        total = self._weights.sum()
        log_weight = np.log(cutoff * total * (chance + 1 / total) / (1 - chance + 1 / total)) / 2  # as for a binomial
        low = -np.inf
        high = np.inf
        last_log_weight = last_miss = np.nan
        for relative in (*_ROUGH_TOLERANCES, *[_REFIT_TOLERANCE] * _MOST_REFITS):
            weight = np.exp(log_weight)
            # The row moves the curve by about its share, and once it outweighs the others by theirs.
            share = min(weight / total, total / weight, 0.02)
            tolerance = max(relative * share, _ROUNDING / chance)
            cumulative, excess = pulled.maximise(np.append(self._weights, weight), cumulative, tolerance)
            if excess > max(tolerance, _ENOUGH):
                break
            logs = pulled.log_chances(cumulative)
            chance = float(np.exp(logs[-1]))
            deviance = 2 * float(self._weights @ (self._log_chances - logs[:-1]))
            miss = np.log(max(deviance / cutoff, 1e-12))
            if relative == _REFIT_TOLERANCE:
                if abs(miss) < _MISS:
                    # The slope of the deviance in the log of the chance is twice the weight.
                    return min(chance * float(np.exp((cutoff - deviance) / (2 * weight))), 1.0)
                if miss < 0 and chance > 1 - 1e-6:  # no row stands in the way
                    return 1.0
                if miss > 0 and chance < _ENOUGH:  # the limit is still smaller, and lost in rounding
                    return chance
                low, high = (log_weight, high) if miss < 0 else (low, log_weight)
                if high - low < 1e-6:
                    return chance
            aim = log_weight + _secant_step(miss, last_miss, log_weight - last_log_weight)
            stalled = abs(miss) > abs(last_miss) / 2 and high - low < np.inf
            last_log_weight = log_weight
            last_miss = miss
            log_weight = aim if low < aim < high and not stalled else (low + high) / 2
        return np.nan


def _secant_step(miss: float, last_miss: float, last_step: float) -> float:
    """Towards a miss of 0, by at most 1. Where the miss is level, the steps double."""
    if (miss - last_miss) * last_step > 0:
        length = abs(miss * last_step / (miss - last_miss))
    else:  # the deviance is about the square of the weight
        length = np.fmax(abs(miss) / 2, 2 * abs(last_step))
    return float(-np.sign(miss) * min(length, 1.0))
