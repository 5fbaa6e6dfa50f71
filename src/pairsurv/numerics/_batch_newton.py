"""The search of ``_newton`` for B small problems at once, as in a bootstrap. One at a time, they are all overhead.

It takes the same steps, but knows no bounds. A problem that meets a bound, or takes long, is left to ``_newton``.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._newton import _HALVINGS, FLAT, LAST_STEP, MOVING

# Takes the indices (b,) of some problems and their points (b, k), and returns values, gradients and Hessians.
# A value is not finite where the likelihood is zero.
Objectives: TypeAlias = Callable[[Ints, Floats], tuple[Floats, Floats, Floats]]

_STEPS = 90


class Maxima(NamedTuple):
    """Where each of B searches in k parameters ended."""

    points: Floats  # (B, k)
    ended: Bools  # (B,) whether it ended as ``_newton`` would; if not, its point is its start
    has_maximum: Bools  # (B,) whether it is at a maximum with at least the curvature that was asked for


def maximise_each(
    objectives: Objectives,
    start: Floats,
    *,
    lower: float = -np.inf,
    upper: float = np.inf,
    longest_step: float = 5.0,
    least_curvature: float = FLAT,
) -> Maxima:
    """Maximise each problem, beginning at its row of ``start`` (B, k)."""
    point = start.copy()
    step = np.zeros(start.shape)
    least_value = np.full(len(start), -np.inf)
    ended = np.zeros(len(start), dtype=bool)
    has_maximum = np.zeros(len(start), dtype=bool)
    steps = np.zeros(len(start), dtype=int)
    halvings = np.zeros(len(start), dtype=int)
    active = np.arange(len(start))
    while len(active):
        trial = point[active] + step[active]
        value, gradient, hessian = objectives(active, trial)
        accepted = np.isfinite(value) & np.isfinite(hessian).all(axis=(1, 2)) & (value >= least_value[active])
        moved = active[accepted]
        rejected = active[~accepted]
        value = value[accepted]
        gradient = gradient[accepted]
        step[rejected] /= 2
        halvings[rejected] += 1
        ended[rejected] = halvings[rejected] == _HALVINGS

        curvature, axes = np.linalg.eigh(-hessian[accepted])
        along = np.vecdot(axes.mT, gradient[:, None]) / np.maximum(np.abs(curvature), FLAT * 1e-3)
        newton = np.vecdot(axes, along[:, None])
        length = np.abs(newton).max(axis=1)
        arrived = length < LAST_STEP
        drifting = (length > MOVING) & (np.vecdot(gradient, newton) < FLAT)
        ended[moved] = arrived | drifting
        has_maximum[moved] = arrived & (curvature[:, 0] >= least_curvature)
        point[moved] = trial[accepted] + newton * (arrived & (curvature[:, 0] >= FLAT))[:, None]
        step[moved] = newton * (longest_step / np.maximum(length, longest_step))[:, None]
        least_value[moved] = value - 1e-13 * (1 + np.abs(value))
        halvings[moved] = 0
        steps[moved] += 1

        ahead = point[active] + step[active]
        taken = steps[active]
        active = active[
            ~ended[active] & (taken > 0) & (taken < _STEPS) & ((ahead > lower) & (ahead < upper)).all(axis=1)
        ]
    return Maxima(np.where(ended[:, None], point, start), ended, has_maximum)
