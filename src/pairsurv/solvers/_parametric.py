"""Parametric margins within the joint likelihood."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.likelihood._cells import log_mass
from pairsurv.likelihood._clayton_clusters import ClaytonMass, WholeClusters
from pairsurv.likelihood._signed import SignedTerm
from pairsurv.margins._margin import Covariates, Margin
from pairsurv.margins._parametric import Parametric, ParametricCurves
from pairsurv.margins._parametric_likelihood import densities, in_blocks
from pairsurv.margins._parametric_model import ParametricModel
from pairsurv.margins._rows import Intervals
from pairsurv.numerics._bordered_newton import Search
from pairsurv.numerics._dense import Dense, Summand
from pairsurv.numerics._predictors import Predictor
from pairsurv.numerics._segments import totals
from pairsurv.numerics._smooth import Smooth, chain
from pairsurv.observations._hazard_intervals import HazardIntervals
from pairsurv.solvers._layout import JointCurves, JointLayout
from pairsurv.solvers._problem import CopulaProblem

CopulaPart = Callable[[CopulaProblem, Floats], Summand]


class JointParametricCurves(ParametricCurves, JointCurves):
    """One parametric margin of a joint fit."""

    def add_gradient(self, times: Floats, slopes: Floats, covariates: Covariates, out: Floats) -> None:
        out[:, self.span] += self.gradient_at(times, covariates) * slopes[:, None]


class ParametricLayout(JointLayout):
    """The layout for parametric margins. The point holds each margin's parameters in turn, and then the dependence."""

    n_jumps = 0

    def __init__(self, problem: CopulaProblem, alone: Sequence[Margin], weights: Floats) -> None:
        super().__init__(problem, alone, weights)
        self._alone = [fit for fit in alone if isinstance(fit, Parametric)]
        self._models = [model for model in problem.models if isinstance(model, ParametricModel)]
        self._clusters = problem.clusters
        self._whole = problem.whole
        self._terms = problem.terms()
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
        for term in self._terms:
            rows = [
                model.standing(term.observed[clusters.span(k)], clusters.switches)
                for k, model in enumerate(self._models)
            ]
            used = np.flatnonzero(self._weights[term.pairs.cluster] > 0)
            make = self._of_clusters if self._whole else self._of_pairs
            parts += [make(term, rows, block) for block in in_blocks(used)]
        return self._densities() + parts

    def _densities(self) -> list[CopulaPart]:
        """An exact time's density is a factor of each term in which it is observed, and counts as those do together."""
        clusters = self._clusters
        shares = np.zeros(len(clusters.of_row))
        for term in self._terms:
            pairs = term.pairs
            if self._whole:
                shares += term.observed * totals(pairs.cluster, pairs.share, len(clusters))[clusters.of_row]
            else:
                present = pairs.rows >= 0
                of_members = np.broadcast_to(pairs.share, pairs.rows.shape)[present]
                shares += term.observed * totals(pairs.rows[present], of_members, len(shares))
        parts: list[CopulaPart] = []
        for k, (model, span) in enumerate(zip(self._models, self._spans, strict=True)):
            rows = clusters.span(k)
            owner = clusters.of_row[rows]
            intervals = model.standing(self._terms[0].observed[rows], clusters.switches)
            chosen = (self._weights[owner] > 0) & (shares[rows] != 0)
            parts += map(_of_margins, densities(intervals, chosen, owner, shares[rows], span.start))
        return parts

    def _parameters(
        self, problem: CopulaProblem, point: Floats, index: Ints
    ) -> tuple[tuple[Floats, ...], list[Smooth]]:
        """The copula's parameters for the pairs with this ``index``, as values and as functions of the point."""
        matrix = problem.dependence.matrix.take(index, axis=1)
        first = len(self.lower)
        at = problem.parameters(point[first:], matrix)
        smooth = []
        for (span, columns), theta, slope, curvature in zip(problem.designs(matrix, first), *at, strict=True):
            value = np.broadcast_to(theta, len(index))
            smooth.append(
                chain(value, [Smooth(value, {Predictor(span.start, columns): 1.0})], [slope], {(0, 0): curvature})
            )
        return at.theta, smooth

    def _of_pairs(self, term: SignedTerm, of_margins: Sequence[Intervals], block: Ints) -> CopulaPart:
        pairs = term.pairs.take(block)
        index = term.index[block]
        members = []
        for k, rows in zip(self._clusters.margin_of, term.standing(pairs.rows), strict=True):
            in_margin = np.maximum(rows - self._clusters.span(k).start, -1)
            members.append((of_margins[k].take(in_margin), self._spans[k].start))

        def part(problem: CopulaProblem, point: Floats) -> Summand:
            first, second = (rows.hazard_intervals(point, start) for rows, start in members)
            intervals = HazardIntervals.join([first.values, second.values], np.array)
            overflows = intervals.width is not None and not np.isfinite(intervals.width).all()
            if overflows or np.isnan(intervals.start).any():
                return Summand(pairs.cluster, pairs.share, None)
            theta, parameters = self._parameters(problem, point, index)
            mass = log_mass(problem.family, intervals, theta)
            places = [*range(len(first.logs)), *range(2, 2 + len(second.logs)), *range(4, 4 + len(theta))]
            upper = combinations_with_replacement(enumerate(places), 2)
            hessian = {(i, j): mass.hessian[row, column] for (i, row), (j, column) in upper}
            gradient = [mass.gradient[k] for k in places]
            total = chain(mass.value, [*first.logs, *second.logs, *parameters], gradient, hessian)
            return Summand(pairs.cluster, pairs.share, total)

        return part

    def _of_clusters(self, term: SignedTerm, of_margins: Sequence[Intervals], block: Ints) -> CopulaPart:
        """Each of these pairs stands for its whole cluster."""
        pairs = term.pairs.take(block)
        index = term.index[block]
        members, bounds = self._clusters.in_order(np.bincount(pairs.cluster, minlength=len(self._clusters)) > 0)
        rows = of_margins[0].take(term.standing(members))
        whole = WholeClusters(bounds, rows.event)

        def part(problem: CopulaProblem, point: Floats) -> Summand:
            intervals = rows.hazard_intervals(point)
            (theta,), (of_clusters,) = self._parameters(problem, point, index)
            (of_members,) = self._parameters(problem, point, np.repeat(index, whole.sizes))[1]
            mass = ClaytonMass(whole, intervals.values.start, theta)
            return Summand(pairs.cluster, pairs.share, mass.smooth(intervals.logs[0], of_members, of_clusters))

        return part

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
