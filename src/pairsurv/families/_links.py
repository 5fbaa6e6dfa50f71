"""A copula's parameters, and the scales on which they are unconstrained, for regression and for intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats
from pairsurv.numerics._jet import Number

_Inverse = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Link:
    """``link(parameter)`` is the linear predictor, infinite at the ends of the range."""

    name: str
    _forward: Callable[[Floats], Floats]
    _inverse: Callable[[Floats], _Inverse]

    def __call__(self, parameter: Number) -> Floats:
        with np.errstate(divide="ignore"):
            return self._forward(np.asarray(parameter, dtype=float))

    def inverse(self, predictor: Number) -> _Inverse:
        """The parameter, and its first and second derivatives in the linear predictor."""
        with np.errstate(over="ignore"):
            return self._inverse(np.asarray(predictor, dtype=float))


@dataclass(frozen=True)
class Parameter:
    """One parameter of a family: its link, its value under independence, and the values that it can take."""

    link: Link
    independence: float
    range: tuple[float, float]  # open at both ends, unless the lower one is independence
    bounds: tuple[float, float]  # for an optimiser: at about |tau| = 0.99, or at independence
    name: str = "theta"

    @property
    def independence_is_edge(self) -> bool:
        return self.independence == self.range[0]

    @property
    def link_bounds(self) -> tuple[float, float]:
        """``bounds`` on the link's scale, kept finite by stopping 1e-8 short of independence at an edge."""
        low, high = self.bounds
        if self.independence_is_edge:
            low += 1e-8
        return float(self.link(low)), float(self.link(high))


def _identity(x: Floats) -> _Inverse:
    return x.copy(), np.ones_like(x), np.zeros_like(x)


def _exp(x: Floats) -> _Inverse:
    return np.exp(x), np.exp(x), np.exp(x)


def _exp_less_one(x: Floats) -> _Inverse:
    return np.expm1(x), np.exp(x), np.exp(x)


def _exp_plus_one(x: Floats) -> _Inverse:
    return 1 + np.exp(x), np.exp(x), np.exp(x)


def _log_excess(parameter: Floats) -> Floats:
    return np.log(parameter - 1)


def _tanh(x: Floats) -> _Inverse:
    value = np.tanh(x)
    slope = 1 / np.cosh(x) ** 2
    return value, slope, -2 * value * slope


IDENTITY = Link("theta", np.positive, _identity)
LOG = Link("log(theta)", np.log, _exp)
LOG_ONE_PLUS = Link("log(1 + theta)", np.log1p, _exp_less_one)
LOG_EXCESS = Link("log(theta - 1)", _log_excess, _exp_plus_one)
ATANH = Link("atanh(rho)", np.arctanh, _tanh)
