"""The two-stage estimator: margins first, then the copula's likelihood at their pseudo-observations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.families._derivatives import Derivatives as Wanted
from pairsurv.margins._margin import Margin, PseudoObservations
from pairsurv.models.copula._problem import Dependence, Problem
from pairsurv.numerics._jet import Jet
from pairsurv.numerics._linalg import inverse
from pairsurv.numerics._newton import Derivatives, maximise


def refit(problem: Problem, margins: Sequence[Margin], weights: Floats) -> "TwoStage":
    """Both stages under new weights. ``margins`` only start the search."""
    pairing = problem.pairing
    refitted = [model.fit(pairing.row_weights(k, weights), margins[k]) for k, model in enumerate(pairing.models)]
    return TwoStage(problem, refitted, weights)


class TwoStage:
    """``point`` is the estimate in the whitened coordinates of the dependence. ``weights`` (n,) may hold zeros."""

    def __init__(self, problem: Problem, margins: Sequence[Margin], weights: Floats) -> None:
        self.problem, self.margins, self.weights = problem, margins, weights
        pairing, family = problem.pairing, problem.family
        self._pseudo = [PseudoObservations(margin) for margin in margins]
        self._used = used = np.flatnonzero(pairing.complete & (weights > 0))
        if not len(used):
            raise FitError("No pair has both members.")
        self._hazards = pairing.by_member([pseudo.hazard for pseudo in self._pseudo]).take(used, axis=1)
        self._events = pairing.events.take(used, axis=1)
        self._matrix = problem.dependence.matrix.take(used, axis=1)
        self._unit = float(weights[used].mean())
        self._weights = weights[used] / self._unit
        self.n_double = int((self._events[0] & self._events[1]).sum())

        low, high = family.link_bounds
        constant = problem.dependence.is_constant
        found = maximise(
            self._objective,
            self._matrix.mean(axis=1) * self._rough_predictor(),
            lower=low if constant else -np.inf,
            upper=high if constant else np.inf,
            longest_step=(high - low) / 10,
        )
        self.point, self.iterations = found.point, found.iterations
        predictor = self._predictor(self.point)
        # Rows that a regression puts at independence are harmless, where that is the end of the range.
        at_bound = (predictor >= high) | ((predictor <= low) & (not family.independence_is_edge))
        self.unsettled = bool(found.unsettled.any() or at_bound.any() or not self.n_double)
        self.at_independence = self.unsettled and family.independence_is_edge and bool((predictor < -12).all())

    def _rough_predictor(self) -> float:
        """A start from the correlation of the martingale residuals, on the side where every pair is possible."""
        family, (first, second) = self.problem.family, self._events - self._hazards
        spread = np.sqrt((self._weights @ first**2) * (self._weights @ second**2))
        tau = 0.7 * (self._weights @ (first * second)) / spread if spread else 0.0
        return float(family.link(family.from_tau(max(tau, 0.05 * family.independence_is_edge))))

    def _predictor(self, point: Floats) -> Floats:
        return np.array(point[0]) if self.problem.dependence.is_constant else point @ self._matrix

    def _terms(self, theta: Floats | float, derivatives: Wanted) -> Jet:
        (a, b), (first, second) = self._hazards, self._events
        return self.problem.family.log_likelihood(a, b, first, second, theta, derivatives)

    def _derivatives(self, terms: Jet, slope: Floats, curvature: Floats) -> Derivatives:
        weights, score = self._weights, terms.d("parameter")
        second = weights * (terms.d("parameter", "parameter") * slope**2 + score * curvature)
        return (
            float(weights @ terms.value),
            self._matrix @ (weights * score * slope),
            self._matrix * second @ self._matrix.T,
        )

    def _objective(self, point: Floats) -> Derivatives | None:
        theta, slope, curvature = self.problem.parameter(self._predictor(point))
        terms = self._terms(theta, "parameter")
        return self._derivatives(terms, slope, curvature) if np.isfinite(terms.value).all() else None

    def parameter(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The copula's parameter and its slope. An estimate that ran to independence is exactly that."""
        theta, slope, _ = self.problem.parameter(predictor)
        return (np.full_like(theta, self.problem.family.independence) if self.at_independence else theta), slope

    def _log_likelihood(self, theta: Floats | float) -> float:
        return float(self._unit * (self._weights @ self._terms(theta, "none").value))

    @cached_property
    def log_likelihood(self) -> float:
        return self._log_likelihood(self.parameter(self._predictor(self.point))[0])

    @cached_property
    def influence(self) -> Floats:
        """(k, n), with the margins' share. NaN if the estimate is unsettled."""
        pairing, shape = self.problem.pairing, (len(self.point), len(self.weights))
        if self.unsettled:
            return np.full(shape, np.nan)
        theta, slope, curvature = self.problem.parameter(self._predictor(self.point))
        terms = self._terms(theta, "score")
        total, in_hazards = np.zeros(shape), np.zeros((2, *shape))
        total[:, self._used] = self._matrix * (terms.d("parameter") * slope / self._unit)
        for gradient, name in zip(in_hazards, "ab", strict=True):
            gradient[:, self._used] = self._matrix * (self._weights * slope * terms.d(name, "parameter"))
        for k, (margin, pseudo) in enumerate(zip(self.margins, self._pseudo, strict=True)):
            total += pairing.by_pair(k, margin.influence(pseudo.slots, pseudo.split(pairing.by_row(k, in_hazards))))
        return -inverse(self._derivatives(terms, slope, curvature)[2]) @ total

    def against_independence(self) -> tuple[float, Floats]:
        """Twice the gain of one common parameter over independence, and each pair's score at independence."""
        problem, independence = self.problem, self.problem.family.independence
        common = self
        if not problem.dependence.is_constant:
            constant = Dependence(np.ones((1, len(self.weights))), problem.pairing.complete)
            common = TwoStage(replace(problem, dependence=constant), self.margins, self.weights)
        scores = np.zeros(len(self.weights))
        scores[self._used] = self._terms(independence, "parameter").d("parameter")
        return 2 * (common.log_likelihood - self._log_likelihood(independence)), scores
