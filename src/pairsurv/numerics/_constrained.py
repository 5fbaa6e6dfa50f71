"""Newton's method within linear constraints.

SciPy's constrained optimisers stop too early for an estimate that is differentiated, and do not say which
constraints hold it.
"""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.numerics._newton import Objective

_LAST_STEP = 1e-7
_ON_BOUND = 1e-9
_LONGEST_STEP = 2.0
_HALVINGS = 30
_MOST_ITERATIONS = 100


@dataclass(frozen=True)
class Region:
    """The points x (k,) for which ``matrix @ x >= bound``."""

    matrix: Floats  # (c, k)
    bound: Floats  # (c,)

    def active(self, point: Floats) -> Bools:
        """Which constraints the point lies on."""
        return self.matrix @ point - self.bound < _ON_BOUND

    def face(self, point: Floats) -> Floats:
        """Orthonormal columns (k, f) for the directions that keep the point on its active constraints."""
        return null_space(self.matrix[self.active(point)])

    def nearest(self, target: Floats, metric: Floats) -> Floats:
        """The point that is nearest to ``target`` in a positive definite ``metric`` (k, k).

        Lawson and Hanson (1974, chapter 23) turn this into least squares with coefficients that are not negative.
        """
        from scipy.optimize import nnls

        shortfall = self.bound - self.matrix @ target
        if not (shortfall > 0).any():
            return target
        root = np.linalg.inv(np.linalg.cholesky(metric)).T
        normals = self.matrix @ root
        lengths = np.linalg.norm(normals, axis=1)
        distances = shortfall / lengths
        # A constraint that is this much further off than the violated ones cannot bind, and must not overflow.
        relative = np.maximum(distances, -1e30 * distances.max()) / distances.max()
        system = np.vstack([normals.T / lengths, relative])
        multipliers = nnls(system, np.eye(len(system))[-1])[0]
        # Solving on the active constraints puts the point on them exactly.
        held = multipliers > 0
        point = target + root @ np.linalg.lstsq(normals[held] / lengths[held, None], distances[held])[0]
        return point + np.linalg.lstsq(self.matrix[held], self.bound[held] - self.matrix[held] @ point)[0]

    def along(self, origin: Floats, directions: Floats) -> "Region":
        """The region of the u (f,) for which ``origin + directions @ u`` lies in this one."""
        matrix = self.matrix @ directions
        moves = np.abs(matrix).max(axis=1, initial=0) > 1e-12
        return Region(matrix[moves], (self.bound - self.matrix @ origin)[moves])


def null_space(matrix: Floats) -> Floats:
    """Orthonormal columns that the rows of ``matrix`` (c, k) are orthogonal to."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, rows = np.linalg.svd(matrix)
    return np.asarray(rows[(values > 1e-10 * values.max()).sum() :].T)


def curvature(hessian: Floats) -> Floats:
    """Minus the Hessian, made positive definite so that Newton's step goes uphill."""
    values, axes = np.linalg.eigh(-hessian)
    sizes = np.abs(values)
    return np.asarray(axes * np.maximum(sizes, 1e-12 * sizes.max(initial=1e-100)) @ axes.T)


@dataclass(frozen=True)
class ConstrainedMaximum:
    point: Floats
    value: float
    converged: bool


def maximise_within(objective: Objective, start: Floats, region: Region, gain: float = 0.0) -> ConstrainedMaximum:
    """Climb from ``start``, which lies in the region. The parameters should be of order one.

    If only the greatest value is wanted, the search may stop at a step that has less than ``gain`` to offer.
    """
    point = start
    current = objective(point)
    if current is None:
        return ConstrainedMaximum(point, -np.inf, False)
    for _ in range(_MOST_ITERATIONS):
        value, gradient, hessian = current
        metric = curvature(hessian)
        step = region.nearest(point + np.linalg.solve(metric, gradient), metric) - point
        length = np.abs(step).max(initial=0)
        if length < _LAST_STEP:
            return ConstrainedMaximum(point + step, value, True)
        if gain and gradient @ step < gain:
            return ConstrainedMaximum(point, value, True)
        rounding = 1e-13 * (1 + abs(value))
        if length > 1e-3 and gradient @ step < rounding:
            break
        step *= min(1.0, _LONGEST_STEP / length)
        for _ in range(_HALVINGS):
            trial = objective(point + step)
            if trial is not None and trial[0] >= value - rounding:
                break
            step /= 2
        else:
            break
        point = point + step
        current = trial
        # Next to a correlation of 1, rounding error in the derivatives can leave only steps that lead nowhere.
        if np.abs(step).max() < 1e-3 * length and trial[0] - value <= max(gain, rounding):
            break
    return ConstrainedMaximum(point, current[0], False)
