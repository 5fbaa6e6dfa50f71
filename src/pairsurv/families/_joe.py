"""Joe's copula: ``1 - (1 - C)^theta = (1 - (1 - u)^theta) (1 - (1 - v)^theta)``."""

import numpy as np
from scipy import special

from pairsurv._types import Floats
from pairsurv.families._formulas import FormulaFamily
from pairsurv.families._links import LOG_EXCESS, Parameter
from pairsurv.numerics._jet import Jet, exp, log, log1mexp, log1pexp, log_exprel, logaddexp, where

_NODES, _WEIGHTS = special.roots_sh_legendre(16)


def _margin(hazard: Jet, theta: Jet) -> tuple[Jet, Jet]:
    """The logs of ``(1 - u)^theta`` and of its complement, the margin's factor."""
    power = theta * log1mexp(hazard)
    # Beyond this hazard the factor is theta u to rounding, and u may underflow.
    return power, where(hazard.value < 100, log1mexp(-power), log(theta) - hazard)


def _parts(a: Jet, b: Jet, theta: Jet) -> tuple[Jet, Jet, Jet]:
    """The logs of ``(1 - C)^theta``, of its complement, and of ``(1 - u)^theta (1 - v)^theta``."""
    power_a, factor_a = _margin(a, theta)
    power_b, factor_b = _margin(b, theta)
    product = factor_a + factor_b
    joint = where(product.value < -1, log1mexp(-product), logaddexp(power_a, power_b + factor_a))
    return joint, product, power_a + power_b


def _log_share(joint: Jet, theta: Jet) -> Jet:
    """The log of ``C`` over the product of the factors."""
    return log_exprel(joint / theta) - log_exprel(joint) - log(theta)


class Joe(FormulaFamily):
    name = "joe"
    tau_range = (0.0, 1.0)
    parameters = (Parameter(LOG_EXCESS, independence=1.0, range=(1.0, np.inf), bounds=(1.0, 200.0)),)

    def _log_distribution(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        joint, product, _ = _parts(a, b, theta)
        return where(product.value < -1, product + _log_share(joint, theta), log1mexp(-joint / theta))

    def _log_conditional(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        power_a, factor_a = _margin(a, theta)
        power_b, factor_b = _margin(b, theta)
        return factor_b - (theta - 1) / theta * log1pexp(power_b - power_a + factor_a)

    def _log_density(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        joint, _, powers = _parts(a, b, theta)
        return (theta - 1) / theta * (powers - joint) + log(theta - 1 + exp(joint)) - joint

    def _log_cross_ratio(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        joint = _parts(a, b, theta)[0]
        return _log_share(joint, theta) + log(theta - 1 + exp(joint)) - joint / theta

    def _tau(self, theta: Floats) -> tuple[Floats, Floats]:
        # 1 - x (digamma(1 + x) - digamma(2)) / (x - 1). As a mean of trigammas it has no 0/0 at theta = 2.
        x = 2 / theta
        between = 2 + np.outer(x - 1, _NODES)
        mean = special.zeta(2, between) @ _WEIGHTS
        slope = -2 * special.zeta(3, between) @ (_NODES * _WEIGHTS)
        return 1 - x * mean, (mean + x * slope) * x / theta
