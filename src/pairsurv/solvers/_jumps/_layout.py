"""Where the jumps and the coefficients of margins of steps stand in the point, and which jumps each pair meets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._margin import Margin
from pairsurv.margins._steps import Pull, StepMargin
from pairsurv.numerics._bordered_newton import Search
from pairsurv.numerics._ordering import stable_order
from pairsurv.numerics._segments import Segments, items_of, totals
from pairsurv.observations._clusters import Pairs, Switches
from pairsurv.solvers._jumps import _likelihood, _switching
from pairsurv.solvers._jumps._margin import JumpCurves, MarginLayout
from pairsurv.solvers._jumps._terms import HazardSums, JumpTerms
from pairsurv.solvers._layout import JointExpansion, JointLayout
from pairsurv.solvers._problem import CopulaProblem
from pairsurv.solvers._two_stage import TwoStage


def _narrow(indices: Ints) -> Ints:
    """The same in half the memory, if they fit."""
    narrow: np.ndarray = indices.astype(np.int32)
    return narrow if np.array_equal(narrow, indices) else indices


class JumpLayout(JointLayout):
    """The layout for margins of steps. The point holds the logs of all jumps, the coefficients and the dependence."""

    def __init__(self, problem: CopulaProblem, alone: Sequence[Margin], weights: Floats) -> None:
        super().__init__(problem, alone, weights)
        self._alone = alone
        self._clusters = problem.clusters
        self._weights = weights
        self.margins: list[MarginLayout] = []
        self.n_jumps = 0
        n_coefficients = 0
        for fit, row_weights in zip(alone, self._row_weights, strict=True):
            margin = MarginLayout.build(fit, row_weights, self.n_jumps, n_coefficients)
            self.margins.append(margin)
            self.n_jumps += len(margin.knots)
            n_coefficients = margin.coefficients.stop
        self.lower = np.full(n_coefficients, -np.inf)
        self.is_jump: Bools = np.concatenate([np.isfinite(m.risk_sets.times[m.knots]) for m in self.margins])
        self.terms = self._terms(problem, weights)
        if problem.shared is not None:
            # Of a cell that holds both events, the half in which the terminal one comes first is never seen.
            halved = problem.shared & problem.clusters.together([m.risk_sets.event for m in self.margins])
            self.constant = np.log(0.5) * float(weights[problem.clusters.of_row] @ halved)

    @property
    def _row_weights(self) -> list[Floats]:
        return [self._clusters.row_weights(k, self._weights) for k in range(len(self._alone))]

    def _exits(self, problem: CopulaProblem) -> tuple[Ints, Bools, Bools]:
        """For each row: the position in force before its event or at its censoring, its event, and whether it is
        censored halfway through a jump."""
        together = problem.clusters.together
        before = together([m.position[m.risk_sets.exit - m.risk_sets.event] for m in self.margins])
        # An event that takes all that is left is the same as survival to just before it.
        event = together([m.risk_sets.event & ~m.exhausted[m.risk_sets.exit] for m in self.margins])
        halfway = np.zeros_like(event)
        if problem.shared is not None:
            # Their own event may have been due in the same unit of time, but after the terminal one.
            halfway = self._censored_at_a_jump(problem, problem.shared)
        if problem.just_before is not None:
            before = before - self._censored_at_a_jump(problem, problem.just_before)
        return before - halfway, event, halfway

    def _terms(self, problem: CopulaProblem, weights: Floats) -> JumpTerms:
        clusters = problem.clusters
        exits, events, halves = self._exits(problem)
        entries = self._entries(problem)
        parts = []
        for term in problem.terms():
            pairs = replace(term.pairs, rows=term.standing(term.pairs.rows))
            # An absent member is censored at the first opening.
            observed = pairs.of(term.observed)
            before = np.where(observed, pairs.of(exits), pairs.of(entries))
            parts.append((pairs.rows, pairs.cluster, pairs.share, term.index, observed, before))
        joined = [np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)]
        order = stable_order(joined[-1][0])
        used = order[weights[joined[1][order]] > 0]
        rows, cluster, share, index, observed, before = (values.take(used, axis=-1) for values in joined)

        pairs = Pairs(rows, cluster, share)
        pair_weights = weights[cluster] * share / self.unit
        event = pairs.of(events) & observed
        halfway = pairs.of(halves) & observed
        by_second = stable_order(before[1])
        first_rows = np.array([[clusters.span(k).start] for k in clusters.margin_of])
        sums = None
        if clusters.switches is not None:
            sums = self._hazard_sums(clusters.switches, rows, observed, before, exits, entries)
        return JumpTerms(
            is_jump=self.is_jump,
            strata=Segments(np.append(np.flatnonzero(~self.is_jump), self.n_jumps)),
            n_coefficients=len(self.lower),
            n_clusters=len(weights),
            cluster=_narrow(cluster),
            share=share,
            index=_narrow(index),
            weights=pair_weights,
            before=_narrow(before),
            event=event,
            halfway=halfway,
            by_second=_narrow(by_second),
            second_rows=_narrow(before[1].take(by_second)),
            failing=totals(((before + 1) * event).ravel(), (event * pair_weights).ravel(), self.n_jumps),
            margins=[self.margins[k] for k in clusters.margin_of],
            rows=_narrow(rows - first_rows),
            sums=sums,
        )

    def _hazard_sums(
        self, switches: Switches, rows: Ints, observed: Bools, before: Ints, exits: Ints, entries: Ints
    ) -> HazardSums:
        """``rows``, ``observed`` and ``before`` are (2, m). ``exits`` and ``entries`` are the positions of all rows."""
        chosen, owner = items_of(switches.last, len(exits), np.where(observed, rows, -1).ravel())
        earlier = switches.earlier[chosen]
        later = switches.later[chosen]
        of_parts = np.concatenate([rows.ravel(), earlier, later])
        matrix, offset = self.margins[0].covariates()
        return HazardSums(
            owner=np.concatenate([np.arange(rows.size), owner, owner]),
            sign=np.repeat([1.0, 1.0, -1.0], [rows.size, len(owner), len(owner)]),
            position=np.concatenate([before.ravel(), exits[earlier], entries[later]]),
            matrix=matrix.take(of_parts, axis=1),
            offset=offset[of_parts],
        )

    def _censored_at_a_jump(self, problem: CopulaProblem, chosen: Bools) -> Bools:
        """Among the ``chosen`` rows of all margins, those that are censored at the time of one of their jumps."""
        found = []
        for k, margin in enumerate(self.margins):
            in_margin = chosen[problem.clusters.span(k)]
            sets = margin.risk_sets
            present = (self._row_weights[k] > 0).astype(float)
            # With nobody known to outlast a jump, it would be infinite.
            outlasting = sets.at_risk(present) - sets.leaving(present * (sets.event | in_margin))
            has_jump = np.diff(margin.position, prepend=margin.position[0]) > 0
            found.append((has_jump & (outlasting > 0))[sets.exit] & in_margin & ~sets.event)
        return problem.clusters.together(found)

    def _entries(self, problem: CopulaProblem) -> Ints:
        """For each row, the position that is in force when it enters."""
        positions = []
        for margin, weights in zip(self.margins, self._row_weights, strict=True):
            sets = margin.risk_sets
            slots = sets.strata.bounds[sets.stratum[sets.exit]] if sets.entry is None else sets.entry
            late = margin.exhausted[slots] & (weights > 0)
            if late.any():
                time = sets.times[margin.exhausted & (sets.stratum == sets.stratum[slots[late][0]])][0]
                raise FitError(
                    f"All members at risk fail at time {time:.6g}, and {late.sum():,} row(s) enter later, so a curve "
                    "of steps would end there. Leave out the few pairs on one side of that time, or use dist=."
                )
            positions.append(margin.position[slots])
        return problem.clusters.together(positions)

    @staticmethod
    def first_guess(problem: CopulaProblem, alone: Sequence[Margin], weights: Floats, rough: Floats) -> Floats | None:
        """The two-stage estimate, since its steps cost much less. But that knows nothing of entry."""
        if problem.is_selected:
            return None
        first = TwoStage(problem, alone, weights)
        return None if first.no_maximum or first.reduced.any() else first.point

    def _under_independence(self) -> Floats:
        jumps = []
        coefficients = []
        for fit, layout, weights in zip(self._alone, self.margins, self._row_weights, strict=True):
            standardised = (fit.coefficients * layout.scale)[fit.estimable]
            coefficients.append(0.0 * standardised if fit.no_maximum.any() else standardised)
            jumps.append(layout.log_jumps(coefficients[-1], weights))
        return np.concatenate(jumps + coefficients)

    def _step_margin(self, margin: int) -> StepMargin:
        alone = self._alone[margin]
        assert isinstance(alone, StepMargin)
        return alone

    def _jumps_alone(self, margin: int) -> tuple[Ints, Floats]:
        """The coordinates of a margin's jumps, and the jumps of its fit alone, which are 1 at the openings."""
        layout = self.margins[margin]
        coordinates = layout.position[layout.knots]
        jumps = np.diff(self._step_margin(margin).baseline(layout.knots), prepend=0.0)
        return coordinates, np.where(self.is_jump[coordinates], np.maximum(jumps, 1e-300), 1.0)

    def _alone_in_point(self, margin: int) -> tuple[Ints, Floats]:
        layout = self.margins[margin]
        coordinates, jumps = self._jumps_alone(margin)
        of_coefficients = self.n_jumps + np.arange(layout.coefficients.start, layout.coefficients.stop)
        coefficients = (self._alone[margin].coefficients * layout.scale)[layout.estimable]
        return np.append(coordinates, of_coefficients), np.append(np.log(jumps), coefficients)

    def influence_alone(self, margin: int, gradient: Floats) -> Floats:
        layout = self.margins[margin]
        coordinates, jumps = self._jumps_alone(margin)
        in_jumps = gradient[:, coordinates] * self.is_jump[coordinates] / jumps
        # The baseline at a knot ends that knot's jump, and starts the next one.
        in_baseline = -np.diff(in_jumps, axis=1, append=0.0)
        in_coefficients = gradient[:, self.n_jumps :][:, layout.coefficients]
        return self._step_margin(margin).influence_of_pull(Pull(layout.knots, in_baseline, in_coefficients))

    def expand(self, problem: CopulaProblem, point: Floats) -> JointExpansion | None:
        if self.terms.sums is not None:
            return _switching.expand(problem, self.terms, point)
        return _likelihood.expand(problem, self.terms, point)

    def curves(self, search: Search) -> list[JumpCurves]:
        jumps = self.terms.baselines(search.point)[0]
        return [JumpCurves(margin, self.terms.strata, jumps, search) for margin in self.margins]
