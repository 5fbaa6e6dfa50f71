"""The second stage of a fit again, with each event spread over its whole jump, as the tests of a family need."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from pairsurv._types import Floats
from pairsurv.margins._margin import Margin
from pairsurv.margins._steps import StepMargin
from pairsurv.observations._hazard_intervals import HazardIntervals
from pairsurv.solvers._estimate import CopulaEstimate
from pairsurv.solvers._two_stage import TwoStage

# Midpoints shift the score by less than the mean jump times the root of n, in standard errors. This much is harmless.
_NEGLIGIBLE = 0.1


class _WholeJumps:
    """A step margin whose events count over their whole jump, and not at its midpoint."""

    def __init__(self, margin: StepMargin) -> None:
        self._margin = margin
        before, after = margin.hazard(margin.pseudo.slots)
        # An event that takes all that is left is the same as survival to just before it.
        event = margin.risk_sets.event & (after < np.inf)
        self._intervals = HazardIntervals(
            before, event, np.subtract(after, before, out=np.zeros(len(event)), where=event)
        )
        self.jumps: Floats = np.exp(-before) - np.exp(-after)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._margin, name)

    def hazard_intervals(self) -> HazardIntervals:
        return self._intervals

    def influence_of_intervals(self, gradient: Floats) -> Floats:
        in_width = gradient[1] * self._intervals.event
        return self._margin.influence(self._margin.pseudo.slots, [gradient[0] - in_width, in_width])


def on_whole_jumps(estimate: CopulaEstimate, are_counts: bool) -> CopulaEstimate:
    """The second stage again, by the copula's mass on the jumps. With ties, midpoints pass for a lack of fit."""
    if not isinstance(estimate, TwoStage) or not all(isinstance(x, StepMargin) for x in estimate.margins):
        return estimate
    problem = estimate.problem
    weights = estimate.weights
    margins = [_WholeJumps(cast(StepMargin, x)) for x in estimate.margins]
    jump = np.average(problem.clusters.together([x.jumps for x in margins]), weights=weights[problem.clusters.of_row])
    # Only counts add to the sample's size. The scale of sampling weights means nothing.
    n_units = weights.sum() if are_counts else len(weights)
    if jump * np.sqrt(n_units) < _NEGLIGIBLE:
        return estimate
    return TwoStage(problem, cast(Sequence[Margin], margins), weights, None if estimate.no_maximum else estimate.point)
