"""Clayton's copula, whose cross-ratio is ``1 + alpha`` everywhere.

The arguments are cumulative hazards, ``a = -log u`` and ``b = -log v``. All arrays broadcast.
"""

from functools import cached_property

import numpy as np

from pairsurv._types import Floats

# Below this |alpha| * max(a, b, 1), dividing by alpha loses more than the series' remainder does.
_SERIES_BELOW = 1e-3


class JointHazard:
    """``-log C(u, v)`` as ``value``, with its derivatives as ``d_a``, ``d_a_alpha`` and so on.

    With ``alpha < 0`` the copula is zero beyond a curve. There ``value`` is infinite and the derivatives
    mean nothing. Derivatives are computed when first read, since Newton steps need few of them.
    """

    def __init__(self, a: Floats, b: Floats, alpha: Floats | float) -> None:
        self.a, self.b, self.alpha = a, b, alpha
        high, low = np.maximum(a, b), np.minimum(a, b)
        with np.errstate(all="ignore"):
            # With the larger hazard factored out, a large alpha cannot overflow.
            excess = -np.exp(alpha * (low - high)) * np.expm1(-alpha * low)
            value = high + np.log1p(np.maximum(excess, -1.0)) / alpha
            self._near = np.abs(alpha) * np.maximum(high, 1.0) < _SERIES_BELOW
            self._any_near = bool(self._near.any())
            if self._any_near:
                c1, c2, c3, c4 = self._series
                series = a + b + alpha * (c1 + alpha * (c2 + alpha * (c3 + alpha * c4)))
                value = np.where(self._near, series, value)
            self.value: Floats = np.where(high < np.inf, value, np.inf)
            self.d_a: Floats = np.exp(alpha * (a - value))
            self.d_b: Floats = np.exp(alpha * (b - value))

    @cached_property
    def _series(self) -> tuple[Floats, Floats, Floats, Floats]:
        product, total = self.a * self.b, self.a + self.b
        square = total * total
        return (
            -product,
            product * total / 2,
            -product * (2 * square + 5 * product) / 12,
            product * total * (square + 11 * product) / 24,
        )

    @cached_property
    def _mean(self) -> Floats:
        return self.a * self.d_a + self.b * self.d_b

    @cached_property
    def d_alpha(self) -> Floats:
        alpha = self.alpha
        if not self._any_near:
            return (self._mean - self.value) / alpha
        c1, c2, c3, c4 = self._series
        series = c1 + alpha * (2 * c2 + alpha * (3 * c3 + alpha * 4 * c4))
        return np.divide(self._mean - self.value, alpha, out=series, where=~self._near)

    @cached_property
    def d_alpha_alpha(self) -> Floats:
        alpha = self.alpha
        scaled = self.a * self.d_a_alpha + self.b * self.d_b_alpha - 2 * self.d_alpha
        if not self._any_near:
            return scaled / alpha
        _, c2, c3, c4 = self._series
        series = 2 * c2 + alpha * (6 * c3 + alpha * 12 * c4)
        return np.divide(scaled, alpha, out=series, where=~self._near)

    @cached_property
    def d_a_alpha(self) -> Floats:
        return self.d_a * (self.a - self._mean)

    @cached_property
    def d_b_alpha(self) -> Floats:
        return self.d_b * (self.b - self._mean)

    @cached_property
    def d_a_b(self) -> Floats:
        return -self.alpha * self.d_a * self.d_b

    @cached_property
    def d_b_b(self) -> Floats:
        return self.alpha * self.d_b * (1 - self.d_b)


def second_hazard(a: Floats, given: Floats, alpha: Floats | float) -> Floats:
    """The ``b`` at which ``-log P(V <= v | U <= u)``, that is ``JointHazard(a, b).value - a``, is ``given``."""
    with np.errstate(all="ignore"):
        # exp(alpha b) = 1 + exp(alpha a) expm1(alpha given), on the log scale where it can overflow.
        log_term = alpha * (a + given) + np.log(-np.expm1(-alpha * given))
        positive = np.logaddexp(0.0, log_term) / alpha
        negative = np.log1p(np.exp(alpha * a) * np.expm1(alpha * given)) / alpha
    return np.where(alpha > 0, positive, np.where(alpha < 0, negative, given))
