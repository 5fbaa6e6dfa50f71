"""Clayton's copula, whose cross-ratio is ``1 + alpha`` everywhere.

The arguments are cumulative hazards, ``a = -log u`` and ``b = -log v``. All arrays broadcast.
"""

from collections.abc import Callable

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.families._derivatives import Derivatives, for_each_block, store, zeros
from pairsurv.families._family import Family
from pairsurv.families._links import LOG_ONE_PLUS, Parameter
from pairsurv.numerics._jet import Jet, log1p
from pairsurv.numerics._threads import unlocked_property

# Below this |alpha| * max(a, b, 1), dividing by alpha loses more than the series' remainder does.
_SERIES_BELOW = 1e-3


def _derivative(formula: Callable[["JointHazard"], Floats]) -> "unlocked_property[Floats]":
    """Make a property that is computed when first read, with no warning from rows where the copula is zero."""
    return unlocked_property(np.errstate(all="ignore")(formula))


# Below a cross-ratio of 1/2 the density is unbounded at the edge of its support, and the estimate is not regular.
IRREGULAR_BELOW = 0.55
IRREGULAR = "Near or below a cross-ratio of 0.5 the estimate is biased upwards, and its interval covers too seldom."


class JointHazard:
    """``-log C(u, v)`` as ``value``, with its derivatives as ``d_a``, ``d_a_alpha`` and so on.

    With ``alpha < 0`` the copula is zero beyond a curve. There ``value`` is infinite and the derivatives
    mean nothing. Derivatives are computed when first read, since Newton steps need few of them.
    ``over`` is ``value - high``, ``high`` being the larger hazard, without the rounding of that difference.
    """

    def __init__(self, a: Floats, b: Floats, alpha: Floats | float) -> None:
        self.a = a
        self.b = b
        self.alpha = alpha
        high = np.maximum(a, b)
        low = np.minimum(a, b)
        self.high = high
        self._low = low
        self._any_near = self._all_near = False
        with np.errstate(all="ignore"):
            if (np.abs(alpha) < _SERIES_BELOW).any():
                self._near = np.abs(alpha) * np.maximum(high, 1.0) < _SERIES_BELOW
                self._any_near = bool(self._near.any())
                self._all_near = bool(self._near.all())
            self.over: Floats = self._either(
                lambda: np.log1p(np.maximum(self._excess, -1.0)) / alpha,
                lambda c1, c2, c3, c4: low + alpha * (c1 + alpha * (c2 + alpha * (c3 + alpha * c4))),
            )
            value = high + self.over
            self.value: Floats = value if high.max(initial=0.0) < np.inf else np.where(high < np.inf, value, np.inf)

    def _either(self, exact: Callable[[], Floats], series: Callable[..., Floats]) -> Floats:
        """Use the series in ``alpha`` for the rows that are near independence, and the exact form for the others."""
        if self._all_near:
            return series(*self._series)
        return np.where(self._near, series(*self._series), exact()) if self._any_near else exact()

    @_derivative
    def _ratio(self) -> Floats:
        # With the larger hazard factored out, a large alpha cannot overflow. A negative one is capped.
        return np.exp(np.minimum(self.alpha * (self._low - self.high), 700.0))

    @_derivative
    def _excess(self) -> Floats:
        return -self._ratio * np.expm1(-self.alpha * self._low)

    @unlocked_property
    def _series(self) -> tuple[Floats, Floats, Floats, Floats]:
        product = self.a * self.b
        total = self.a + self.b
        square = total * total
        return (
            -product,
            product * total / 2,
            -product * (2 * square + 5 * product) / 12,
            product * total * (square + 11 * product) / 24,
        )

    @_derivative
    def _mean_over(self) -> Floats:
        """``a * d_a + b * d_b - high``."""
        return (self._low * self._ratio - self.high * self._excess) / (1 + self._excess)

    @_derivative
    def d_a(self) -> Floats:
        return np.exp(self.alpha * (self.a - self.high - self.over))

    @_derivative
    def d_b(self) -> Floats:
        return np.exp(self.alpha * (self.b - self.high - self.over))

    @_derivative
    def d_alpha(self) -> Floats:
        alpha = self.alpha
        return self._either(
            lambda: (self._mean_over - self.over) / alpha,
            lambda c1, c2, c3, c4: c1 + alpha * (2 * c2 + alpha * (3 * c3 + alpha * 4 * c4)),
        )

    @_derivative
    def d_alpha_alpha(self) -> Floats:
        alpha = self.alpha
        high = self.high
        low = self._low

        def exact() -> Floats:
            # a * d_a_alpha + b * d_b_alpha, without the cost of their exponentials.
            spread = (low * self._ratio * (low - high - self._mean_over) - high * self._mean_over) / (1 + self._excess)
            return (spread - 2 * self.d_alpha) / alpha

        return self._either(exact, lambda _, c2, c3, c4: 2 * c2 + alpha * (6 * c3 + alpha * 12 * c4))

    @_derivative
    def d_a_alpha(self) -> Floats:
        return self.d_a * (self.a - self.high - self._mean_over)

    @_derivative
    def d_b_alpha(self) -> Floats:
        return self.d_b * (self.b - self.high - self._mean_over)

    @_derivative
    def d_a_a(self) -> Floats:
        return self.alpha * self.d_a * (1 - self.d_a)

    @_derivative
    def d_a_b(self) -> Floats:
        return -self.alpha * self.d_a * self.d_b

    @_derivative
    def d_b_b(self) -> Floats:
        return self.alpha * self.d_b * (1 - self.d_b)


