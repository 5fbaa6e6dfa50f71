"""The shares A, C and E of the variance in liability, from the correlations of identical and of fraternal twins."""

import numpy as np
from scipy import optimize

from pairsurv._types import Floats

# The two correlations when all the variance is A, all C, or all E.
_PURE = np.array([[1.0, 0.5], [1.0, 1.0], [0.0, 0.0]])
_SLOPES = np.array([[2.0, -2.0], [-1.0, 2.0], [-1.0, 0.0]])


class NearestShares:
    """The three shares, none negative, whose correlations are nearest to the estimates by Wald's quadratic form.

    ``misfit`` is that distance, which is 0 if Falconer's formulas give shares within range.
    """

    def __init__(self, correlations: Floats, covariance: Floats) -> None:
        self._correlations = correlations
        self._precision = np.linalg.inv(covariance)
        self.values = _SLOPES @ correlations + [0, 0, 1]
        self.misfit = 0.0
        self.se = np.sqrt(np.diag(_SLOPES @ covariance @ _SLOPES.T))
        if (self.values < 0).any():
            self.misfit, self.values = min((self._profile(k, 0.0) for k in range(3)), key=lambda found: found[0])
            self.se = np.full(3, np.nan)

    def _profile(self, which: int, value: float) -> tuple[float, Floats]:
        """The least distance with one share held at ``value``, and the shares that have it."""
        held, one, other = np.roll(np.eye(3), -which, axis=0)
        start = value * held + (1 - value) * one
        direction = other - one
        gap = self._correlations - start @ _PURE
        along = direction @ _PURE
        step = np.clip(along @ self._precision @ gap / (along @ self._precision @ along), 0, 1 - value)
        gap -= step * along
        return float(gap @ self._precision @ gap), start + step * direction

    def limits(self, cutoff: float) -> Floats:
        """(2, 3): the ends of the values of each share that add no more than ``cutoff`` to the distance."""

        def excess(value: float, which: int) -> float:
            return self._profile(which, value)[0] - self.misfit - cutoff

        def limit(which: int, end: float) -> float:
            return end if excess(end, which) <= 0 else optimize.brentq(excess, end, self.values[which], (which,))

        return np.array([[limit(which, end) for which in range(3)] for end in (0.0, 1.0)])
