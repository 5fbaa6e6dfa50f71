"""Newton's method for a log likelihood.

SciPy's optimisers do not serve here: some likelihoods are minus infinity beyond a boundary that moves with the
data, the estimate must be exact enough to differentiate, and the caller must learn which parameters ran away.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from pairsurv._types import Bools, Floats

Derivatives: TypeAlias = tuple[float, Floats, Floats]  # value, gradient (k,), Hessian (k, k)
Objective: TypeAlias = Callable[[Floats], Derivatives | None]  # None where the likelihood is zero

# The error after a step is about the step's square, so the last step needs no check.
LAST_STEP = 1e-6
# A likelihood this flat, in units of one observation, is taken to have no maximum.
FLAT = 1e-9
# A step this long that gains nothing is a parameter on its way to infinity.
MOVING = 1e-3
_HALVINGS = 40
# With more parameters than this, the axes of the information cost several times as much as a solve.
_MANY = 100


@dataclass(frozen=True)
class Maximum:
    """Where a search in k parameters ended. Both arrays are (k,)."""

    point: Floats
    no_maximum: Bools  # parameters that have no interior maximum, or did not reach it
    iterations: int


def maximise(
    objective: Objective,
    start: Floats,
    *,
    at_start: Derivatives | None = None,
    lower: Floats | float = -np.inf,
    upper: Floats | float = np.inf,
    longest_step: float = 5.0,
    last_step: float = LAST_STEP,
    max_iterations: int = 100,
) -> Maximum:
    """Find the local maximum that is nearest to ``start`` (k,).

    The parameters should be of order one, and the weights of mean one. ``at_start`` saves an evaluation.
    """
    point = start
    current = at_start or objective(start)
    everything = np.ones(len(start), dtype=bool)
    if current is None:
        return Maximum(point, everything, 0)
    for iteration in range(1, max_iterations + 1):
        value, gradient, hessian = current
        held = ((point <= lower) & (gradient <= 0)) | ((point >= upper) & (gradient >= 0))
        step, degenerate = ascent(gradient, hessian, held)
        length = max(map(abs, step.tolist()), default=0.0)
        if length < last_step:
            # Where the likelihood is not concave, even a tiny step can leave its support.
            end = point if degenerate.any() else np.clip(point + step, lower, upper)
            return Maximum(end, held | degenerate, iteration)
        if length > MOVING and gradient @ step < FLAT:
            return Maximum(point, held | degenerate | (np.abs(step) > MOVING), iteration)
        step *= min(1.0, longest_step / length)
        for _ in range(_HALVINGS):
            trial = np.minimum(np.maximum(point + step, lower), upper)
            current = objective(trial)
            if current is not None and current[0] >= value - 1e-13 * (1 + abs(value)):
                point = trial
                break
            step /= 2
        else:
            return Maximum(point, everything, iteration)
    return Maximum(point, everything, max_iterations)


def _step_if_curved(gradient: Floats, information: Floats) -> Floats | None:
    """Newton's step, or None if some axis is flat or worse.

    Where parameters are many, most belong to strata, whose blocks a sparse factorisation takes one by one.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_array(information)
    # With pivots from the diagonal alone, all are positive just when the matrix is positive definite.
    factorise = partial(splu, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    try:
        shifted = factorise(matrix - FLAT * sparse.identity(len(gradient), format="csc"))
    except RuntimeError:  # it is singular
        return None
    is_curved = np.array_equal(shifted.perm_r, shifted.perm_c) and (shifted.U.diagonal() > 0).all()
    return np.asarray(factorise(matrix).solve(gradient)) if is_curved else None


def ascent(gradient: Floats, hessian: Floats, held: Bools) -> tuple[Floats, Bools]:
    """Return Newton's step (k,), turned uphill along any axis on which the likelihood is not concave.

    The second array marks the parameters that lie along such axes. The ``held`` parameters do not move.
    """
    if len(held) == 1 and not held[0]:  # a bootstrap spends its time here
        return gradient / max(abs(hessian[0, 0]), FLAT * 1e-3), -hessian[0] < FLAT
    step = np.zeros(len(held))
    degenerate = np.zeros(len(held), dtype=bool)
    free = ~held
    information = -hessian[np.ix_(free, free)]
    newton = _step_if_curved(gradient[free], information) if len(information) > _MANY else None
    if newton is not None:
        step[free] = newton
        return step, degenerate
    curvature, axes = np.linalg.eigh(information)
    step[free] = axes @ (gradient[free] @ axes / np.maximum(np.abs(curvature), FLAT * 1e-3))
    degenerate[free] = (np.abs(axes[:, curvature < FLAT]) > 1e-2).any(axis=1)
    return step, degenerate
