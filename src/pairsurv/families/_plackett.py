"""Plackett's copula: every cut of the square into four has the odds ratio ``theta``."""

import numpy as np
from scipy import special

from pairsurv._types import Floats
from pairsurv.families._formulas import FormulaFamily
from pairsurv.families._links import LOG, Parameter
from pairsurv.numerics._jet import Jet, exp, expm1, langevin, log, log1p, sqrt, where
from pairsurv.numerics._unit_rule import NODES, WEIGHTS


class _PlackettTerms:
    """The pieces of the quadratic that ``C`` solves, each formed without cancellation."""

    def __init__(self, a: Jet, b: Jet, theta: Jet) -> None:
        self.u = exp(-a)
        self.v = exp(-b)
        self.not_u = -expm1(-a)
        self.not_v = -expm1(-b)
        self.slack = where(a.value < b.value, self.not_u - self.v, self.not_v - self.u)  # 1 - u - v
        self.tilt = self.slack + theta * (self.u * self.not_v - self.v * self.not_u)
        self.root = sqrt(self.tilt * self.tilt + 4 * theta * self.v * self.not_v)


class Plackett(FormulaFamily):
    name = "plackett"
    is_smooth_at_one = True
    parameters = (Parameter(LOG, independence=1.0, range=(0.0, np.inf), bounds=(1 / 6e4, 6e4)),)

    def _log_distribution(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        x = _PlackettTerms(a, b, theta)
        linear = x.slack + theta * (x.u + x.v)
        usual = log(2 * theta / (linear + x.root)) - a - b
        return where(linear.value > 0, usual, log((x.root - linear) / (2 - 2 * theta)))

    def _log_conditional(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        x = _PlackettTerms(a, b, theta)
        # C_u is (1 - tilt / root) / 2. The lesser of it and its complement is v times this.
        lower = x.tilt.value > 0
        lesser = 2 * theta * x.not_v / (x.root * (x.root + x.tilt * np.where(lower, 1.0, -1.0)))
        return where(lower, log(lesser) - b, log1p(-lesser * x.v))

    def _log_density(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        x = _PlackettTerms(a, b, theta)
        alike = x.u * x.v + x.not_u * x.not_v
        unlike = x.u * x.not_v + x.v * x.not_u
        return log(theta * (alike + theta * unlike)) - 3 * log(x.root)

    def _tau(self, theta: Floats) -> tuple[Floats, Floats]:
        # 1 - 4 (integral of C_u C_v), with the integral across the diagonal in closed form. What is left
        # runs over m = u + v. Inverting theta changes only the sign.
        strong = np.maximum(theta, 1 / theta)
        odds = Jet.variable("odds", strong[:, None], ())
        m = NODES
        scale = 1 + (odds - 1) * (m * (2 - m))
        q = (odds - 1) * odds * m**2 / scale
        # (1 - arctan(sqrt q) / sqrt q) / q
        remainder = q.chain(
            special.hyp2f1(1, 1.5, 2.5, -q.value) / 3,
            lambda: (-special.hyp2f1(2, 2.5, 3.5, -q.value) / 5, 0.0),
        )
        integrand = (odds * odds * m**2 * remainder - (1 - q * remainder) * (1 - m) ** 2) * (2 * m) / scale
        tau = integrand.value @ WEIGHTS
        slope = integrand.d("odds") @ WEIGHTS
        return np.where(theta < 1, -tau, tau), np.where(theta < 1, slope * strong**2, slope)

    def _spearman(self, theta: Floats) -> Floats:
        half = np.log(theta) / 2
        level, slope = langevin(half)
        return level + half * slope
