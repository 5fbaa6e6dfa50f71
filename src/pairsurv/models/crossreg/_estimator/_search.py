"""The search for the maximum, in few passes over the cells.

Newton's method models the likelihood as a quadratic. A sample of the cells supplies the higher terms as well, so two
steps do what five of Newton's do. The sample only proposes points: all the cells decide whether one is the maximum.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pairsurv._types import Floats
from pairsurv.models.crossreg._estimator._cells import GridCells
from pairsurv.models.crossreg._estimator._likelihood import PartialLikelihood
from pairsurv.numerics._newton import Derivatives, Maximum, Objective, maximise

# Derivatives from this near the maximum serve as those at it.
_ARRIVED = 1e-7


def search(
    likelihood: PartialLikelihood, whiten: Floats, at_zero: Derivatives, sample: GridCells | None, influence: bool
) -> tuple[Maximum, Derivatives, Floats | None]:
    """Find the maximum, in the coordinates of ``whiten`` (k, p).

    Also return the likelihood's derivatives there, in its original coordinates, and with ``influence`` the derivative
    (p, n) of its gradient in the weights.
    """

    def whitened(derivatives: Derivatives) -> Derivatives:
        value, gradient, hessian = derivatives
        return value, whiten @ gradient, whiten @ hessian @ whiten.T

    def whole_pass(point: Floats, last: bool) -> tuple[Derivatives, Floats | None]:
        return likelihood.with_slopes(point @ whiten) if last and influence else (likelihood(point @ whiten), None)

    def rough(point: Floats) -> Derivatives:
        assert sample is not None
        return whitened(likelihood.over(point @ whiten, [sample])[0])

    start = np.zeros(len(whiten))
    at_start = whitened(at_zero)
    leaps = 0
    final = None
    for last in () if sample is None else (False, True):
        proposal = maximise(_anchored(rough, start, at_start), start, at_start=at_start, max_iterations=12)
        if proposal.no_maximum.any():
            break
        found = whole_pass(proposal.point, last)
        if not found[0][0] >= at_start[0] - 1e-13 * abs(at_start[0]):
            break
        start = proposal.point
        at_start = whitened(found[0])
        leaps = leaps + 1
        final = found if last else None

    maximum = maximise(lambda point: whitened(likelihood(point @ whiten)), start, at_start=at_start)
    if final is None or np.abs(maximum.point - start).max() > _ARRIVED:
        final = whole_pass(maximum.point, True)
    return replace(maximum, iterations=leaps + maximum.iterations), *final


def _anchored(rough: Callable[[Floats], Derivatives], anchor: Floats, exact: Derivatives) -> Objective:
    """``rough`` plus the quadratic that gives it the ``exact`` derivatives at ``anchor``."""
    there = rough(anchor)
    level = exact[0] - there[0]
    slope = exact[1] - there[1]
    curvature = exact[2] - there[2]

    def model(point: Floats) -> Derivatives:
        at = rough(point)
        step = point - anchor
        gradient_change = curvature @ step
        return (
            at[0] + level + float((slope + gradient_change / 2) @ step),
            at[1] + slope + gradient_change,
            at[2] + curvature,
        )

    return model
