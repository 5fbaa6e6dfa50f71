"""The likelihood of parametric transitions: for each patient, the sum over all paths that agree with what was seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._parametric import ParametricCurves
from pairsurv.models.illness_death._estimator._histories import Histories, Patients
from pairsurv.models.illness_death._estimator._paths import Hazards, Paths, Rule, signed_sum
from pairsurv.models.illness_death._estimator._smooth_course import SmoothCourse
from pairsurv.numerics._bordered_newton import Search, maximise
from pairsurv.numerics._dense import Dense, Summand
from pairsurv.numerics._linalg import inverse
from pairsurv.numerics._smooth import Smooth, chain

_BLOCK = 12_000  # paths at a time, so that their temporaries stay in the cache
_SHORT = Rule.gauss(6)
_ANY = Rule.tanh_sinh(1 / 4)
_FIRST_VARIANCE = 0.5


@dataclass(frozen=True)
class _Term:
    """The log likelihood of m patients of one kind. If the onset is unknown, each has a run of ``ill`` paths."""

    rows: Ints
    healthy: Paths | None = None
    ill: Paths | None = None
    log_weights: Floats | None = None  # (m, nodes), of the quadrature
    sign: float = 1.0

    def at(self, point: Floats) -> Summand:
        if self.log_weights is None:
            paths = self.ill or self.healthy
            assert paths is not None
            return Summand(self.rows, self.sign, paths.log_chance(point))
        assert self.ill is not None
        ill = self.ill.log_chance(point)
        logs = ill.value.reshape(self.log_weights.shape) + self.log_weights
        largest = logs.max(axis=1)
        parts = []
        if self.healthy is not None:
            healthy = self.healthy.log_chance(point)
            largest = np.maximum(largest, healthy.value)
            parts.append((1.0, _exponential(healthy, healthy.value - largest)))
        bounds = np.arange(len(logs) + 1) * logs.shape[1]
        parts.append((1.0, _exponential(ill, (logs - largest[:, None]).ravel()).sums(bounds)))
        total = signed_sum(parts)
        log_total = chain(np.log(total.value) + largest, [total], [1 / total.value], {(0, 0): -1 / total.value**2})
        return Summand(self.rows, self.sign, log_total)


def _exponential(logs: Smooth, shifted: Floats) -> Smooth:
    """The exponential of ``shifted``, which is ``logs`` plus constants."""
    value = np.exp(shifted)
    return chain(value, [logs], [value], {(0, 0): value})


def _in_blocks(chosen: Bools, paths_each: int = 1) -> Iterator[Ints]:
    rows = np.flatnonzero(chosen)
    step = _BLOCK // paths_each
    return (rows[start : start + step] for start in range(0, len(rows), step))


def _is_short(hazards: Hazards, seen: Histories) -> Bools:
    """Whether a few nodes suffice: the interval is not long, nor near a time at which a hazard can be infinite."""
    width = seen.ill_by - seen.last_healthy
    short = width <= np.median(seen.illness_time[seen.ill]) * 2
    if hazards.models[0].distribution.has_density_at_zero:
        return short
    short &= width <= 2 * seen.last_healthy
    return short & (width <= 2 * (seen.exit - seen.ill_by)) if hazards.reset else short


def _terms(hazards: Hazards, seen: Histories, patients: Patients) -> Iterator[_Term]:
    short = _is_short(hazards, seen)
    for dies in (False, True):
        exact = (seen.dead == dies) & ~seen.uncertain
        for rows in _in_blocks(exact & ~seen.ill):
            yield _Term(rows, healthy=hazards.healthy_paths(patients, rows, seen.exit[rows], dies))
        for rows in _in_blocks(exact & seen.ill):
            onsets = seen.ill_by[rows]
            yield _Term(rows, ill=hazards.ill_paths(patients, rows, onsets, seen.exit[rows] - onsets, dies))
        for rule, suits in ((_SHORT, short), (_ANY, ~short)):
            uncertain = (seen.dead == dies) & seen.uncertain & suits
            for rows in _in_blocks(uncertain & seen.ill, len(rule.nodes)):
                yield _over_onsets(hazards, seen, patients, rows, rule, dies)
            for rows in _in_blocks(uncertain & ~seen.ill, len(rule.nodes)):
                healthy = hazards.healthy_paths(patients, rows, seen.exit[rows], dies)
                yield replace(_over_onsets(hazards, seen, patients, rows, rule, dies), healthy=healthy)
    if seen.entry is not None:
        for rows in _in_blocks(seen.entry > 0):
            yield _Term(rows, healthy=hazards.healthy_paths(patients, rows, seen.entry[rows], False), sign=-1.0)


def _over_onsets(hazards: Hazards, seen: Histories, patients: Patients, rows: Ints, rule: Rule, dies: bool) -> _Term:
    width = (seen.ill_by - seen.last_healthy)[rows, None]
    onsets = seen.last_healthy[rows, None] + width * rule.nodes
    durations = (seen.exit - seen.ill_by)[rows, None] + width * rule.rest
    paths = hazards.ill_paths(patients, np.repeat(rows, len(rule.nodes)), onsets.ravel(), durations.ravel(), dies)
    return _Term(rows, ill=paths, log_weights=np.log(width * rule.weights))


class Likelihood:
    """All that does not depend on the weights."""

    def __init__(self, hazards: Hazards, seen: Histories, patients: Patients, frailty: bool) -> None:
        self.hazards = hazards
        self.frailty = frailty
        self._rows = seen.followed_ill
        self._terms = list(_terms(hazards, seen, patients))

    def expansion(self, point: Floats, weights: Floats) -> Dense | None:
        return Dense.of((term.at(point) for term in self._terms), len(point), weights)

    def lower(self, size: int) -> Floats:
        """The bounds of a point with ``size`` parameters."""
        return np.concatenate([*(model.lower for model in self.hazards.models), [0.0]])[:size]

    def _search(self, start: Floats, weights: Floats) -> Search:
        size = len(start)
        search = maximise(
            lambda point: self.expansion(point, weights),
            start,
            lower=self.lower(size),
            upper=np.full(size, np.inf),
            longest_step=np.full(size, 2.0),
            fixed=np.zeros(size, dtype=bool),
        )
        if search.value == -np.inf:
            raise FitError("The likelihood overflows at the start. Look for a time or an offset with an extreme value.")
        return search

    def fit(self, weights: Floats, start: "LikelihoodEstimate | None" = None) -> "LikelihoodEstimate":
        """``weights`` (n,) may hold zeros. ``start`` is another fit to the same patients."""
        unit = float(weights[weights > 0].mean())
        scaled = weights / unit
        if start is not None and start.converged:
            return LikelihoodEstimate(self, weights, self._search(start.point, scaled), unit)
        alone = zip(self.hazards.models, [weights, weights, weights[self._rows]], strict=True)
        fits = [model.fit(row_weights) for model, row_weights in alone]
        search = self._search(np.concatenate([fit.point for fit in fits]), scaled)
        if not self.frailty:
            return LikelihoodEstimate(self, weights, search, unit)
        shared = self._search(np.append(search.point, _FIRST_VARIANCE), scaled)
        if shared.value < search.value:  # a lower maximum than that at the bound
            shared = self._search(np.append(search.point, 0.0), scaled)
        return LikelihoodEstimate(self, weights, shared, unit, unit * (shared.value - search.value))


class LikelihoodEstimate:
    """``frailty_gain`` is what the frailty adds to the log likelihood."""

    def __init__(
        self, model: Likelihood, weights: Floats, search: Search, unit: float, frailty_gain: float = np.nan
    ) -> None:
        self.model = model
        self._weights = weights
        self.point = search.point
        self.log_likelihood = unit * search.value
        self.frailty_gain = frailty_gain
        self.at_bound: Bools = self.point <= model.lower(len(self.point))
        hazards = model.hazards
        if model.frailty and search.no_maximum[-1] and not self.at_bound[-1]:
            search.failure = search.failure or "the data do not determine the variance of the frailty"
        self.curves = [ParametricCurves(x, search, span) for x, span in zip(hazards.models, hazards.spans, strict=True)]
        self.failure = search.failure

    @property
    def converged(self) -> bool:
        return not (self.failure or any(curves.runaway.any() for curves in self.curves))

    @property
    def has_hazard_ratios(self) -> bool:
        distributions = [model.distribution for model in self.model.hazards.models]
        if distributions[0].name == "weibull":
            return all(distribution.n_strata == 1 for distribution in distributions)
        return distributions[0].name == "exponential" or not distributions[0].accelerated

    @cached_property
    def _effects(self) -> tuple[Floats, Floats]:
        """The coefficients (k,), and their gradient (k, q) in the point."""
        values = []
        gradients = []
        for curves in self.curves:
            value = curves.coefficients
            gradient = np.zeros((len(value), len(self.point)))
            gradient[:, curves.span] = curves.to_coefficients
            if self.has_hazard_ratios and curves.model.distribution.accelerated:
                # A log hazard ratio is minus the log time ratio over the scale, whose log is the last parameter.
                scale = np.exp(curves.point[-1]) if curves.model.n_shapes else 1.0
                value = -value / scale
                gradient /= -scale
                if curves.model.n_shapes:
                    gradient[:, curves.span.stop - 1] = -value
            values.append(value)
            gradients.append(gradient)
        if self.model.frailty:
            values.append(self.point[-1:])
            gradients.append(np.eye(len(self.point))[-1:])
        return np.concatenate(values), np.vstack(gradients)

    @property
    def coefficients(self) -> Floats:
        """Log hazard ratios if the model has them, or else log time ratios; and then the variance of any frailty."""
        return self._effects[0]

    @property
    def to_coefficients(self) -> Floats:
        return self._effects[1]

    @property
    def has_maximum(self) -> Bools:
        known = [curves.estimable & ~curves.no_maximum for curves in self.curves]
        if self.model.frailty:
            known.append(~self.at_bound[-1:])
        return np.concatenate(known) & (not self.failure)

    @cached_property
    def _expansion(self) -> Dense | None:
        return None if self.failure else self.model.expansion(self.point, self._weights)

    @cached_property
    def model_covariance(self) -> Floats:
        """The inverse information, with weights as counts. A parameter at its bound counts as known."""
        size = len(self.point)
        if self._expansion is None:
            return np.full((size, size), np.nan)
        covariance = np.zeros((size, size))
        free = np.ix_(~self.at_bound, ~self.at_bound)
        covariance[free] = inverse(self._expansion.corner[free])
        return covariance

    def influence_of(self, gradient: Floats) -> Floats:
        """(m, n), from a gradient (m, q) in the point."""
        if self._expansion is None or not len(gradient):
            return np.full((len(gradient), len(self._weights)), np.nan)
        return self._expansion.scores_along(gradient @ self.model_covariance)

    def influence(self) -> Floats:
        return self.influence_of(self.to_coefficients)

    def course(self, patients: Patients, row: int) -> SmoothCourse:
        return SmoothCourse(self.model.hazards, self.point, patients, row)
