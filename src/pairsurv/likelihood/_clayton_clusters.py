"""Clayton's likelihood for whole clusters, which is that of a shared gamma frailty.

With cumulative hazards a, a cluster's joint hazard is log(1 + theta S) / theta, where S sums expm1(theta a) / theta
over its members. So a cluster meets its members only through one sum, and the cost is linear in the rows.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from pairsurv._types import Bools, Floats, Ints
from pairsurv.families._derivatives import Derivatives
from pairsurv.likelihood._terms import Contributions, GivenMargins
from pairsurv.numerics._jet import Jet, log, where
from pairsurv.numerics._segments import totals
from pairsurv.numerics._smooth import Smooth, chain
from pairsurv.observations._clusters import Clusters
from pairsurv.observations._hazard_intervals import HazardIntervals

# Below this, a ratio that is 0/0 at independence is taken from its series.
_SMALL = 0.02
_EXPREL = Polynomial(1 / np.cumprod(np.arange(1.0, 10)))  # expm1(x) / x
_LOGREL = Polynomial((-1.0) ** np.arange(12) / np.arange(1, 13))  # log1p(x) / x
_SERIES: list[list[Any]] = [[x.deriv(order).coef[::-1] for order in range(3)] for x in (_EXPREL, _LOGREL)]
_PAIRS = [("S", "S"), ("S", "theta"), ("theta", "theta")]


class WholeClusters:
    """n clusters of consecutive rows, whose events are exact. Each density is in the member's survival."""

    def __init__(self, bounds: Ints, event: Bools) -> None:
        self.bounds = bounds
        self.sizes = np.diff(bounds)
        self.event = event.astype(float)
        self._owner = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.n_events = self.total(self.event)
        passed = np.cumsum(self.event) - self.event
        # At an event, the number of events before it in its cluster.
        self.earlier = (passed - self.spread(passed[bounds[:-1]])) * event

    def total(self, values: Floats) -> Floats:
        return totals(self._owner, values, len(self.sizes))

    def spread(self, values: np.ndarray) -> np.ndarray:
        return values.take(self._owner, axis=-1) if np.ndim(values) else values


class ClaytonMass:
    """The log likelihood of each cluster, at the rows' hazards ``a`` and a ``theta`` for all clusters or for each.

    Callers silence NumPy's warnings.
    """

    def __init__(self, clusters: WholeClusters, a: Floats, theta: Floats) -> None:
        self._clusters = clusters
        self._a = a
        self._theta = clusters.spread(theta)
        x = self._theta * a
        # Sums are scaled by their largest term, so that strong dependence cannot overflow.
        top = np.maximum(np.maximum.reduceat(x, clusters.bounds[:-1]), 0.0) if x.max() > 100 else np.zeros(())
        shrink = clusters.spread(np.exp(-top))
        growth = np.exp(x - clusters.spread(top))
        self._growth = growth
        # Each member's share of S, and two derivatives in theta.
        level = (growth - shrink) / self._theta
        slope = (a * growth - level) / self._theta
        self._shares = [level, slope, (a * a * growth - 2 * slope) / self._theta]
        weak = np.abs(theta) < _SMALL
        if weak.any():
            near = np.flatnonzero((np.abs(x) < _SMALL) & clusters.spread(weak))
            for power, (share, series) in enumerate(zip(self._shares, _SERIES[0], strict=True), start=1):
                share[near] = a[near] ** power * np.polyval(series, x[near]) * (shrink[near] if top.ndim else 1.0)
        rising = clusters.earlier / (1 + clusters.earlier * self._theta)
        # The terms that each member adds by itself, and two derivatives in theta.
        self._separate = [
            np.log1p(clusters.earlier * self._theta) + clusters.event * (x + a),
            rising + clusters.event * a,
            -rising * rising,
        ]

        total = Jet.variable("S", clusters.total(self._shares[0]), _PAIRS)
        parameter = Jet.variable("theta", theta, _PAIRS)
        product = total * parameter
        hazard = (log(product + np.exp(-top)) + top) / parameter
        small = weak & (np.abs(product.value) < _SMALL) & (top < 1)
        if small.any():
            value, *slopes = (np.polyval(series, product.value * np.exp(top)) for series in _SERIES[1])
            whole = product * np.exp(top)
            hazard = where(small, total * np.exp(top) * whole.chain(value, lambda: (slopes[0], slopes[1])), hazard)
        self._joint = -(parameter * clusters.n_events + 1) * hazard
        possible = (product.value + np.exp(-top) > 0) & (theta * (clusters.sizes - 1) >= -1 - 1e-12)
        self.value: Floats = np.where(possible, clusters.total(self._separate[0]) + self._joint.value, -np.inf)

    def terms(self, mixed: bool) -> Contributions:
        total = self._clusters.total
        joint = self._joint
        a = self._a
        first = total(self._shares[1])
        second = total(self._shares[2])
        cross = joint.d("S", "theta") + joint.d("S", "S") * first
        score = total(self._separate[1]) + joint.d("theta") + joint.d("S") * first
        curvature = total(self._separate[2]) + joint.d("theta", "theta") + (cross + joint.d("S", "theta")) * first
        curvature += joint.d("S") * second
        spread = self._clusters.spread
        event = self._clusters.event
        in_hazards = [(event + (spread(cross) + spread(joint.d("S")) * a) * self._growth)[None]] if mixed else []
        return Contributions(self.value, [score], [[curvature]], in_hazards)

    def in_hazards(self) -> Floats:
        return self._clusters.event * (1 + self._theta) + self._clusters.spread(self._joint.d("S")) * self._growth

    def smooth(self, log_hazard: Smooth, theta_of_rows: Smooth, theta: Smooth) -> Smooth:
        a = self._a
        joint = self._joint
        inputs = [log_hazard, theta_of_rows]
        event = self._clusters.event

        def summed(parts: list[Floats], slope: Floats, curvature: Floats, mixed: Floats) -> Smooth:
            hessian = {(0, 0): curvature, (0, 1): mixed, (1, 1): parts[2]}
            return chain(parts[0], inputs, [slope, parts[1]], hessian).sums(self._clusters.bounds)

        grown = a * self._growth
        linear = event * a * (1 + self._theta)
        sums = [
            summed(self._shares, grown, grown * (1 + self._theta * a), grown * a),
            theta,
            summed(self._separate, linear, linear, event * a),
        ]
        hessian = dict(zip([(0, 0), (0, 1), (1, 1)], (joint.d(*pair) for pair in _PAIRS), strict=True))
        return chain(self.value, sums, [joint.d("S"), joint.d("theta"), 1.0], hessian)


class ClustersGivenMargins(GivenMargins):
    """The second stage's likelihood with a term for each of the ``chosen`` clusters."""

    def __init__(self, clusters: Clusters, chosen: Bools, hazard_intervals: HazardIntervals) -> None:
        self.cluster = np.flatnonzero(chosen)
        self.rows, bounds = clusters.in_order(chosen)
        self.share = np.ones(len(self.cluster))
        self._hazards = hazard_intervals.start[self.rows]
        self._whole = WholeClusters(bounds, hazard_intervals.event[self.rows])

    def terms(self, theta: tuple[Floats, ...], derivatives: Derivatives) -> Contributions:
        with np.errstate(all="ignore"):
            return ClaytonMass(self._whole, self._hazards, theta[0]).terms(derivatives == "score")

    def for_entries(self, values: Floats) -> Floats:
        return self._whole.spread(values)
