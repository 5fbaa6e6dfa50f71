"""The joint log likelihood to second order, when covariates change with time.

A member's cumulative hazard is then a sum over its rows, and no longer one baseline times one risk. Each pair has
4 + r variables: for each member that cumulative hazard and the log of its own jump, and then the r linear predictors of
the dependence. ``_forward`` takes a change of the point to the changes in those, and ``_backward`` is its transpose.
"""

from collections.abc import Callable

import numpy as np

from pairsurv._types import Floats
from pairsurv.likelihood._cells import log_mass
from pairsurv.numerics._segments import totals
from pairsurv.observations._hazard_intervals import HazardIntervals
from pairsurv.solvers._jumps._terms import JumpTerms
from pairsurv.solvers._problem import CopulaProblem

_HAZARDS = [0, 2]
_LOG_JUMPS = [1, 3]


def expand(problem: CopulaProblem, terms: JumpTerms, point: Floats) -> "SwitchingLikelihood | None":
    """None where the likelihood is zero, or overflows."""
    with np.errstate(all="ignore"):
        at = SwitchingLikelihood(problem, terms, point)
        if not (at.evaluate() and at.differentiate()):
            return None
    return at


class SwitchingLikelihood:
    """An ``Expansion``, with weights of mean one, once it is evaluated and differentiated. It has one margin."""

    def __init__(self, problem: CopulaProblem, terms: JumpTerms, point: Floats) -> None:
        assert terms.sums is not None
        self._problem = problem
        self._terms = terms
        self._sums = terms.sums
        self._size = len(point)
        self._jumps, baseline = terms.baselines(point)
        self._coefficients, self._dependence = np.split(point[terms.n_jumps :], [terms.n_coefficients])
        self._signed_risk = self._sums.sign * np.exp(self._coefficients @ self._sums.matrix + self._sums.offset)
        self._baseline = baseline[self._sums.position]
        self._matrix = problem.dependence.matrix.take(terms.index, axis=1)
        self._dependence_designs = problem.designs(self._matrix, terms.n_jumps + terms.n_coefficients)
        designs, self._offset = terms.covariates(slice(None))
        self._last_covariates = np.array([matrix for _, matrix in designs])  # (2, p, m)
        self._own_jump = terms.own_jump(slice(None))

    def _by_member(self, parts: Floats) -> Floats:
        return totals(self._sums.owner, parts, 2 * len(self._terms.weights)).reshape(2, -1)

    def _by_jump(self, parts: Floats) -> Floats:
        """From a derivative in each part's baseline to that in the logs of the jumps."""
        placed = totals(self._sums.position, parts, self._terms.n_jumps)
        return self._terms.strata.cumsum(placed, reverse=True) * self._jumps

    def evaluate(self) -> bool:
        """The value, and each pair's score and information in its own variables."""
        terms = self._terms
        hazards = np.maximum(self._by_member(self._signed_risk * self._baseline), 0.0)
        log_risk = self._coefficients @ self._last_covariates + self._offset
        widths = self._jumps[self._own_jump] * np.exp(log_risk)
        if not np.isfinite(hazards + widths).all():
            return False
        parameters = self._problem.parameters(self._dependence, self._matrix)
        mass = log_mass(self._problem.family, HazardIntervals(hazards, terms.event, widths), parameters.theta)
        self.value = float(terms.weights @ mass.value)

        # The mass comes with derivatives in the logs of the hazards, and in the copula's own parameters.
        per_hazard = np.divide(1.0, hazards, out=np.zeros(hazards.shape), where=hazards > 0)
        changes = [(k, inverse, -(inverse**2)) for k, inverse in zip(_HAZARDS, per_hazard, strict=True)]
        changes += zip(range(4, len(mass.gradient)), parameters.slopes, parameters.curvatures, strict=True)
        for k, slope, curvature in changes:
            mass.hessian[k] *= slope
            mass.hessian[:, k] *= slope
            mass.hessian[k, k] += mass.gradient[k] * curvature
            mass.gradient[k] *= slope
        self._scores = mass.gradient
        self._information = -terms.weights * mass.hessian
        return bool(np.isfinite(mass.value).all())

    def differentiate(self) -> bool:
        """The gradient and the information in the point."""
        terms = self._terms
        weighted = self._scores * terms.weights
        self.gradient = self._backward(weighted)
        self._pull = weighted[_HAZARDS].ravel()[self._sums.owner] * self._signed_risk  # in each part's baseline
        self._in_jumps = self._by_jump(self._pull)
        finite = np.eye(self._size - terms.n_jumps, self._size, terms.n_jumps)
        self.border, self.corner = np.split(np.array([self._product(x) for x in finite]), [terms.n_jumps], axis=1)
        of_events = totals(self._own_jump.ravel(), self._information[_LOG_JUMPS, _LOG_JUMPS].ravel(), terms.n_jumps)
        self.diagonal = np.maximum(np.abs(of_events - self._in_jumps), terms.failing / 20) + ~terms.is_jump
        return all(np.isfinite(x).all() for x in (self.gradient, self.diagonal, self.border, self.corner))

    def _part_changes(self, direction: Floats) -> tuple[Floats, Floats]:
        """For each part, the change in its log risk, and that in its value over its signed risk."""
        terms = self._terms
        in_log_risk = direction[terms.n_jumps :][: terms.n_coefficients] @ self._sums.matrix
        in_baseline = terms.strata.cumsum(self._jumps * direction[: terms.n_jumps])[self._sums.position]
        return in_log_risk, in_baseline + self._baseline * in_log_risk

    def _forward(self, direction: Floats) -> Floats:
        """From (K + p,) to (4 + r, m)."""
        terms = self._terms
        changes = np.empty(self._scores.shape)
        changes[_HAZARDS] = self._by_member(self._signed_risk * self._part_changes(direction)[1])
        in_log_risk = direction[terms.n_jumps :][: terms.n_coefficients] @ self._last_covariates
        changes[_LOG_JUMPS] = (direction[self._own_jump] + in_log_risk) * terms.event
        changes[4:] = [direction[span] @ matrix for span, matrix in self._dependence_designs]
        return changes

    def _backward(self, slopes: Floats) -> Floats:
        """From (4 + r, m) to (K + p,)."""
        terms = self._terms
        of_parts = slopes[_HAZARDS].ravel()[self._sums.owner] * self._signed_risk
        of_events = slopes[_LOG_JUMPS] * terms.event
        in_jumps = self._by_jump(of_parts) + totals(self._own_jump.ravel(), of_events.ravel(), terms.n_jumps)
        in_coefficients = self._sums.matrix @ (of_parts * self._baseline)
        in_coefficients += np.einsum("kpm,km->p", self._last_covariates, of_events)
        in_dependence = [matrix @ x for (_, matrix), x in zip(self._dependence_designs, slopes[4:], strict=True)]
        return np.concatenate([in_jumps, in_coefficients, *in_dependence])

    def _product(self, direction: Floats) -> Floats:
        """The information times a direction. Its last two terms come from the curvature of the cumulative hazards."""
        terms = self._terms
        out = self._backward(np.einsum("ijm,jm->im", self._information, self._forward(direction)))
        in_log_risk, in_value = self._part_changes(direction)
        out[: terms.n_jumps] -= direction[: terms.n_jumps] * self._in_jumps + self._by_jump(self._pull * in_log_risk)
        out[terms.n_jumps :][: terms.n_coefficients] -= self._sums.matrix @ (self._pull * in_value)
        return out

    def multiplier(self) -> Callable[[Floats], Floats]:
        n_jumps = self._terms.n_jumps

        def multiply(vectors: Floats) -> Floats:
            directions = np.pad(vectors, [(0, 0), (0, self._size - n_jumps)])
            return np.array([self._product(direction)[:n_jumps] for direction in directions]).reshape(vectors.shape)

        return multiply

    def scores_along(self, directions: Floats) -> Floats:
        terms = self._terms
        along = [(self._scores * self._forward(direction)).sum(axis=0) for direction in directions]
        return totals(terms.cluster, np.reshape(along, (-1, len(terms.share))) * terms.share, terms.n_clusters)
