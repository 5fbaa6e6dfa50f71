"""The second stage of a fit again, with each event spread over its whole jump, as the tests of a family need."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from pairsurv._types import Floats
from pairsurv.margins._margin import Margin
from pairsurv.margins._steps import StepMargin
from pairsurv.numerics._newton import LAST_STEP
from pairsurv.observations._hazard_intervals import HazardIntervals
from pairsurv.solvers._estimate import CopulaEstimate
from pairsurv.solvers._two_stage import TwoStage

# Midpoints shift the score by less than the mean jump times the root of n, in standard errors. This much is harmless.
_NEGLIGIBLE = 0.1
# The midpoint of a jump errs by about a 24th of the square of its span, which is its width in units of the distance
# over which the density changes. Times the root of n, that is a shift in standard errors, and this one is not seen.
_UNSEEN = 0.01
# A Newton step of this length leaves an error of about its square, which is far within a standard error.
_ROUGH_STEP = 0.01


class _WholeJumps:
    """A step margin whose events count over their whole jump, and not at its midpoint.

    But a jump that is a smaller share than ``narrow`` of its hazard, or of 1 if that is less, keeps its midpoint.
    """

    def __init__(self, margin: StepMargin, narrow: float = 0.0) -> None:
        self._margin = margin
        before, after = margin.hazard(margin.pseudo.slots)
        # An event that takes all that is left is the same as survival to just before it.
        event = margin.risk_sets.event & (after < np.inf)
        width = np.subtract(after, before, out=np.zeros(len(event)), where=event)
        exact = event & (width < narrow * np.minimum(before, 1.0))
        start = np.where(exact, margin.pseudo.hazard, before)
        self._intervals = HazardIntervals(start, event, width * ~exact, exact)
        self.jumps: Floats = np.exp(-before) - np.exp(-after)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._margin, name)

    def hazard_intervals(self) -> HazardIntervals:
        return self._intervals

    def influence_of_intervals(self, gradient: Floats) -> Floats:
        in_width = gradient[1] * self._intervals.event
        return self._margin.influence(self._margin.pseudo.slots, [gradient[0] - in_width, in_width])


def on_whole_jumps(estimate: CopulaEstimate, are_counts: bool, roughly: bool = False) -> CopulaEstimate:
    """The second stage again, by the copula's mass on the jumps. With ties, midpoints pass for a lack of fit.

    ``roughly`` gives only the point, to a small share of its standard error, and is several times as quick.
    """
    if not isinstance(estimate, TwoStage) or not all(isinstance(x, StepMargin) for x in estimate.margins):
        return estimate
    problem = estimate.problem
    weights = estimate.weights
    # Only counts add to the sample's size. The scale of sampling weights means nothing.
    root_n = np.sqrt(weights.sum() if are_counts else len(weights))
    narrow = 0.0
    if roughly:
        tau = problem.family.tau(estimate.parameters(problem.dependence.matrix))
        narrow = np.sqrt(24 * _UNSEEN / root_n) * (1 - np.abs(tau).max())
    margins = [_WholeJumps(cast(StepMargin, x), narrow) for x in estimate.margins]
    jump = np.average(problem.clusters.together([x.jumps for x in margins]), weights=weights[problem.clusters.of_row])
    if jump * root_n < _NEGLIGIBLE:
        return estimate
    near = None if estimate.no_maximum else estimate.point
    return TwoStage(problem, cast(Sequence[Margin], margins), weights, near, _ROUGH_STEP if roughly else LAST_STEP)