def second_hazard(a: Floats, given: Floats, alpha: Floats | float) -> Floats:
    """The ``b`` at which ``-log P(V <= v | U <= u)``, or ``JointHazard(a, b).value - a``, is ``given``."""
    with np.errstate(all="ignore"):
        # exp(alpha b) = 1 + exp(alpha a) expm1(alpha given), on the log scale where it can overflow.
        log_term = alpha * (a + given) + np.log(-np.expm1(-alpha * given))
        b = np.logaddexp(0.0, log_term) / alpha
        if np.any(alpha < 0):
            term = np.exp(alpha * a) * np.expm1(alpha * given)
            # Near -1, one plus the term is better had as a sum of positive parts.
            summed = np.log(np.exp(alpha * (a + given)) - np.expm1(alpha * a))
            b = np.where(alpha < 0, np.where(term > -0.5, np.log1p(term), summed) / alpha, b)
    return np.where(alpha == 0, given, b)


def _pair_likelihood(joint: JointHazard, event1: Bools, event2: Bools, like: Jet) -> Jet:
    """The log likelihood of pairs with any pattern of events, with the derivatives that ``like`` has."""
    alpha = joint.alpha
    first = event1.astype(float)
    second = event2.astype(float)
    events = first + second
    both = first * second
    power = 1 + events * alpha
    gap = first * (joint.a - joint.high) + second * (joint.b - joint.high)
    value = both * np.log1p(alpha) + (1 + alpha) * gap + (events - 1) * joint.high - power * joint.over
    slopes: dict[str, Callable[[], Floats]] = {
        "a": lambda: (1 + alpha) * first - power * joint.d_a,
        "b": lambda: (1 + alpha) * second - power * joint.d_b,
        "parameter": lambda: both / (1 + alpha) + gap - events * joint.over - power * joint.d_alpha,
    }
    curvatures: dict[tuple[str, str], Callable[[], Floats]] = {
        ("a", "a"): lambda: -power * joint.d_a_a,
        ("a", "b"): lambda: -power * joint.d_a_b,
        ("b", "b"): lambda: -power * joint.d_b_b,
        ("a", "parameter"): lambda: first - events * joint.d_a - power * joint.d_a_alpha,
        ("b", "parameter"): lambda: second - events * joint.d_b - power * joint.d_b_alpha,
        ("parameter", "parameter"): lambda: (
            -both / (1 + alpha) ** 2 - 2 * events * joint.d_alpha - power * joint.d_alpha_alpha
        ),
    }
    return Jet(
        np.where(joint.value < np.inf, value, -np.inf),
        {name: slopes[name]() for name in like.first},
        {pair: curvatures[pair]() for pair in like.second},
    )


class Clayton(Family):
    name = "clayton"
    is_smooth_at_one = True
    parameters = (Parameter(LOG_ONE_PLUS, independence=0.0, range=(-1.0, np.inf), bounds=(-0.995, 200.0)),)

    def _log_likelihood(
        self, a: Floats, b: Floats, event1: Bools, event2: Bools, derivatives: Derivatives, alpha: Floats
    ) -> Jet:
        result = zeros(a.size, derivatives)

        def fill_block(rows: slice) -> None:
            joint = JointHazard(a[rows], b[rows], alpha[rows] if alpha.ndim else alpha)
            store(result, rows, _pair_likelihood(joint, event1[rows], event2[rows], result))

        for_each_block(fill_block, a.size)
        return result

    def _log_cross_ratio(self, a: Jet, b: Jet, alpha: Jet) -> Jet:
        return log1p(alpha)

    def _inverse_conditional(self, a: Floats, given: Floats, alpha: Floats) -> Floats:
        return second_hazard(a, given / (1 + alpha), alpha)

    def _tau(self, alpha: Floats) -> tuple[Floats, Floats]:
        return alpha / (alpha + 2), 2 / (alpha + 2) ** 2

    def _from_tau(self, tau: Floats) -> Floats:
        return 2 * tau / (1 - tau)
