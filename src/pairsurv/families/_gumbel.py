"""Gumbel's copula, that of a positive stable frailty: ``-log C = (a^theta + b^theta)^(1/theta)``."""

import numpy as np

from pairsurv._types import Floats
from pairsurv.families._formulas import FormulaFamily
from pairsurv.families._links import LOG_EXCESS, Parameter
from pairsurv.numerics._jet import Jet, expm1, log, log1p, log1pexp, where


def _parts(a: Jet, b: Jet, theta: Jet) -> tuple[Jet, Jet, Jet]:
    """The larger hazard, the smaller, and the log of ``-log C`` over the larger, which cannot overflow."""
    larger = a.value >= b.value
    high = where(larger, a, b)
    low = where(larger, b, a)
    return high, low, log1pexp(theta * log(low / high)) / theta


class Gumbel(FormulaFamily):
    name = "gumbel"
    tau_range = (0.0, 1.0)
    parameters = (Parameter(LOG_EXCESS, independence=1.0, range=(1.0, np.inf), bounds=(1.0, 100.0)),)

    def _log_distribution(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        high, _, growth = _parts(a, b, theta)
        return -high - high * expm1(growth)

    def _log_conditional(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        high, _, growth = _parts(a, b, theta)
        return (a - high) - high * expm1(growth) + (theta - 1) * (log(a) - log(high) - growth)

    def _log_density(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        high, low, growth = _parts(a, b, theta)
        over = high * expm1(growth)
        return low - over + (theta - 1) * (log(low / high) - 2 * growth) + log1p((theta - 1) / (high + over))

    def _log_cross_ratio(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        return log1p((1 - theta) / self._log_distribution(a, b, theta))

    def _tau(self, theta: Floats) -> tuple[Floats, Floats]:
        return (theta - 1) / theta, 1 / theta**2

    def _from_tau(self, tau: Floats) -> Floats:
        return 1 / (1 - tau)
