"""Where the jumps stand in the joint likelihood's point, and which of them each pair meets.

The point has the logs of the K jumps, and each margin's coefficients are standardised. Each stratum's jumps follow an
opening entry that has no jump, so that a hazard of 0 has a place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._margin import Margin
from pairsurv.margins._steps import Pull, StepMargin
from pairsurv.numerics._bordered_newton import Search
from pairsurv.numerics._ordering import stable_order
from pairsurv.numerics._segments import Segments, totals
from pairsurv.solvers._jumps._margin import JumpCurves, MarginLayout
from pairsurv.solvers._layout import JointExpansion, JointLayout
from pairsurv.solvers._problem import CopulaProblem, Designs
from pairsurv.solvers._two_stage import TwoStage


class Links(NamedTuple):
    """How the pairs meet the jumps at one point, in a form that compiled code takes."""

    before: Ints  # (2, m); this and the next three are as in JumpLayout
    by_second: Ints
    second_rows: Ints
    is_jump: Bools  # (K,)
    jumps: Floats
    per_hazard: Floats  # one over the cumulative hazard, or 0 at an opening


class Workspace(NamedTuple):
    """Where compiled code works. Two numbers go with each row of the jumps, or with each second member."""

    table: Floats  # (K, 2)
    sums: Floats  # (K, 2)
    second: Floats  # (m, 2)


class JumpLayout(JointLayout):
    """Arrays over pairs hold the m of positive weight."""

    def __init__(self, problem: CopulaProblem, alone: Sequence[Margin], weights: Floats) -> None:
        super().__init__(problem, alone, weights)
        clusters = problem.clusters
        self._alone = alone
        self.n_clusters = len(weights)
        self._row_weights = [clusters.row_weights(k, weights) for k in range(len(alone))]
        self.margins: list[MarginLayout] = []
        self.n_jumps = n_coefficients = 0
        for fit, own in zip(alone, self._row_weights, strict=True):
            self.margins.append(margin := MarginLayout.build(fit, own, self.n_jumps, n_coefficients))
            self.n_jumps = self.n_jumps + len(margin.knots)
            n_coefficients = margin.coefficients.stop
        self.lower = np.full(n_coefficients, -np.inf)
        self.is_jump: Bools = np.concatenate([np.isfinite(m.risk_sets.times[m.knots]) for m in self.margins])
        self.strata = Segments(np.append(np.flatnonzero(~self.is_jump), self.n_jumps))

        pairs = clusters.pairs()
        both = [(margin, margin.risk_sets) for margin in self.margins]
        # An event that takes all that is left is the same as survival to just before it. An absent member is
        # censored at the first opening.
        event = pairs.of(clusters.together([s.event & ~m.exhausted[s.exit] for m, s in both]))
        halfway = np.zeros_like(event)
        if problem.shared is not None:
            # Their own event may have been due in the same unit of time, but after the terminal one.
            halfway = pairs.of(self._censored_at_a_jump(problem, problem.shared))
            # Of a cell that holds both events, the half in which the terminal one comes first is never seen.
            halved = problem.shared & clusters.together([s.event for _, s in both])
            self.constant = np.log(0.5) * float(weights[clusters.of_row] @ halved)
        before = pairs.of(clusters.together([m.position[s.exit - s.event] for m, s in both])) - halfway
        if problem.just_before is not None:
            before -= pairs.of(self._censored_at_a_jump(problem, problem.just_before))
        if (entered := self._entries(problem)) is not None:
            # The chance of being seen is the term of a pair that is censored at its entries, and it is subtracted.
            pairs, before = pairs.with_negatives(), np.hstack([before, pairs.of(entered)])
            event, halfway = (np.hstack([x, np.zeros_like(x)]) for x in (event, halfway))
        # In the order of their first members, half of all look-ups in the jumps run through memory in sequence.
        order = stable_order(before[0])
        used = order[weights[pairs.cluster[order]] > 0]
        self.pairs = pairs = pairs.take(used)
        self.weights = weights[pairs.cluster] * pairs.share / self.unit
        self.before: Ints = before.take(used, axis=1)  # (2, m): the entry in force before an event, or at a censoring
        self.by_second = stable_order(self.before[1])  # the pairs in the order of their second members
        self.second_rows: Ints = self.before[1].take(self.by_second)
        self.event: Bools = event.take(used, axis=1)
        self.halfway: Bools = halfway.take(used, axis=1)
        self.own: Ints = (self.before + 1) * (self.event | self.halfway)  # (2, m): the jump at a member's own time
        self.failing = totals(self.own.ravel(), (self.event * self.weights).ravel(), self.n_jumps)  # at each jump
        self.designs: Designs = []  # each member's
        self.offset = np.empty((2, len(used)))
        for member, k in enumerate(clusters.margin_of):
            (matrix, offset) = self.margins[k].covariates()
            rows = pairs.rows[member] - clusters.span(k).start
            self.designs.append((self.margins[k].coefficients, matrix.take(rows, axis=1)))
            self.offset[member] = offset[rows]

    def _censored_at_a_jump(self, problem: CopulaProblem, chosen: Bools) -> Bools:
        """Among the ``chosen`` rows of all margins, those that are censored at the time of one of their jumps."""
        found = []
        for k, margin in enumerate(self.margins):
            own = chosen[problem.clusters.span(k)]
            sets = margin.risk_sets
            present = (self._row_weights[k] > 0).astype(float)
            # With nobody known to outlast a jump, it would be infinite.
            outlasting = sets.at_risk(present) - sets.leaving(present * (sets.event | own))
            has_jump = np.diff(margin.position, prepend=margin.position[0]) > 0
            found.append((has_jump & (outlasting > 0))[sets.exit] & own & ~sets.event)
        return problem.clusters.together(found)

    def _entries(self, problem: CopulaProblem) -> Ints | None:
        """For each row, the entry of the point that is in force when it enters; None if all enter at the start."""
        positions = []
        for margin, weights in zip(self.margins, self._row_weights, strict=True):
            sets = margin.risk_sets
            slots = sets.strata.bounds[sets.stratum[sets.exit]] if sets.entry is None else sets.entry
            if (late := margin.exhausted[slots] & (weights > 0)).any():
                time = sets.times[margin.exhausted & (sets.stratum == sets.stratum[slots[late][0]])][0]
                raise FitError(
                    f"All members at risk fail at time {time:.6g}, and {late.sum():,} row(s) enter later, so a curve "
                    "of steps would end there. Leave out the few pairs on one side of that time, or use dist=."
                )
            positions.append(margin.position[slots])
        entered = problem.clusters.together(positions)
        return entered if self.is_jump[entered].any() else None

    @staticmethod
    def first_guess(problem: CopulaProblem, alone: Sequence[Margin], weights: Floats, rough: Floats) -> Floats | None:
        """The two-stage estimate, since its steps cost much less. But that knows nothing of entry."""
        if any(isinstance(x, StepMargin) and x.risk_sets.entry is not None for x in alone):
            return None
        first = TwoStage(problem, alone, weights)
        return None if first.no_maximum or first.reduced.any() else first.point

    def _under_independence(self) -> Floats:
        jumps = []
        coefficients = []
        for fit, own, weights in zip(self._alone, self.margins, self._row_weights, strict=True):
            coefficients.append((fit.coefficients * own.scale)[fit.estimable] * (not fit.no_maximum.any()))
            jumps.append(own.log_jumps(coefficients[-1], weights))
        return np.concatenate(jumps + coefficients)

    def _step_margin(self, margin: int) -> StepMargin:
        alone = self._alone[margin]
        assert isinstance(alone, StepMargin)
        return alone

    def _jumps_alone(self, margin: int) -> tuple[Ints, Floats]:
        """The coordinates of a margin's jumps, and the jumps of its fit alone, which are 1 at the openings."""
        own = self.margins[margin]
        coordinates = own.position[own.knots]
        jumps = np.diff(self._step_margin(margin).baseline(own.knots), prepend=0.0)
        return coordinates, np.where(self.is_jump[coordinates], np.maximum(jumps, 1e-300), 1.0)

    def _alone_in_point(self, margin: int) -> tuple[Ints, Floats]:
        own = self.margins[margin]
        coordinates, jumps = self._jumps_alone(margin)
        of_coefficients = self.n_jumps + np.arange(own.coefficients.start, own.coefficients.stop)
        coefficients = (self._alone[margin].coefficients * own.scale)[own.estimable]
        return np.append(coordinates, of_coefficients), np.append(np.log(jumps), coefficients)

    def influence_alone(self, margin: int, gradient: Floats) -> Floats:
        own = self.margins[margin]
        coordinates, jumps = self._jumps_alone(margin)
        in_jumps = gradient[:, coordinates] * self.is_jump[coordinates] / jumps
        # The baseline at a knot ends that knot's jump, and starts the next one.
        in_baseline = -np.diff(in_jumps, axis=1, append=0.0)
        in_coefficients = gradient[:, self.n_jumps :][:, own.coefficients]
        return self._step_margin(margin).influence_of_pull(Pull(own.knots, in_baseline, in_coefficients))

    def expand(self, problem: CopulaProblem, point: Floats) -> JointExpansion | None:
        from pairsurv.solvers._jumps._likelihood import expand

        return expand(problem, self, point)

    def curves(self, search: Search) -> list[JumpCurves]:
        jumps = self.baselines(search.point)[0]
        return [JumpCurves(own, self.strata, jumps, search) for own in self.margins]

    def workspace(self) -> Workspace:
        return Workspace(*(np.empty((size, 2)) for size in (self.n_jumps, self.n_jumps, len(self.weights))))

    def baselines(self, point: Floats) -> tuple[Floats, Floats]:
        """The jumps and the cumulative hazards, (K,) each."""
        jumps = np.exp(point[: self.n_jumps]) * self.is_jump
        return jumps, self.strata.cumsum(jumps)
