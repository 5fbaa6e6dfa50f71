"""The log of the bivariate normal distribution function, with relative accuracy in the tails.

Owen (1956, Annals of Mathematical Statistics 27, 1075) cuts the quadrant into two wedges, each a normal
tail less his T function. That difference cancels far from the origin, so there each wedge is integrated
directly, with its exponential factor taken out.
"""

import numpy as np
from scipy import special

from pairsurv._types import Floats

_LAGUERRE = special.roots_laguerre(32)
_LEGENDRE = special.roots_sh_legendre(16)

# Below this height, the difference loses about two digits. Above it, Laguerre's rule is exact to rounding.
_FAR = 2.5
# Beyond this distance, Owen's T is computed without the factor that would underflow.
_DISTANT = 8.0


def log_bivariate_normal(x: Floats, y: Floats, correlation: Floats) -> Floats:
    """``log P(X <= x, Y <= y)``, for finite vectors ``x`` and ``y`` and ``|correlation| < 1``."""
    # On an axis a wedge has no direction.
    x = np.where(x == 0, -1e-100, x)
    y = np.where(y == 0, -1e-100, y)
    spread = np.sqrt((1 - correlation) * (1 + correlation))
    low = np.minimum(x, y)
    high = np.maximum(x, y)
    with np.errstate(all="ignore"):
        first = _log_wedge(np.abs(low), (correlation * low - high) / spread)
        second = _log_wedge(np.abs(high), (correlation * high - low) / spread)
        # A wedge is added if its coordinate is negative, and otherwise taken away.
        both = np.logaddexp(first, second)
        difference = first + np.log1p(-np.exp(np.minimum(second - first, 0.0)))
        return np.where(high < 0, both, np.where(low < 0, difference, np.log1p(-np.exp(both))))


def _log_wedge(distance: Floats, height: Floats) -> Floats:
    """``log P(X > distance, Y > X * height / distance)`` for independent normals and ``distance > 0``."""
    size = np.abs(height)
    log_tail = special.log_ndtr(-distance)
    result = np.empty_like(size)
    far = size >= _FAR
    distant = ~far & (distance > _DISTANT)
    central = ~(far | distant)

    h = distance[central]
    k = size[central]
    result[central] = np.log(np.maximum(special.ndtr(-h) / 2 - special.owens_t(h, k / h), 0.0))

    if distant.any():
        h = distance[distant]
        k = size[distant]
        scaled_t = sum(
            w * np.exp(-((k * t) ** 2) / 2) / (h * h + (k * t) ** 2) for t, w in zip(*_LEGENDRE, strict=True)
        )
        result[distant] = np.log(special.erfcx(h / np.sqrt(2)) / 4 - scaled_t * h * k / (2 * np.pi)) - h * h / 2

    if far.any():
        h = distance[far]
        square = size[far] ** 2
        radius = h * h + square
        integral = sum(w / ((radius + 2 * t) * np.sqrt(square + 2 * t)) for t, w in zip(*_LAGUERRE, strict=True))
        result[far] = np.log(integral * h / (2 * np.pi)) - radius / 2

    return np.where(height >= 0, result, log_tail + np.log1p(-np.exp(result - log_tail)))
