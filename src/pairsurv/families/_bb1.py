"""Joe's two-parameter family BB1: ``(C^-theta - 1)^delta = (u^-theta - 1)^delta + (v^-theta - 1)^delta``.

It is Clayton's at ``delta = 1``, and Gumbel's at ``theta = 0``.
"""

from dataclasses import replace

import numpy as np

from pairsurv._types import Floats
from pairsurv.families._clayton import second_hazard
from pairsurv.families._formulas import FormulaFamily
from pairsurv.families._links import LOG, LOG_EXCESS, Parameter
from pairsurv.numerics._jet import Jet, Number, exp, expm1, log, log1p, log1pexp, log_exprel, where

_THETA = Parameter(LOG, independence=0.0, range=(0.0, np.inf), bounds=(0.0, 200.0))
_DELTA = Parameter(replace(LOG_EXCESS, name="log(delta - 1)"), 1.0, (1.0, np.inf), (1.0, 100.0), "delta")


class _BB1Terms:
    """The generator is ``x^delta``, with ``x = expm1(theta a) / theta``. Nothing here overflows or divides by theta."""

    def __init__(self, a: Jet, b: Jet, theta: Jet, delta: Jet | float) -> None:
        self.larger = a.value >= b.value
        high = where(self.larger, a, b)
        low = where(self.larger, b, a)
        self.high = high
        self.low = low
        self.damped = log(high) + log_exprel(-theta * high)  # log x - theta a, for the larger hazard
        self.ratio = (
            log(low) + log_exprel(-theta * low) - self.damped + theta * (low - high)
        )  # log of the smaller x over the larger
        self.growth = log1pexp(self.ratio * delta) / delta
        excess = exp(self.damped) * expm1(self.growth)
        self.over = excess * exp(-log_exprel(log1p(theta * excess)))  # -log C, less the larger hazard


class _Formulas(FormulaFamily):
    """BB1's formulas. Without ``delta`` they are those of Clayton's copula."""

    tau_range = (0.0, 1.0)

    def _log_distribution(self, a: Jet, b: Jet, theta: Jet, delta: Jet | float = 1.0) -> Jet:
        x = _BB1Terms(a, b, theta, delta)
        return -x.high - x.over

    def _log_conditional(self, a: Jet, b: Jet, theta: Jet, delta: Jet | float = 1.0) -> Jet:
        x = _BB1Terms(a, b, theta, delta)
        log_share = where(x.larger, Jet(np.zeros(())), x.ratio) - x.growth
        return (1 + theta) * (a - x.high - x.over) + log_share * (delta - 1)

    def _log_density(self, a: Jet, b: Jet, theta: Jet, delta: Jet | float = 1.0) -> Jet:
        x = _BB1Terms(a, b, theta, delta)
        powers = theta * (x.low - x.high - 2 * x.over) + (x.ratio - 2 * x.growth) * (delta - 1)
        return x.low - x.over + powers + _log_cross_ratio(x, theta, delta)

    def _log_cross_ratio(self, a: Jet, b: Jet, theta: Jet, delta: Jet | float = 1.0) -> Jet:
        return _log_cross_ratio(_BB1Terms(a, b, theta, delta), theta, delta)

    def _tau(self, theta: Floats, delta: Number = 1.0) -> tuple[Floats, Floats]:
        return (theta + 2 * (delta - 1) / delta) / (theta + 2), 2 / (delta * (theta + 2) ** 2)


def _log_cross_ratio(x: _BB1Terms, theta: Jet, delta: Jet | float) -> Jet:
    return log1p(theta * delta + exp(-x.damped - theta * x.high - x.growth) * (delta - 1))


class BB1(_Formulas):
    name = "bb1"
    parameters = (_THETA, _DELTA)

    def from_tau(self, tau: Number) -> tuple[Floats, ...]:
        """``1 - tau`` is the product of Clayton's and Gumbel's. These parameters give the two an equal part."""
        tau = np.asarray(tau, dtype=float)
        self._require("Kendall's tau", tau, self.tau_range, 0.0)
        delta = 1 / np.sqrt(1 - tau)
        return 2 * (delta - 1), delta


class PositiveClayton(_Formulas):
    """Clayton's copula where it has full support. Its conditional keeps its digits near 1, as a rotation needs."""

    name = "clayton"
    parameters = (_THETA,)

    def _inverse_conditional(self, a: Floats, given: Floats, theta: Floats) -> Floats:
        return second_hazard(a, given / (1 + theta), theta)

    def _from_tau(self, tau: Floats) -> Floats:
        return 2 * tau / (1 - tau)
