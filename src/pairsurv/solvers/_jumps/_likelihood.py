"""The joint log likelihood to second order. Its information in the K jumps is never formed: a product costs O(n).

A pair meets the jumps through four numbers: for each member, the baseline hazard before its time and its own jump.
So a product spreads a vector to those (a running sum and a look-up), multiplies by each pair's own 4 by 4 matrix, and
collects the result by the reverse route.
"""

from collections.abc import Callable

import numpy as np

from pairsurv._types import Floats
from pairsurv.families._derivatives import NAMES
from pairsurv.likelihood._cells import LogMass, log_mass
from pairsurv.numerics._segments import totals
from pairsurv.observations._hazard_intervals import HazardIntervals
from pairsurv.solvers._jumps._kernels import drain, fill, gather, gather_along, product
from pairsurv.solvers._jumps._terms import JumpTerms, Links
from pairsurv.solvers._problem import CopulaProblem, Designs, Parameters

# The variables of a cell that each predictor moves: a member's risk score scales both its start and its width.
_MOVED = (slice(0, 2), slice(2, 4), *(slice(k, k + 1) for k in range(4, 2 + len(NAMES))))
_UPPER = np.triu_indices(4)
# Pairs at a time, so that their many temporaries stay in the cache.
_BLOCK = 12_000


def expand(problem: CopulaProblem, terms: JumpTerms, point: Floats) -> "JumpLikelihood | None":
    finite = point[terms.n_jumps :]
    matrix = problem.dependence.matrix.take(terms.index, axis=1)
    designs = [*terms.designs, *problem.designs(matrix, terms.n_coefficients)]
    with np.errstate(all="ignore"):
        jumps, hazards = terms.baselines(point)
        at = JumpLikelihood(terms, jumps, hazards, designs)
        for first in range(0, len(terms.weights), _BLOCK):
            span = slice(first, first + _BLOCK)
            scores = [finite[coordinates] @ covariates[:, span] for coordinates, covariates in terms.designs]
            parameters = problem.parameters(finite[terms.n_coefficients :], matrix[:, span])
            risk = np.exp(scores + terms.offset[:, span])
            start = hazards.take(terms.before[:, span]) * risk
            width = jumps.take(terms.own_jump[:, span]) * risk
            if not np.isfinite(start + width).all():
                return None
            hazard_intervals = HazardIntervals(start, terms.event[:, span], width, halfway=terms.halfway[:, span])
            cells = log_mass(problem.family, hazard_intervals, parameters.theta)
            if not np.isfinite(cells.value).all():
                return None
            at.add(span, cells, parameters)
        at.finish()
    return at if all(np.isfinite(x).all() for x in (at.gradient, at.diagonal, at.border, at.corner)) else None


class JumpLikelihood:
    """The ``Expansion`` of the joint likelihood, with weights of mean one.

    Call ``add`` for all pairs, then ``finish``.
    """

    border: Floats
    diagonal: Floats

    def __init__(self, terms: JumpTerms, jumps: Floats, hazards: Floats, designs: Designs) -> None:
        self._terms = terms
        self._designs = designs
        per_hazard = np.divide(1.0, hazards, out=np.zeros(len(hazards)), where=hazards > 0)
        self._links = Links(terms.before, terms.by_second, terms.second_rows, terms.is_jump, jumps, per_hazard)
        pairs = len(terms.weights)
        size = designs[-1][0].stop
        self.value = 0.0
        self.gradient = np.zeros(len(jumps) + size)
        self.corner = np.zeros((size, size))
        self._scores = np.empty((len(designs) + 2, pairs))
        # Each pair's information: within its four variables, and between those and the dependence.
        self._pairs = np.empty((pairs, 10))
        self._crossed = np.empty((len(designs) - 2, 4, pairs))
        self._own_information = np.zeros(len(jumps))

    def add(self, span: slice, cells: LogMass, at: Parameters) -> None:
        """Add the pairs in ``span``. This overwrites the arrays of ``cells``."""
        weights = self._terms.weights[span]
        scores = cells.gradient
        information = cells.hessian
        for k, (slope, curvature) in enumerate(zip(at.slopes, at.curvatures, strict=True), start=4):
            information[k] *= slope
            information[:, k] *= slope
            information[k, k] += scores[k] * curvature
            scores[k] *= slope
        information *= -weights
        self._scores[:, span] = scores
        self._crossed[..., span] = information[4:, :4]
        self._pairs[span] = information[_UPPER].T
        np.add.at(self._own_information, self._terms.own_jump[:, span].ravel(), information[[1, 3], [1, 3]].ravel())

        self.value += float(weights @ cells.value)
        designs = [(coordinates, matrix[:, span]) for coordinates, matrix in self._designs]
        for (coordinates, matrix), moved in zip(designs, _MOVED, strict=False):
            self.gradient[self._terms.n_jumps :][coordinates] += matrix @ (scores[moved].sum(axis=0) * weights)
            cross = information[moved].sum(axis=0)
            for (other, columns), also in zip(designs, _MOVED, strict=False):
                self.corner[coordinates, other] += matrix * cross[also].sum(axis=0) @ columns.T

    def finish(self) -> None:
        terms = self._terms
        links = self._links
        workspace = self._terms.workspace()
        absent = np.zeros(len(self._pairs))
        self.border = np.zeros((len(self.corner), terms.n_jumps))
        in_jumps = self.gradient[: terms.n_jumps]
        for k, out in enumerate(self.border):
            moves = [
                x[k - coordinates.start] if coordinates.start <= k < coordinates.stop else absent
                for coordinates, x in self._designs
            ]
            if k < terms.n_coefficients:
                gather_along(links, self._pairs, moves[0], moves[1], workspace)
            else:
                which = sum(coordinates.stop <= k for coordinates, _ in self._designs[2:])
                gather(links, self._crossed[which], moves[2 + which], workspace)
            drain(links, workspace.sums, out)
        gather(links, self._scores, terms.weights, workspace)
        drain(links, workspace.sums, in_jumps)
        # The log of a cumulative hazard is curved in the logs of its jumps, which gives two more terms.
        self._hazard_information = workspace.sums[:, 0].copy()
        self._direct = np.roll(workspace.sums[:, 1], 1) - in_jumps
        # Under independence this diagonal is the whole matrix.
        self.diagonal = np.maximum(np.abs(self._direct + self._own_information), terms.failing / 20) + ~terms.is_jump
        del self._crossed, self._own_information

    def multiplier(self) -> Callable[[Floats], Floats]:
        workspace = self._terms.workspace()

        def multiply(vectors: Floats) -> Floats:
            out = np.multiply(self._direct, vectors, order="C")
            product(self._links, self._pairs, self._hazard_information, np.ascontiguousarray(vectors), workspace, out)
            return out

        return multiply

    def scores_along(self, directions: Floats) -> Floats:
        in_jumps, finite = np.split(directions, [self._terms.n_jumps], axis=1)
        along = np.empty((len(directions), self._scores.shape[1]))
        table = np.empty((self._terms.n_jumps, 2))
        for vector, out in zip(np.ascontiguousarray(in_jumps), along, strict=True):
            fill(self._links, vector, table)
            changes = table.take(self._terms.before, axis=0)
            np.einsum("imj,ijm->m", changes, self._scores[:4].reshape(2, 2, -1), out=out)
        for (coordinates, matrix), moved in zip(self._designs, _MOVED, strict=False):
            along += finite[:, coordinates] @ matrix * self._scores[moved].sum(axis=0)
        return totals(self._terms.pairs.cluster, along * self._terms.pairs.share, self._terms.n_clusters)
