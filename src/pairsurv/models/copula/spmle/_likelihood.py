"""The joint log likelihood to second order. Its information in the K jumps is never formed: a product costs O(n).

A pair meets the jumps through four numbers: for each member, the baseline hazard before its time and its own jump.
So a product spreads a vector to those (a running sum and a look-up), multiplies by each pair's own 4 by 4 matrix, and
collects the result by the reverse route.
"""

import numpy as np

from pairsurv._types import Floats
from pairsurv.models.copula._problem import Problem
from pairsurv.models.copula.spmle._cells import Cells, log_mass
from pairsurv.models.copula.spmle._layout import Layout
from pairsurv.numerics._segments import totals

# The variables of a cell that each predictor moves: a member's risk score scales both its start and its width.
_MOVED = (slice(0, 2), slice(2, 4), slice(4, 5))


def expand(problem: Problem, layout: Layout, point: Floats) -> "Likelihood | None":
    """None where the likelihood is zero, or overflows."""
    few, matrix = point[layout.n_jumps :], problem.dependence.matrix.take(layout.used, axis=1)
    dependence = slice(layout.n_coefficients, len(few))
    predictor = np.array(few[-1]) if problem.dependence.is_constant else few[dependence] @ matrix
    theta, slope, curvature = problem.parameter(predictor)
    with np.errstate(all="ignore"):
        jumps, hazards = layout.baselines(point)
        risk = np.exp(np.array([few[own] @ covariates for own, covariates in layout.designs]) + layout.offset)
        start, width = hazards[layout.before] * risk, jumps[layout.own] * risk
        if not np.isfinite(start + width).all():
            return None
        cells = log_mass(problem.family, start, width, layout.event, np.asarray(theta))
        if not np.isfinite(cells.value).all():
            return None
        at = Likelihood(layout, jumps, hazards, cells, [*layout.designs, (dependence, matrix)], slope, curvature)
    return at if all(np.isfinite(x).all() for x in (at.gradient, at.diagonal, at.border, at.corner)) else None


class Likelihood:
    """An ``Expansion``, with weights of mean one. It takes over the arrays of ``cells``."""

    def __init__(
        self,
        layout: Layout,
        jumps: Floats,
        hazards: Floats,
        cells: Cells,
        designs: list[tuple[slice, Floats]],
        slope: Floats,
        curvature: Floats,
    ) -> None:
        self._layout, self._jumps, self._designs = layout, jumps, designs
        self._per_hazard = np.divide(1.0, hazards, out=np.zeros(len(hazards)), where=hazards > 0)
        self._index = np.stack([layout.before, layout.own + layout.n_jumps], axis=1).reshape(4, -1)
        weights, size = layout.weights, designs[-1][0].stop

        self.parameter_scores: Floats = cells.gradient[4].copy()
        self._scores, information = cells.gradient, cells.hessian
        information[4] *= slope
        information[:, 4] *= slope
        information[4, 4] += self._scores[4] * curvature
        self._scores[4] *= slope
        information *= -weights
        scores = self._scores * weights

        self.value = float(weights @ cells.value)
        few, self.border, self.corner = np.zeros(size), np.zeros((size, len(jumps))), np.zeros((size, size))
        for (own, matrix), moved in zip(designs, _MOVED, strict=True):
            few[own] += matrix @ scores[moved].sum(axis=0)
            cross = information[moved].sum(axis=0)
            for row, covariate in zip(self.border[own], matrix, strict=True):
                row += self._collect((cross[:4] * covariate)[None])[0]
            for (other, columns), also in zip(designs, _MOVED, strict=True):
                self.corner[own, other] += matrix * cross[also].sum(axis=0) @ columns.T
        self.gradient: Floats = np.append(self._collect(scores[None, :4])[0], few)

        # The log of a cumulative hazard is curved in the logs of its jumps, which gives two more terms.
        self._pairs = information[:4, :4]
        self._pairs[[0, 2], [0, 2]] += scores[[0, 2]]
        self._direct = self._at_own(scores[1:4:2]) - self.gradient[: len(jumps)]
        # Under independence this diagonal is the whole matrix.
        diagonal = np.abs(self._direct + self._at_own(information[[1, 3], [1, 3]]))
        self.diagonal: Floats = np.maximum(diagonal, self._at_own(layout.event * weights) / 20) + ~layout.is_jump

    def _at_own(self, values: Floats) -> Floats:
        return totals(self._layout.own.ravel(), values.ravel(), len(self._jumps))

    def _spread(self, vectors: Floats) -> Floats:
        """From changes (r, K) in the logs of the jumps to those (r, 4, m) in each pair's variables."""
        in_hazards = self._layout.strata.cumsum(vectors * self._jumps) * self._per_hazard
        return np.hstack([in_hazards, vectors]).take(self._index, axis=1)

    def _collect(self, values: Floats) -> Floats:
        """The transpose of ``_spread``."""
        size = len(self._jumps)
        sums = totals(self._index.ravel(), values.reshape(len(values), self._index.size), 2 * size)
        later = self._layout.strata.cumsum(sums[:, :size] * self._per_hazard, reverse=True)
        return later * self._jumps + sums[:, size:]

    def product(self, vectors: Floats) -> Floats:
        return self._collect(np.einsum("ijn,rjn->rin", self._pairs, self._spread(vectors))) + self._direct * vectors

    def scores_along(self, directions: Floats) -> Floats:
        """(r, m): each pair's own derivative along each of the ``directions`` (r, K + p)."""
        many, few = np.split(directions, [len(self._jumps)], axis=1)
        along = np.einsum("in,rin->rn", self._scores[:4], self._spread(many))
        for (own, matrix), moved in zip(self._designs, _MOVED, strict=True):
            along += few[:, own] @ matrix * self._scores[moved].sum(axis=0)
        return along
