"""Frank's copula: ``expm1(-theta C) = expm1(-theta u) expm1(-theta v) / expm1(-theta)``."""

import numpy as np

from pairsurv._types import Floats
from pairsurv.families._formulas import FormulaFamily
from pairsurv.families._links import IDENTITY, Parameter
from pairsurv.numerics._jet import (
    Jet,
    exp,
    expm1,
    langevin,
    log,
    log1p,
    log1pexp,
    log_exprel,
    logaddexp,
    where,
)
from pairsurv.numerics._unit_rule import NODES, WEIGHTS


def _log_odds_parts(u: Jet, b: Jet, theta: Jet) -> tuple[Jet, Jet]:
    """The logs of two positive terms, in the ratio ``C_u : 1 - C_u``."""
    v = exp(-b)
    rest = -expm1(-b)
    return log_exprel(-theta * v) - b - theta * u, log_exprel(-theta * rest) + log(rest) - theta * v


def _parts(a: Jet, b: Jet, theta: Jet) -> tuple[Jet, Jet]:
    """``-theta C``, and the log of ``expm1(-theta C) / -theta``."""
    u = exp(-a)
    whole = log_exprel(-theta)
    log_scaled = log_exprel(-theta * u) + log_exprel(-theta * exp(-b)) - whole - a - b
    product = -theta * exp(log_scaled)
    # Under strong dependence 1 + product cancels or overflows, and is better had as a sum of positive terms.
    summed = logaddexp(*_log_odds_parts(u, b, theta)) - whole
    return where(np.abs(product.value) < 0.5, log1p(product), summed), log_scaled


class Frank(FormulaFamily):
    name = "frank"
    is_smooth_at_one = True
    parameters = (Parameter(IDENTITY, independence=0.0, range=(-np.inf, np.inf), bounds=(-400.0, 400.0)),)

    def _log_distribution(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        exponent, log_scaled = _parts(a, b, theta)
        return log_scaled - log_exprel(exponent)

    def _log_conditional(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        below, above = _log_odds_parts(exp(-a), b, theta)
        return -log1pexp(above - below)

    def _log_density(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        return -log_exprel(-theta) - theta * (exp(-a) + exp(-b)) - 2 * _parts(a, b, theta)[0]

    def _log_cross_ratio(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        return -log_exprel(_parts(a, b, theta)[0])

    # The usual Debye functions, rewritten with Langevin's so that nothing is divided by theta.

    def _tau(self, theta: Floats) -> tuple[Floats, Floats]:
        level, slope = langevin(np.outer(theta / 2, NODES))
        return level @ (2 * NODES * WEIGHTS), slope @ (NODES**2 * WEIGHTS)

    def _spearman(self, theta: Floats) -> Floats:
        return langevin(np.outer(theta / 2, NODES))[0] @ (6 * NODES * (2 * NODES - 1) * WEIGHTS)

    def _predictor_bound(self, tau: Floats) -> Floats:
        return 4 / (1 - np.abs(tau))
