"""Rows of a parametric margin, prepared once, and their hazards as smooth functions of its parameters.

``first`` below is where those parameters start in the point. They are the location's, and then the shapes.
"""

from dataclasses import dataclass, replace

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._distributions import Distribution, TimeBasis
from pairsurv.numerics._predictors import Design
from pairsurv.numerics._segments import items_of
from pairsurv.numerics._smooth import Smooth, chain
from pairsurv.observations._hazard_intervals import HazardIntervals


@dataclass(frozen=True)
class Subjects:
    """m subjects, each at one time."""

    distribution: Distribution
    design: Design  # (p, m), whitened and in the location's unit
    offset: Floats
    basis: TimeBasis
    positive: Bools  # at time 0 the hazard is 0, and a tiny time stands in for the density

    def take(self, rows: Ints) -> "Subjects":
        design = self.design.take(rows, axis=1)
        basis = self.basis.take(rows)
        return replace(self, design=design, offset=self.offset[rows], basis=basis, positive=self.positive[rows])

    def _predictors(self, point: Floats, first: int) -> list[Smooth]:
        middle = first + len(self.design)
        shapes = (
            Smooth.linear(point, slice(middle, middle + len(x)), x) for x in (self.basis.shapes, self.basis.slopes)
        )
        return [Smooth.linear(point, slice(first, middle), self.design, self.offset), *shapes]

    def log_hazard(self, point: Floats, first: int = 0) -> Smooth:
        return self.distribution.log_hazard(self.basis, *self._predictors(point, first)[:2])

    def log_density(self, point: Floats, first: int = 0) -> Smooth:
        return self.distribution.log_density(self.basis, *self._predictors(point, first))


@dataclass(frozen=True)
class SmoothIntervals:
    """The hazard intervals of m rows, with their logs as smooth functions of the parameters."""

    values: HazardIntervals
    logs: list[Smooth]  # of the starts, and of any widths

    def log_mass(self) -> Smooth:
        """The log of the probability of each interval by itself. None of them may be exact."""
        start = self.values.start
        width = self.values.width
        if width is None:
            return chain(-start, self.logs, [-start], {(0, 0): -start})
        inside = self.values.event
        value = np.where(inside, np.log(-np.expm1(-width)), 0.0)
        slope = np.where(inside, width / np.expm1(width), 0.0)
        return chain(value - start, self.logs, [-start, slope], {(0, 0): -start, (1, 1): slope * (1 - width - slope)})


@dataclass(frozen=True)
class Path:
    """What their earlier rows add to the cumulative hazards of m members, as signed sums of P hazards."""

    parts: Subjects
    sign: Floats  # (P,)
    owner: Ints  # (P,): a member's parts stand together
    n_members: int

    def take(self, members: Ints) -> "Path":
        """A member of -1 has no parts."""
        chosen, owner = items_of(self.owner, self.n_members, members)
        return Path(self.parts.take(chosen), self.sign[chosen], owner, len(members))

    def shift(self, point: Floats, first: int) -> Smooth:
        logs = self.parts.log_hazard(point, first)
        hazards = self.sign * np.exp(np.minimum(logs.value, 300.0)) * self.parts.positive
        return chain(hazards, [logs], [hazards], {(0, 0): hazards}).totals(self.owner, self.n_members)


@dataclass(frozen=True)
class Intervals:
    """The two ends of m rows. ``upper`` is ``positive`` in those that lie in an interval, and None if none does."""

    lower: Subjects
    upper: Subjects | None
    event: Bools
    exact: Bools
    path: Path | None = None

    def take(self, rows: Ints) -> "Intervals":
        """A row of -1 is censored at time 0."""
        lower = self.lower.take(rows)
        event = self.event[rows] & (rows >= 0)
        exact = self.exact[rows] & (rows >= 0)
        lower.positive[rows < 0] = False
        path = None if self.path is None else self.path.take(rows)
        if self.upper is None or (event == exact).all():
            return Intervals(lower, None, event, exact, path)
        upper = replace(lower, basis=self.upper.basis.take(rows), positive=event & ~exact)
        return Intervals(lower, upper, event, exact, path)

    def log_density(self, point: Floats, first: int = 0) -> Smooth:
        """At the lower ends."""
        density = self.lower.log_density(point, first)
        if self.path is None:
            return density
        shift = self.path.shift(point, first)
        return chain(density.value - shift.value, [density, shift], [1.0, -1.0], {})

    def hazard_intervals(self, point: Floats, first: int = 0) -> SmoothIntervals:
        of_last = self._of_last_rows(point, first)
        if self.path is None:
            return of_last
        # The earlier rows move an interval, and leave its width as it is.
        shift = self.path.shift(point, first)
        last = of_last.values.start
        start = np.maximum(last + shift.value, 0.0)
        per_start = np.divide(1.0, start, out=np.zeros(len(start)), where=start > 0)
        share = last * per_start
        hessian = {(0, 0): share * (1 - share), (0, 1): -share * per_start, (1, 1): -(per_start**2)}
        log_start = chain(np.log(start), [of_last.logs[0], shift], [share, per_start], hessian)
        return SmoothIntervals(replace(of_last.values, start=start), [log_start, *of_last.logs[1:]])

    def _of_last_rows(self, point: Floats, first: int) -> SmoothIntervals:
        lower = self.lower.log_hazard(point, first)
        # Capped far past where survival is 0, so that nothing downstream overflows.
        start = np.exp(np.minimum(lower.value, 300.0)) * self.lower.positive
        if self.upper is None:
            return SmoothIntervals(HazardIntervals(start, self.event), [lower])
        upper = self.upper.log_hazard(point, first)
        ranged = self.upper.positive
        log_start = np.where(self.lower.positive, lower.value, -np.inf)
        end = np.minimum(upper.value, np.clip(log_start, 0.0, 300.0) + 40)
        share = np.where(ranged, np.maximum(-np.expm1(log_start - end), 0.0), 1.0)  # of the end that the width is
        odds = np.where(ranged, np.exp(log_start - end) / share, 0.0)
        curvature = -odds * (1 + odds)
        hessian = {(0, 0): curvature, (0, 1): -curvature, (1, 1): curvature}
        log_width = chain(end + np.log(share), [lower, upper], [-odds, 1 + odds], hessian)
        return SmoothIntervals(
            HazardIntervals(start, self.event, np.exp(end) * share * ranged, self.exact), [lower, log_width]
        )
