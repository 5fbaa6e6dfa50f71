"""The conditional likelihood of the origins, and the weights that undo the selection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats, Ints
from pairsurv.numerics._linalg import inverse
from pairsurv.numerics._newton import Derivatives, maximise
from pairsurv.sampling._intensity import Intensity, Polynomial

# The least rate allowed, as a share of the mean. It is checked on a grid fine enough for a quadratic.
_FLOOR = 1e-4
_GRID = 513

_gauss_legendre = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True)
class Origins:
    """The m cases of one group. Each origin could only have been seen between ``earliest`` and ``latest``."""

    rows: Ints
    origin: Floats
    onset_date: Floats
    earliest: Floats
    latest: Floats
    intensity: Intensity

    def log_rate(self, times: Floats, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log of the rate (m,), with its gradient (k, m) and Hessian (k, k, m)."""
        return _logarithm(*self.intensity.derivatives(times, point))

    def log_chance(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log of the rate's integral from ``earliest`` to ``latest``, with its gradient and Hessian."""
        half = (self.latest - self.earliest) / 2
        size = len(point)
        sums = [np.zeros((*[size] * order, len(half))) for order in range(3)]
        for node, weight in zip(*_gauss_legendre(self.intensity.n_nodes), strict=True):
            parts = self.intensity.derivatives(self.earliest + half * (1 + node), point)
            for total, part in zip(sums, parts, strict=True):
                total += weight * part
        return _logarithm(*(total * half for total in sums))

    def terms(self, point: Floats) -> list[Floats]:
        """Each case's conditional log likelihood, with its gradient and Hessian."""
        return [a - b for a, b in zip(self.log_rate(self.origin, point), self.log_chance(point), strict=True)]


def _logarithm(value: Floats, gradient: Floats, hessian: Floats) -> tuple[Floats, Floats, Floats]:
    with np.errstate(all="ignore"):
        slope = gradient / value
        return np.log(value), slope, hessian / value - slope[:, None] * slope


def stationarity_scores(origins: Origins) -> Floats:
    """Return the scores (k, m) at a constant intensity.

    They are in the parameters of the intensity's model if that is constant at its start, and otherwise in a trend.
    """
    form = origins.intensity
    start = np.zeros(len(form.names))
    if not len(start) or np.ptp(np.log(form.rate(np.linspace(form.first, form.last, _GRID), start))) > 1e-12:
        origins = replace(origins, intensity=Polynomial(form.first, form.last, form.reference, 1))
        start = np.zeros(1)
    return origins.terms(start)[1]


class IntensityEstimate:
    """The fitted intensity of one group of m cases, whose ``weights`` (m,) may hold zeros.

    ``point`` (k,) maximises the likelihood among the rates that stay positive.
    """

    def __init__(self, origins: Origins, weights: Floats) -> None:
        if not weights.any():
            raise FitError("A group has no case.")
        self.origins = origins
        self._unit = float(weights.mean())
        intensity = origins.intensity
        self._weights = weights / self._unit
        self._grid = np.linspace(intensity.first, intensity.last, _GRID)
        # An exponential cannot reach 0, however far below its mean it falls.
        self._floor = _FLOOR if intensity.can_vanish else 0.0
        start = np.zeros(len(intensity.names))
        found = maximise(self._objective, start, lower=-intensity.bound, upper=intensity.bound, longest_step=2.0)
        self.point = found.point
        self.at_edge = bool(found.no_maximum.any())
        if self.at_edge:
            self.point = self._along_the_edge(found.point)

    def _headroom(self, point: Floats) -> Floats:
        rate = self.origins.intensity.rate(self._grid, point)
        with np.errstate(all="ignore"):
            return rate / np.abs(rate).mean() - self._floor

    def _derivatives(self, point: Floats) -> Derivatives | None:
        value, gradient, hessian = self.origins.terms(point)
        if not (np.isfinite(value).all() and np.isfinite(hessian).all()):
            return None
        return float(value @ self._weights), gradient @ self._weights, hessian @ self._weights

    def _objective(self, point: Floats) -> Derivatives | None:
        return self._derivatives(point) if (self._headroom(point) > 0).all() else None

    def _along_the_edge(self, point: Floats) -> Floats:
        """Newton's method stops where the rate first touches its floor. The best such rate may lie further on."""
        from scipy import optimize

        def loss(x: Floats) -> tuple[float, Floats]:
            found = self._derivatives(x)
            return (1e10, x) if found is None else (-found[0] / len(self._weights), -found[1] / len(self._weights))

        if not self._floor or self._headroom(point).min() > 1e-3:
            raise FitError("The likelihood of the origins has no maximum. Use a simpler intensity, or fewer groups.")
        constraint = {"type": "ineq", "fun": self._headroom}
        better = optimize.minimize(loss, point, jac=True, method="SLSQP", constraints=constraint, tol=1e-13).x
        return better if self._headroom(better).min() > -_FLOOR / 10 and loss(better)[0] < loss(point)[0] else point

    @cached_property
    def log_likelihood(self) -> float:
        return float(self.origins.terms(self.point)[0] @ self._weights) * self._unit

    @cached_property
    def influence(self) -> Floats:
        """The influence (k, m) of each case. At the edge it is that of an unconstrained fit, which moves more."""
        _, scores, hessians = self.origins.terms(self.point)
        information = (scores * self._weights) @ scores.T if self.at_edge else -hessians @ self._weights
        return inverse(information) @ scores / self._unit


class Selection:
    """Weights for n rows: the user's ``case_weights`` times a factor from each group's fitted intensity.

    ``"stationary"`` factors are the rate at the onset's date over that at the origin. ``"inverse"`` ones are one
    over the chance of being sampled. A row in no group has a weight of 0.
    """

    def __init__(self, groups: Sequence[Origins], kind: Literal["stationary", "inverse"], case_weights: Floats) -> None:
        self.groups = groups
        self.kind = kind
        self.case_weights = case_weights
        self.estimates = [IntensityEstimate(group, case_weights[group.rows]) for group in groups]
        self.factors = np.zeros(len(case_weights))
        self._slopes = []
        for group, estimate in zip(groups, self.estimates, strict=True):
            if kind == "inverse":
                log_chance, chance_slope, _ = group.log_chance(estimate.point)
                log_factor = -log_chance
                slope = -chance_slope
            else:
                late = group.log_rate(group.onset_date, estimate.point)
                early = group.log_rate(group.origin, estimate.point)
                log_factor = late[0] - early[0]
                slope = late[1] - early[1]
            # No estimate depends on the unit of a group's weights, so the derivatives leave that out.
            factor = np.exp(log_factor - log_factor.max())
            self.factors[group.rows] = factor / np.average(factor, weights=case_weights[group.rows])
            self._slopes.append(slope)
        self.weights = case_weights * self.factors

    @property
    def is_trivial(self) -> bool:
        return self.kind == "stationary" and not self.groups[0].intensity.names

    def reweight(self, case_weights: Floats) -> Floats:
        return Selection(self.groups, self.kind, case_weights).weights

    @cached_property
    def coupling(self) -> tuple[Floats, Floats]:
        """Two (k, n) arrays: the weights' derivative in the parameters, and theirs in the case weights."""
        sizes = np.cumsum([0, *(len(slope) for slope in self._slopes)])
        weights, parameters = np.zeros((2, sizes[-1], len(self.weights)))
        for k, (group, estimate, slope) in enumerate(zip(self.groups, self.estimates, self._slopes, strict=True)):
            weights[sizes[k] : sizes[k + 1], group.rows] = slope * self.weights[group.rows]
            parameters[sizes[k] : sizes[k + 1], group.rows] = estimate.influence
        return weights, parameters
