"""The search of ``_newton``, for B small problems at once, as a bootstrap has. Alone, each is all overhead.

It takes the same steps, but knows no bounds: a problem that meets one, or takes long, is left to ``_newton``.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._newton import _HALVINGS, _LAST_STEP, FLAT, MOVING

# From the numbers (b,) of some problems and their points (b, k): values, gradients and Hessians.
# A value is not finite where the likelihood is zero.
Objectives: TypeAlias = Callable[[Ints, Floats], tuple[Floats, Floats, Floats]]

_STEPS = 90


class Maxima(NamedTuple):
    points: Floats  # (B, k)
    ended: Bools  # where ``_newton`` would end; the other points are their starts
    has_maximum: Bools  # at a maximum with at least the curvature that was asked for


def maximise_each(
    objectives: Objectives,
    start: Floats,
    *,
    lower: float = -np.inf,
    upper: float = np.inf,
    longest_step: float = 5.0,
    least_curvature: float = FLAT,
) -> Maxima:
    """Climb from each row of ``start`` (B, k)."""
    point = start.copy()
    step = np.zeros(start.shape)
    least = np.full(len(start), -np.inf)
    (ended, has_maximum) = np.zeros((2, len(start)), dtype=bool)
    (steps, halvings) = np.zeros((2, len(start)), dtype=int)
    going = np.arange(len(start))
    while len(going):
        trial = point[going] + step[going]
        value, gradient, hessian = objectives(going, trial)
        rose = np.isfinite(value) & np.isfinite(hessian).all(axis=(1, 2)) & (value >= least[going])
        moved = going[rose]
        back = going[~rose]
        value = value[rose]
        gradient = gradient[rose]
        step[back] /= 2
        halvings[back] += 1
        ended[back] = halvings[back] == _HALVINGS

        curvature, axes = np.linalg.eigh(-hessian[rose])
        along = np.vecdot(axes.mT, gradient[:, None]) / np.maximum(np.abs(curvature), FLAT * 1e-3)
        newton = np.vecdot(axes, along[:, None])
        length = np.abs(newton).max(axis=1)
        arrived = length < _LAST_STEP
        drifting = (length > MOVING) & (np.vecdot(gradient, newton) < FLAT)
        ended[moved] = arrived | drifting
        has_maximum[moved] = arrived & (curvature[:, 0] >= least_curvature)
        point[moved] = trial[rose] + newton * (arrived & (curvature[:, 0] >= FLAT))[:, None]
        step[moved] = newton * (longest_step / np.maximum(length, longest_step))[:, None]
        least[moved], halvings[moved], steps[moved] = value - 1e-13 * (1 + np.abs(value)), 0, steps[moved] + 1

        ahead = point[going] + step[going]
        taken = steps[going]
        going = going[~ended[going] & (taken > 0) & (taken < _STEPS) & ((ahead > lower) & (ahead < upper)).all(axis=1)]
    return Maxima(np.where(ended[:, None], point, start), ended, has_maximum)
