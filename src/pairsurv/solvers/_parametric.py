"""Parametric margins within the joint likelihood."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.likelihood._cells import log_mass
from pairsurv.likelihood._clayton_clusters import ClaytonMass, WholeClusters
from pairsurv.margins._margin import Covariates, Margin
from pairsurv.margins._parametric import Parametric, ParametricCurves
from pairsurv.margins._parametric_model import ParametricModel, in_blocks
from pairsurv.margins._rows import Intervals
from pairsurv.numerics._bordered_newton import Search
from pairsurv.numerics._dense import Dense, Summand
from pairsurv.numerics._smooth import Smooth, chain
from pairsurv.observations._clusters import Pairs
from pairsurv.observations._hazard_intervals import HazardIntervals
from pairsurv.solvers._layout import JointCurves, JointLayout
from pairsurv.solvers._problem import CopulaProblem

CopulaPart = Callable[[CopulaProblem, Floats], Summand]


class JointParametricCurves(ParametricCurves, JointCurves):
    def add_gradient(self, times: Floats, slopes: Floats, covariates: Covariates, out: Floats) -> None:
        out[:, self.span] += self.gradient_at(times, covariates) * slopes[:, None]


class ParametricLayout(JointLayout):
    n_jumps = 0

    def __init__(self, problem: CopulaProblem, alone: Sequence[Margin], weights: Floats) -> None:
        super().__init__(problem, alone, weights)
        self._alone = [fit for fit in alone if isinstance(fit, Parametric)]
        self._models = [model for model in problem.models if isinstance(model, ParametricModel)]
        self._clusters = problem.clusters
        self._whole = problem.whole
        self._weights = weights / self.unit
        self.lower = np.concatenate([model.lower for model in self._models])
        stops = np.cumsum([len(model.lower) for model in self._models]).tolist()
        self._spans = list(map(slice, [0, *stops], stops))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_parts"}  # which are closures

    @cached_property
    def _parts(self) -> list[CopulaPart]:
        clusters = self._clusters
        parts: list[CopulaPart] = []
        for k, (model, span) in enumerate(zip(self._models, self._spans, strict=True)):
            owner = clusters.of_row[clusters.span(k)]
            # A member's density is part of the term of each of its pairs.
            shares = (clusters.sizes[owner] - 1).astype(float) if clusters.pairs_count_alike else None
            parts += map(_of_margins, model.densities(self._weights[owner], owner, span.start, shares))
        make = self._of_clusters if self._whole else self._of_pairs
        parts += make([model.rows for model in self._models], self._weights > 0, 1.0)
        # The chance of being seen is the term of a cluster that is censored at its entries, and it is subtracted.
        if (late := clusters.of_row[clusters.together([model.entered for model in self._models])]).size:
            entries = [model.entries if model.entered.any() else None for model in self._models]
            parts += make(entries, (np.bincount(late, minlength=len(clusters)) > 0) & (self._weights > 0), -1.0)
        return parts

    def _parameters(
        self, problem: CopulaProblem, point: Floats, owner: Ints
    ) -> tuple[tuple[Floats, ...], list[Smooth]]:
        matrix = problem.dependence.matrix.take(owner, axis=1)
        first = len(self.lower)
        at = problem.parameters(point[first:], matrix)
        smooth = []
        for (span, columns), theta, slope, curvature in zip(problem.designs(matrix, first), *at, strict=True):
            value = np.broadcast_to(theta, len(owner))
            smooth.append(chain(value, [Smooth(value, span, columns)], [slope], {(0, 0): curvature}))
        return at.theta, smooth

    def _of_pairs(self, sources: Sequence[Intervals | None], chosen: Bools, sign: float) -> Iterator[CopulaPart]:
        def part(pairs: Pairs) -> CopulaPart:
            members = []
            for k, rows in zip(self._clusters.margin_of, pairs.rows, strict=True):
                rows = np.maximum(rows - self._clusters.span(k).start, -1) if sources[k] else np.full(len(rows), -1)
                members.append(((sources[k] or self._models[k].rows).take(rows), self._spans[k].start))

            def terms(problem: CopulaProblem, point: Floats) -> Summand:
                own = [intervals.hazard_intervals(point, first) for intervals, first in members]
                hazard_intervals = HazardIntervals.join([x.hazard_intervals for x in own], np.array)
                if np.isnan(hazard_intervals.start).any() or (
                    hazard_intervals.width is not None and not np.isfinite(hazard_intervals.width).all()
                ):
                    return Summand(pairs.cluster, sign, None)
                theta, parameters = self._parameters(problem, point, pairs.cluster)
                cells = log_mass(problem.family, hazard_intervals, theta)
                places = [*range(len(own[0].logs)), *range(2, 2 + len(own[1].logs)), *range(4, 4 + len(theta))]
                upper = combinations_with_replacement(enumerate(places), 2)
                hessian = {(i, j): cells.hessian[row, column] for (i, row), (j, column) in upper}
                total = chain(
                    cells.value, [*own[0].logs, *own[1].logs, *parameters], [cells.gradient[k] for k in places], hessian
                )
                return Summand(pairs.cluster, sign * pairs.share, total)

            return terms

        every = self._clusters.pairs()
        return (part(every.take(block)) for block in in_blocks(np.flatnonzero(chosen[every.cluster])))

    def _of_clusters(self, sources: Sequence[Intervals | None], chosen: Bools, sign: float) -> Iterator[CopulaPart]:
        def part(block: Ints) -> CopulaPart:
            assert sources[0] is not None
            own = bounds[block[0] : block[-1] + 2]
            intervals = sources[0].take(order[own[0] : own[-1]])
            owner = owners[block]
            whole = WholeClusters(own - own[0], intervals.event)

            def terms(problem: CopulaProblem, point: Floats) -> Summand:
                hazard_intervals = intervals.hazard_intervals(point)
                ((theta,), (of_clusters,)) = self._parameters(problem, point, owner)
                (of_rows,) = self._parameters(problem, point, np.repeat(owner, whole.sizes))[1]
                mass = ClaytonMass(whole, hazard_intervals.hazard_intervals.start, theta)
                return Summand(owner, sign, mass.smooth(hazard_intervals.logs[0], of_rows, of_clusters))

            return terms

        owners = np.flatnonzero(chosen)
        (order, bounds) = self._clusters.in_order(chosen)
        return map(part, in_blocks(np.arange(len(owners))))

    def _under_independence(self) -> Floats:
        """A margin whose own search ran off may still have a maximum beside its partner."""
        rows = (self._clusters.row_weights(k, self._weights) for k in range(len(self._alone)))
        return np.concatenate(
            [x.point if x.converged else x.model.start(w) for x, w in zip(self._alone, rows, strict=True)]
        )

    def _alone_in_point(self, margin: int) -> tuple[Ints, Floats]:
        span = self._spans[margin]
        return np.arange(span.start, span.stop), self._alone[margin].point

    def influence_alone(self, margin: int, gradient: Floats) -> Floats:
        return self._alone[margin].influence_of(gradient[:, self._spans[margin]])

    def expand(self, problem: CopulaProblem, point: Floats) -> Dense | None:
        return Dense.of((part(problem, point) for part in self._parts), len(point), self._weights)

    def curves(self, search: Search) -> list[JointParametricCurves]:
        return [
            JointParametricCurves(model, search, span) for model, span in zip(self._models, self._spans, strict=True)
        ]

    def stuck(self, search: Search) -> Bools:
        """A coefficient that runs to infinity moves many whitened coordinates, and the rest still have variances."""
        size = len(self.lower)
        return np.append(search.point[:size] <= self.lower, search.no_maximum[size:])


def _of_margins(part: Callable[[Floats], Summand]) -> CopulaPart:
    return lambda problem, point: part(point)
