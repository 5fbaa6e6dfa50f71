"""The weighted bivariate probit likelihood of related pairs."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pairsurv._types import Bools, Floats
from pairsurv.numerics._bivariate_normal import log_bivariate_normal
from pairsurv.numerics._newton import Derivatives

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Cells:
    """The c distinct combinations of covariates and outcomes. The parameters are p probit terms and then k shares."""

    terms: Floats  # (2, p, c): each member's covariates
    offset: Floats  # (2, c)
    loadings: Floats  # (k, c): the coefficient of each share in the correlation
    affected: Bools  # (2, c)
    mass: Floats  # (c,)

    def _arguments(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The members' signs (2, c), and the limits (2, c) and correlation (c,) of the chance of each cell."""
        p = self.terms.shape[1]
        signs = np.where(self.affected, 1.0, -1.0)
        limits = signs * (point[:p] @ self.terms + self.offset)
        return signs, limits, signs[0] * signs[1] * (point[p:] @ self.loadings)

    def _chain(self, signs: Floats, slopes: Floats) -> Floats:
        """Takes derivatives (3, c) in the two limits and the correlation to those (p + k, c) in the parameters."""
        probit = self.terms[0] * (signs[0] * slopes[0]) + self.terms[1] * (signs[1] * slopes[1])
        return np.vstack([probit, self.loadings * (signs[0] * signs[1] * slopes[2])])

    def scores(self, point: Floats) -> Floats:
        """The score (p + k, c) of one pair in each cell."""
        signs, limits, correlation = self._arguments(point)
        return self._chain(signs, log_chance(limits[0], limits[1], correlation)[1])

    def __call__(self, point: Floats) -> Derivatives | None:
        signs, (x, y), r = self._arguments(point)
        if not (np.abs(r) < 1).all():
            return None
        value, slopes = log_chance(x, y, r)
        if not np.isfinite(value).all():
            return None
        in_x, in_y, in_r = slopes
        rest = 1 - r**2
        # Second derivatives of the chance, over the chance.
        xx = -x * in_x - r * in_r
        yy = -y * in_y - r * in_r
        xr = in_r * (r * y - x) / rest
        yr = in_r * (r * x - y) / rest
        rr = in_r * (r * rest + x * y * (1 + r**2) - r * (x**2 + y**2)) / rest**2
        rows = [
            self._chain(signs, (np.array(second) - first * slopes) * self.mass)
            for first, second in zip(slopes, ([xx, in_r, xr], [in_r, yy, yr], [xr, yr, rr]), strict=True)
        ]
        probit = (self.terms[0] * signs[0]) @ rows[0].T + (self.terms[1] * signs[1]) @ rows[1].T
        hessian = np.vstack([probit, (self.loadings * signs[0] * signs[1]) @ rows[2].T])
        return float(value @ self.mass), self._chain(signs, slopes) @ self.mass, hessian


def log_chance(x: Floats, y: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """The log of the bivariate normal distribution function (c,), and its derivatives (3, c) in the arguments."""
    value = log_bivariate_normal(x, y, correlation)
    spread = np.sqrt(1 - correlation**2)
    y_given_x = (y - correlation * x) / spread
    x_given_y = (x - correlation * y) / spread
    density_x = -(x**2) / 2 - _LOG_ROOT_TWO_PI
    density_y = -(y**2) / 2 - _LOG_ROOT_TWO_PI
    logs = [
        density_x + special.log_ndtr(y_given_x),
        density_y + special.log_ndtr(x_given_y),
        density_x - y_given_x**2 / 2 - _LOG_ROOT_TWO_PI - np.log(spread),
    ]
    with np.errstate(all="ignore"):
        return value, np.exp(np.array(logs) - value)
