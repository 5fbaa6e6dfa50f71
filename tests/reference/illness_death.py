"""The illness-death model with Weibull hazards and a gamma frailty, written out with SciPy's quadrature."""

import numpy as np
from scipy import integrate


class Weibulls:
    """One patient. The cumulative hazard of transition k is (t / scales[k]) ** shapes[k]."""

    def __init__(self, scales, shapes, reset, variance=0.0):
        self.scales = scales
        self.shapes = shapes
        self.reset = reset
        self.variance = variance

    def cumulative(self, k, t):
        return (t / self.scales[k]) ** self.shapes[k]

    def hazard(self, k, t):
        return self.shapes[k] * self.cumulative(k, t) / t

    def moment(self, power, exposure):
        """The mean of frailty ** power * exp(-frailty * exposure)."""
        if not self.variance:
            return np.exp(-exposure)
        rising = np.prod([1 + j * self.variance for j in range(power)])
        return rising * (1 + self.variance * exposure) ** (-1 / self.variance - power)

    def healthy(self, t, dies=0):
        rate = self.hazard(1, t) if dies else 1.0
        return rate * self.moment(dies, self.cumulative(0, t) + self.cumulative(1, t))

    def ill_at(self, u, t, dies=0):
        since = self.cumulative(2, t - u) if self.reset else self.cumulative(2, t) - self.cumulative(2, u)
        rate = self.hazard(2, t - u * self.reset) if dies else 1.0
        exposure = self.cumulative(0, u) + self.cumulative(1, u) + since
        return self.hazard(0, u) * rate * self.moment(1 + dies, exposure)

    def ill_between(self, a, b, t, dies=0):
        return integrate.quad(lambda u: self.ill_at(u, max(t, u), dies), a, b, epsabs=1e-11)[0] if a < b else 0.0

    def joint(self, t1, t2):
        return self.healthy(max(t1, t2)) + self.ill_between(t1, t2, t2)

    def likelihood(self, lower, upper, exit, dies, entry=0.0):
        if lower == upper:
            seen = self.ill_at(lower, exit, dies)
        elif upper < np.inf:
            seen = self.ill_between(lower, upper, exit, dies)
        else:
            seen = self.healthy(exit, dies) + self.ill_between(lower, exit, exit, dies)
        return seen / self.healthy(entry)
