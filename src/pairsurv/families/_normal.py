"""The normal copula: the normal scores of ``u`` and ``v`` are jointly normal with correlation ``rho``."""

from dataclasses import replace

import numpy as np
from scipy import special

from pairsurv._types import Floats
from pairsurv.families._formulas import FormulaFamily
from pairsurv.families._links import ATANH, IDENTITY, Parameter
from pairsurv.numerics._bivariate_normal import log_bivariate_normal
from pairsurv.numerics._jet import Jet, compose, log, sqrt

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def _mills(x: Floats) -> Floats:
    """The normal distribution function over the density."""
    return np.sqrt(np.pi / 2) * special.erfcx(-x / np.sqrt(2))


def _log_tail_slopes(z: Floats) -> tuple[Floats, Floats]:
    """The two derivatives of the log of the normal distribution function."""
    slope = 1 / _mills(z)
    excess = z + slope
    # That sum cancels in the lower tail, where Laplace's continued fraction gives it directly.
    far = z < -10
    size = fraction = -z[far]
    for k in range(16, 1, -1):
        fraction = size + k / fraction
    excess[far] = 1 / fraction
    return slope, -slope * excess


def _score(hazard: Jet) -> Jet:
    """The normal score of ``u = exp(-hazard)``."""
    x = special.ndtri_exp(-hazard.value)

    def slopes() -> tuple[Floats, Floats]:
        ratio = _mills(x)
        return -ratio, ratio * (1 + x * ratio)

    return hazard.chain(x, slopes)


def _spread(rho: Jet) -> Jet:
    return sqrt((1 - rho) * (1 + rho))


def _log_quadrant(first: Jet, second: Jet, correlation: Jet) -> Jet:
    x = first.value
    y = second.value
    rho = correlation.value
    value = log_bivariate_normal(x, y, rho)
    if not (first.first or second.first or correlation.first):
        return Jet(value)
    spread = _spread(Jet(rho)).value
    x_given = (x - rho * y) / spread
    y_given = (y - rho * x) / spread
    log_x = -x * x / 2 - _LOG_ROOT_TWO_PI - value
    log_y = -y * y / 2 - _LOG_ROOT_TWO_PI - value
    # Derivatives of the probability, over the probability. That in rho is the density (Plackett, 1954).
    d_x = np.exp(log_x + special.log_ndtr(y_given))
    d_y = np.exp(log_y + special.log_ndtr(x_given))
    density = np.exp(log_x - y_given**2 / 2 - _LOG_ROOT_TWO_PI) / spread
    gradient = d_x, d_y, density
    curvature = {
        (0, 0): -x * d_x - rho * density,
        (0, 1): density,
        (1, 1): -y * d_y - rho * density,
        (0, 2): -density * x_given / spread,
        (1, 2): -density * y_given / spread,
        (2, 2): density * (rho + x_given * y_given) / spread**2,
    }
    return compose(
        value,
        (first, second, correlation),
        gradient,
        lambda k, m: curvature[k, m] - gradient[k] * gradient[m],
    )


class Normal(FormulaFamily):
    name = "normal"
    parameters = (Parameter(ATANH, independence=0.0, range=(-1.0, 1.0), bounds=(-0.9999, 0.9999), name="rho"),)

    def _log_distribution(self, a: Jet, b: Jet, rho: Jet) -> Jet:
        return _log_quadrant(_score(a), _score(b), rho)

    def _log_conditional(self, a: Jet, b: Jet, rho: Jet) -> Jet:
        given = (_score(b) - rho * _score(a)) / _spread(rho)
        z = given.value
        return given.chain(special.log_ndtr(z), lambda: _log_tail_slopes(z))

    def _log_density(self, a: Jet, b: Jet, rho: Jet) -> Jet:
        y = _score(b)
        spread = _spread(rho)
        given = (y - rho * _score(a)) / spread
        return (y - given) * (y + given) / 2 - log(spread)

    def _inverse_conditional(self, a: Floats, given: Floats, rho: Floats) -> Floats:
        y = rho * special.ndtri_exp(-a) + _spread(Jet(rho)).value * special.ndtri_exp(-given)
        return -special.log_ndtr(y)

    def _tau(self, rho: Floats) -> tuple[Floats, Floats]:
        return 2 / np.pi * np.arcsin(rho), 2 / np.pi / _spread(Jet(rho)).value

    def _from_tau(self, tau: Floats) -> Floats:
        return np.sin(np.pi / 2 * tau)

    def _spearman(self, rho: Floats) -> Floats:
        return 6 / np.pi * np.arcsin(rho / 2)


class LinearNormal(Normal):
    """The correlation is itself the linear predictor, as it is for variance components."""

    parameters = (replace(Normal.parameters[0], link=replace(IDENTITY, name="rho")),)
