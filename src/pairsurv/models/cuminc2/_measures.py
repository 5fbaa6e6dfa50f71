"""Measures of dependence from the joint incidence and the two marginal ones, which are the rows of ``shares`` (3, k).

Each function returns the k values, and their slopes (3, k) in the shares.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pairsurv._types import Floats, Ints
from pairsurv.inference._intervals import FISHER, LOG, SURVIVAL_SCALES, Scale
from pairsurv.numerics._bivariate_normal import log_bivariate_normal
from pairsurv.numerics._roots import solve_increasing

_ROUNDING = 1e-12


def _joint(shares: Floats) -> tuple[Floats, Floats]:
    return shares[0], np.broadcast_to([[1.0], [0.0], [0.0]], shares.shape)


def _first(shares: Floats) -> tuple[Floats, Floats]:
    return shares[1], np.broadcast_to([[0.0], [1.0], [0.0]], shares.shape)


def _second(shares: Floats) -> tuple[Floats, Floats]:
    return shares[2], np.broadcast_to([[0.0], [0.0], [1.0]], shares.shape)


def _casewise(shares: Floats) -> tuple[Floats, Floats]:
    both, first, _ = shares
    return both / first, np.array([1 / first, -both / first**2, np.zeros(len(both))])


def _relative_risk(shares: Floats) -> tuple[Floats, Floats]:
    both, first, second = shares
    ratio = both / (first * second)
    return ratio, np.array([1 / (first * second), -ratio / first, -ratio / second])


def _cross_odds(shares: Floats) -> tuple[Floats, Floats]:
    both, first, second = shares
    rest = np.where(first - both > _ROUNDING, first - both, 0.0)
    ratio = both / rest * np.maximum(1 - second, 0.0) / second
    return ratio, ratio * np.array([1 / both + 1 / rest, -1 / rest, -1 / (second * (1 - second))])


def _correlation(shares: Floats) -> tuple[Floats, Floats]:
    both, first, second = shares
    defined = ((shares[1:] > 0) & (shares[1:] < 1 - _ROUNDING)).all(axis=0)
    highest = both > np.minimum(first, second) - _ROUNDING
    lowest = both < np.maximum(first + second - 1, 0) + _ROUNDING
    value = np.where(defined, 1.0 * highest - lowest, np.nan)
    inner = np.flatnonzero(defined & ~highest & ~lowest)
    x, y = special.ndtri(shares[1:])

    def gap(rho: Floats, rows: Ints) -> tuple[Floats, Floats]:
        points = inner[rows]
        chance = np.exp(log_bivariate_normal(x[points], y[points], rho))
        return chance - both[points], _density(x[points], y[points], rho)

    value[inner] = solve_increasing(gap, np.zeros(len(inner)), -1 + 1e-15, 1 - 1e-15)
    given = special.ndtr(np.array([y - value * x, x - value * y]) / np.sqrt(1 - value**2))
    return value, np.array([np.ones(len(x)), *-given]) / _density(x, y, value)


def _density(x: Floats, y: Floats, rho: Floats) -> Floats:
    rest = 1 - rho**2
    return np.exp((2 * rho * x * y - x**2 - y**2) / (2 * rest)) / (2 * np.pi * np.sqrt(rest))


@dataclass(frozen=True)
class Measure:
    """One measure of dependence, with its range ``ends``."""

    title: str
    function: Callable[[Floats], tuple[Floats, Floats]]
    scale: Scale  # of its intervals and tests
    ends: tuple[float, float]
    uses: int = 3  # how many of the shares

    def of(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return the values (k,) and slopes (3, k). A value is kept within its range, and has no slopes at its ends."""
        with np.errstate(all="ignore"):
            value, slopes = self.function(shares)
        inside = (value > self.ends[0]) & (value < self.ends[1] - _ROUNDING)
        return np.clip(value, *self.ends), np.where(inside, slopes, np.nan)


MEASURES = {
    "joint": Measure("Concordance", _joint, SURVIVAL_SCALES["logit"], (0, 1), 1),
    "casewise": Measure("Casewise concordance", _casewise, SURVIVAL_SCALES["logit"], (0, 1), 2),
    "relative_risk": Measure("Relative recurrence risk", _relative_risk, LOG, (0, np.inf)),
    "cross_odds": Measure("Cross-odds ratio", _cross_odds, LOG, (0, np.inf)),
    "correlation": Measure("Correlation of liabilities", _correlation, FISHER, (-1, 1)),
}

# Of these, the first share is the risk itself.
GIVEN = {
    "given_event": Measure("Risk after the partner's event", _joint, SURVIVAL_SCALES["logit"], (0, 1), 1),
    "given_survival": Measure("Risk with a well partner", _joint, SURVIVAL_SCALES["logit"], (0, 1), 1),
}
TYPES = MEASURES | GIVEN
INCIDENCES = tuple(Measure("Incidence", share, SURVIVAL_SCALES["logit"], (0, 1)) for share in (_first, _second))
