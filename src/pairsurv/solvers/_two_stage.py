"""The two-stage solver: each margin alone, and then the copula's likelihood at those margins.

The pseudo-observations are estimates, and the standard errors allow for that. Let s_i be the score of pair i in the
second stage, and let J be the matrix of second derivatives of that log likelihood. Let m_i be the change in the total
score that the pair's two members cause through their effect on the fitted margins. The influence of the pair is

    U_i = -J^(-1) (s_i + m_i),

and the variance is formed from the squares of these.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import product

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.likelihood._clayton_clusters import ClustersGivenMargins
from pairsurv.likelihood._terms import Contributions, GivenMargins, PairsGivenMargins
from pairsurv.margins._margin import Margin
from pairsurv.numerics._linalg import inverse
from pairsurv.numerics._newton import LAST_STEP, Derivatives, maximise
from pairsurv.numerics._segments import totals
from pairsurv.numerics._threads import in_parallel
from pairsurv.observations._hazard_intervals import HazardIntervals
from pairsurv.solvers._estimate import CopulaEstimate, HazardSlopes
from pairsurv.solvers._problem import CopulaProblem, Parameters


def rough_start(problem: CopulaProblem, hazard_intervals: HazardIntervals, weights: Floats) -> tuple[Floats, int]:
    """A point from the correlation of the martingale residuals, and the number of clusters with two events."""
    clusters = problem.clusters
    used = clusters.complete & (weights > 0)
    if not used.any():
        raise FitError("No pair has both members.")
    residuals = hazard_intervals.event - hazard_intervals.middle
    if not used.all():  # a row of weight 0 can have an infinite hazard
        residuals[~used[clusters.of_row]] = 0.0
    squares = clusters.sums(residuals**2)
    products = clusters.sums(residuals) ** 2 - squares
    spread = weights @ squares
    tau = 0.7 * (weights * clusters.shares) @ products / spread if spread else 0.0
    n_double = np.count_nonzero(used & (clusters.sums(hazard_intervals.event) > 1))
    return problem.point_at(problem.family.start(tau)), int(n_double)


class TwoStage(CopulaEstimate):
    """The estimate of the two-stage solver. What it calls a gradient is already the influence (m, n)."""

    margins: Sequence[Margin]

    def __init__(
        self,
        problem: CopulaProblem,
        margins: Sequence[Margin],
        weights: Floats,
        near: Floats | None = None,
        last_step: float = LAST_STEP,
    ) -> None:
        """``near`` is a point from which the search is shorter. A step shorter than ``last_step`` ends it."""
        self.problem = problem
        self.margins = margins
        self.weights = weights
        hazard_intervals = self.hazard_intervals()
        start, self.n_double = rough_start(problem, hazard_intervals, weights)
        self._given = self._given_margins(hazard_intervals)
        del hazard_intervals
        self._matrix = problem.dependence.matrix.compress(self.informative, axis=1)
        self._unit = float(weights[problem.clusters.complete & (weights > 0)].mean())
        self._weights = weights[self._given.cluster] * self._given.share / self._unit

        lower, upper, longest = problem.limits()
        found = maximise(
            self._objective,
            start if near is None else near,
            lower=lower,
            upper=upper,
            longest_step=longest.min(),
            last_step=last_step,
        )
        self.point = found.point
        self.iterations = found.iterations
        self.n_parameters = len(self.point) + sum(margin.n_parameters for margin in margins)
        self._judge(found.no_maximum | any(margin.failure for margin in margins))

    def _given_margins(self, hazard_intervals: HazardIntervals) -> GivenMargins:
        if self.problem.whole:
            return ClustersGivenMargins(self.problem.clusters, self.informative, hazard_intervals)
        pairs = self.problem.pairs
        used = self.informative
        return PairsGivenMargins(
            self.problem.family, pairs if used.all() else pairs.take(np.flatnonzero(used)), hazard_intervals
        )

    def refit(self, weights: Floats) -> "TwoStage":
        return TwoStage(self.problem, self.problem.fit_margins(weights, self.margins), weights)

    def _derivatives(self, terms: Contributions, at: Parameters) -> Derivatives:
        designs = self.problem.designs(self._matrix)
        weights = self._weights
        gradient = np.empty(designs[-1][0].stop)
        hessian = np.empty((designs[-1][0].stop,) * 2)
        for (i, (span, matrix)), (j, (other_span, columns)) in product(enumerate(designs), repeat=2):
            second = terms.curvature[i][j] * (at.slopes[i] * at.slopes[j])
            if i == j:
                second += terms.score[i] * at.curvatures[i]
                gradient[span] = matrix @ (weights * terms.score[i] * at.slopes[i])
            hessian[span, other_span] = matrix * (weights * second) @ columns.T
        return float(weights @ terms.value), gradient, hessian

    def _objective(self, point: Floats) -> Derivatives | None:
        at = self.problem.parameters(point, self._matrix)
        terms = self._given.terms(at.theta, "parameter")
        return self._derivatives(terms, at) if np.isfinite(terms.value).all() else None

    def _log_likelihood(self, theta: tuple[Floats, ...]) -> float:
        return float(self._unit * (self._weights @ self._given.terms(theta, "none").value))

    @cached_property
    def _gain(self) -> float:
        """The gain in log likelihood over independence."""
        fitted = self._log_likelihood(self.parameters(self._matrix))
        return fitted - self._log_likelihood(self.problem.family.independence)

    @cached_property
    def log_likelihood(self) -> float:
        """On the scale of the times if both margins have densities, and otherwise the copula's alone."""
        of_margins = [margin.log_likelihood for margin in self.margins]
        if None in of_margins:
            return self._log_likelihood(self.parameters(self._matrix))
        return sum(filter(None, of_margins)) + self._gain

    def _by_cluster(self, values: Floats) -> Floats:
        return totals(self._given.cluster, values * self._given.share, len(self.weights))

    def _equations(self, point: Floats) -> tuple[Floats, Floats]:
        """The total score's derivative (size, n) in each weight, with the margins' share, and that in ``point``."""
        clusters = self.problem.clusters
        given = self._given
        at = self.problem.parameters(point, self._matrix)
        terms = given.terms(at.theta, "score")
        rows = []
        gradients = []
        hessian = self._derivatives(terms, at)[2]
        for k, (_, matrix) in enumerate(self.problem.designs(self._matrix)):
            rows.append(self._by_cluster(matrix * (terms.score[k] * at.slopes[k] / self._unit)))
            weighted = given.for_entries(matrix * (self._weights * at.slopes[k]))
            gradients.append(np.array([totals(given.rows, weighted * x, len(clusters.of_row)) for x in terms.mixed[k]]))
        del terms, weighted  # the margins need the room
        for total, in_intervals in zip(rows, gradients, strict=True):
            for share in in_parallel(partial(self._through_margin, in_intervals), range(len(self.margins))):
                total += share
            total += self._through_switches(in_intervals[0])
        return np.vstack(rows), hessian

    def _through_margin(self, in_intervals: Floats, which: int) -> Floats:
        """The influence that a gradient (1 or 2, k, N) in the hazard intervals has through one margin's fit."""
        clusters = self.problem.clusters
        influence = self.margins[which].influence_of_intervals(in_intervals[..., clusters.span(which)])
        return clusters.totals(which, influence)

    def _through_switches(self, in_starts: Floats) -> Floats | float:
        """The influence that a gradient (k, N) in the members' cumulative hazards has through their earlier rows."""
        switches = self.problem.clusters.switches
        if switches is None:
            return 0.0
        covariates = self.problem.models[0].covariates.take(np.append(switches.earlier, switches.later))
        gradient = in_starts[:, switches.last]
        influence = self.margins[0].influence_of_hazards(
            np.tile(switches.time, 2), np.hstack([gradient, -gradient]), covariates
        )
        return self.problem.clusters.totals(0, influence)

    @cached_property
    def influence(self) -> Floats:
        shape = (len(self.point), len(self.weights))
        free = ~self.held
        if self.no_maximum:
            return np.full(shape, np.nan)
        total, hessian = self._equations(self.point)
        influence = np.zeros(shape)
        influence[free] = -inverse(hessian[np.ix_(free, free)]) @ total[free]
        return influence

    def naive_covariance(self) -> tuple[Floats, Floats]:
        free = ~self.held
        at = self._objective(self.point)
        assert at is not None
        return inverse(-self._unit * at[2][np.ix_(free, free)]), self.influence[free]

    def gradient(self, in_dependence: Floats, in_hazards: Sequence[HazardSlopes] = ()) -> Floats:
        influence = in_dependence @ self.influence
        for part in in_hazards:
            share = self.margins[part.margin].influence_at(part.times, part.slopes, part.covariates)
            influence += self.problem.clusters.totals(part.margin, share)
        return influence

    def influence_of(self, gradient: Floats) -> Floats:
        return gradient

    def against_independence(self) -> tuple[float, Floats]:
        problem = self.problem
        common = self
        if not problem.dependence.is_constant:
            common = TwoStage(problem.with_one_parameter(), self.margins, self.weights)
        return 2 * common._gain, self._by_cluster(self._given.terms(problem.family.independence, "parameter").score[0])
