"""The joint log likelihood to second order. Its information in the K jumps is never formed: a product costs O(n).

A pair meets the jumps through four numbers: for each member, the baseline hazard before its time and its own jump.
So a product spreads a vector to those (a running sum and a look-up), multiplies by each pair's own 4 by 4 matrix, and
collects the result by the reverse route.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats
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
    dependence = problem.designs(problem.dependence.matrix, terms.n_coefficients)
    with np.errstate(all="ignore"):
        jumps, hazards = terms.baselines(point)
        at = JumpLikelihood(terms, jumps, hazards, dependence)
        for first in range(0, len(terms.weights), _BLOCK):
            span = slice(first, first + _BLOCK)
            designs, offset = terms.covariates(span)
            matrix = problem.dependence.matrix.take(terms.index[span], axis=1)
            parameters = problem.parameters(finite[terms.n_coefficients :], matrix)
            risk = np.exp([finite[coordinates] @ covariates for coordinates, covariates in designs] + offset)
            start = hazards.take(terms.before[:, span]) * risk
            width = jumps.take(terms.own_jump(span)) * risk
            if not np.isfinite(start + width).all():
                return None
            hazard_intervals = HazardIntervals(start, terms.event[:, span], width, halfway=terms.halfway[:, span])
            cells = log_mass(problem.family, hazard_intervals, parameters.theta)
            if not np.isfinite(cells.value).all():
                return None
            at.add(span, cells, parameters, designs + problem.designs(matrix, terms.n_coefficients))
            del cells  # before the next are made
        at.finish()
    checked = at.gradient, at.diagonal, at.border.of_dependence, at.corner
    return at if all(np.isfinite(x).all() for x in checked) else None


@dataclass(frozen=True)
class _Border:
    """The information between the finite parameters and the jumps. A coefficient's row is made when it is asked for,
    which costs less than one product, since all rows together would take as much memory as the pairs' matrices."""

    terms: JumpTerms
    links: Links
    matrices: Floats  # (m, 10)
    of_dependence: Floats  # the last rows

    def __getitem__(self, rows: slice | Bools) -> Floats:
        terms = self.terms
        chosen = np.arange(terms.n_coefficients + len(self.of_dependence))[rows]
        border = np.zeros((len(chosen), terms.n_jumps))
        workspace = terms.workspace()
        for k, out in zip(chosen, border, strict=True):
            if k < terms.n_coefficients:
                first, second = (x.column(k, of_pairs) for x, of_pairs in zip(terms.margins, terms.rows, strict=True))
                gather_along(self.links, self.matrices, first, second, workspace)
                drain(self.links, workspace.sums, out)
            else:
                out[:] = self.of_dependence[k - terms.n_coefficients]
        return border


class JumpLikelihood:
    """The ``Expansion`` of the joint likelihood, with weights of mean one.

    Call ``add`` for all pairs, then ``finish``.
    """

    border: _Border
    diagonal: Floats

    def __init__(self, terms: JumpTerms, jumps: Floats, hazards: Floats, dependence: Designs) -> None:
        """``dependence`` has the columns of the model's pairs, which ``terms.index`` picks from."""
        self._terms = terms
        self._dependence = dependence
        per_hazard = np.divide(1.0, hazards, out=np.zeros(len(hazards)), where=hazards > 0)
        self._links = Links(terms.before, terms.by_second, terms.second_rows, terms.is_jump, jumps, per_hazard)
        pairs = len(terms.weights)
        size = dependence[-1][0].stop
        self.value = 0.0
        self.gradient = np.zeros(len(jumps) + size)
        self.corner = np.zeros((size, size))
        self._scores = np.empty((len(dependence) + 4, pairs))
        # Each pair's information: within its four variables, and between those and the dependence.
        self._pairs = np.empty((pairs, 10))
        self._crossed = np.empty((len(dependence), 4, pairs))
        self._own_information = np.zeros(len(jumps))

    def add(self, span: slice, cells: LogMass, at: Parameters, designs: Designs) -> None:
        """Add the pairs in ``span``, which have these ``designs``. This overwrites the arrays of ``cells``."""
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
        np.add.at(self._own_information, self._terms.own_jump(span).ravel(), information[[1, 3], [1, 3]].ravel())

        self.value += float(weights @ cells.value)
        for (coordinates, matrix), moved in zip(designs, _MOVED, strict=False):
            self.gradient[self._terms.n_jumps :][coordinates] += matrix @ (scores[moved].sum(axis=0) * weights)
            cross = information[moved].sum(axis=0)
            for (other, columns), also in zip(designs, _MOVED, strict=False):
                self.corner[coordinates, other] += matrix * cross[also].sum(axis=0) @ columns.T

    def finish(self) -> None:
        terms = self._terms
        links = self._links
        workspace = self._terms.workspace()
        of_dependence = np.zeros((len(self.corner) - terms.n_coefficients, terms.n_jumps))
        for (coordinates, matrix), crossed in zip(self._dependence, self._crossed, strict=True):
            for k, column in enumerate(matrix, start=coordinates.start):
                gather(links, crossed, column.take(terms.index), workspace)
                drain(links, workspace.sums, of_dependence[k - terms.n_coefficients])
        self.border = _Border(terms, links, self._pairs, of_dependence)
        in_jumps = self.gradient[: terms.n_jumps]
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
        designs = self._terms.covariates(slice(None))[0]
        designs += [(coordinates, matrix.take(self._terms.index, axis=1)) for coordinates, matrix in self._dependence]
        for (coordinates, matrix), moved in zip(designs, _MOVED, strict=False):
            along += finite[:, coordinates] @ matrix * self._scores[moved].sum(axis=0)
        return totals(self._terms.cluster, along * self._terms.share, self._terms.n_clusters)
