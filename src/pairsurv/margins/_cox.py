"""The Cox model: partial likelihood, baseline hazard, and the influence of both.

Arrays are (p, n) for covariates, (n,) for rows and (e,) for events. The likelihood keeps ``SortedRows``' order.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats, Ints
from pairsurv.margins._margin import Covariates
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.margins._steps import Gradient, HazardTerm, Pull, StepMargin, layers, midpoint
from pairsurv.margins._sweep import Events, SortedRows
from pairsurv.numerics._linalg import independent_columns, inverse, weighted_gram
from pairsurv.numerics._newton import Derivatives, maximise
from pairsurv.numerics._segments import totals
from pairsurv.observations._hazard_intervals import HazardIntervals

TIES = ("efron", "breslow")
# This many values of the covariates are summed together, so that their temporaries stay in the cache.
_BLOCK = 100_000
_SPAN = _BLOCK // 8  # rows


class CoxData:
    """All of a Cox fit that does not depend on the weights. Covariates are standardised, so their units cannot matter.

    A large sample keeps no copy of them: they are most of its memory, and quick to make again.
    """

    def __init__(self, risk_sets: RiskSets, profiles: Covariates, ties: str) -> None:
        self.risk_sets = risk_sets
        self.profiles = profiles
        self.ties = ties
        matrix = profiles.matrix
        extent = np.ptp(matrix, axis=1)
        constant = extent <= 1e-14 * np.abs(matrix[:, 0])
        # By the rows with an event. A wild value among the others soon has no risk, and must not set the scale.
        seen = matrix.take(np.flatnonzero(risk_sets.event), axis=1)
        self.centre = seen.mean(axis=1)
        seen -= self.centre[:, None]
        spread = np.sqrt(np.vecdot(seen, seen) / seen.shape[1])
        alike = spread <= 1e-9 * extent
        if alike.any():
            spread[alike] = (matrix[alike] - self.centre[alike, None]).std(axis=1)
        self.scale = np.where(constant, np.inf, spread)
        self.offset_centre = float(profiles.offset.mean())
        self._has_offset = bool(profiles.offset.any())
        self.rows = SortedRows(risk_sets)
        self._in_order: tuple[Floats, Floats] | None = None
        if matrix.size < _BLOCK:
            self._in_order = self.in_order()

    def standardise(self, profiles: Covariates) -> tuple[Floats, Floats]:
        return self._scaled(profiles.matrix.astype(float)), profiles.offset - self.offset_centre

    def _scaled(self, matrix: Floats) -> Floats:
        """Standardise ``matrix`` (p, m) in place."""
        matrix -= self.centre[:, None]
        matrix /= self.scale[:, None]
        return matrix

    def of_rows(self, rows: Ints) -> tuple[Floats, Floats]:
        """The standardised covariates and the offset of these rows."""
        offset = self.profiles.offset[rows] - self.offset_centre if self._has_offset else np.zeros(1)
        return self._scaled(self.profiles.matrix.take(rows, axis=1, mode="clip")), np.broadcast_to(offset, rows.shape)

    def in_order(self) -> tuple[Floats, Floats]:
        """The standardised covariates and the offset of all rows, in the sorted order."""
        return self._in_order or self.of_rows(self.rows.order)

    @property
    def matrix(self) -> Floats:
        return self.standardise(self.profiles)[0]

    @property
    def offset(self) -> Floats:
        return self.profiles.offset - self.offset_centre

    @property
    def sorted_matrix(self) -> Floats:
        return self.in_order()[0]

    @property
    def sorted_offset(self) -> Floats:
        return self.in_order()[1]


@dataclass(frozen=True)
class _State:
    """The partial likelihood at one value of the coefficients."""

    derivatives: tuple[Any, Floats, Floats]  # the value is minus infinity if the risks overflow
    risk: Floats  # (n,) relative risk
    total: Floats  # (e,) weighted risk of each risk set
    mean: Floats  # (p, e) its mean covariates
    expected: Floats  # (n,) each row's cumulative hazard while at risk

    @property
    def overflows(self) -> bool:
        return bool(self.derivatives[0] == -np.inf)


@np.errstate(all="ignore")
def partial_likelihood(beta: Floats, matrix: Floats, offset: Floats, weights: Floats, events: Events) -> _State:
    """``beta`` and ``weights`` can have a leading axis, over bootstrap replicates."""
    risk = beta @ matrix
    risk += offset
    observed = weights * events.happened
    value = np.vecdot(observed, risk)
    weighted = weights * np.exp(risk, out=risk)
    total = events.totals(weighted)
    covariates = matrix if weights.ndim == 1 else matrix[:, None]
    mean = np.empty((len(matrix), *total.shape))
    step = max(1, _BLOCK // weights.size)
    for block in (slice(start, start + step) for start in range(0, len(matrix), step)):
        np.divide(events.risk_sums(covariates[block] * weighted), total, out=mean[block])
    lost = events.is_lost(total, weighted)
    expected = events.exposure(events.weight / total)
    expected *= risk
    value -= np.vecdot(events.weight, np.log(total))
    compensator = np.multiply(weights, expected, out=weighted)
    hessian = weighted_gram(mean, events.weight) - weighted_gram(covariates, compensator)
    gradient = np.subtract(observed, compensator, out=observed) @ matrix.T
    sound = np.isfinite(value) & np.isfinite(hessian).all(axis=(-2, -1)) & ~lost
    return _State((np.where(sound, value, -np.inf)[()], gradient, hessian), risk, total, mean, expected)


class Cox(StepMargin):
    """A fitted Cox model. ``weights`` (n,) may hold zeros; ``start`` is another fit to the same data."""

    _full_beta: Floats  # (p,) on the standardised scale, 0 where not estimable

    def __init__(self, data: CoxData, weights: Floats, start: "Cox | None" = None) -> None:
        self.data = data
        self.risk_sets = data.risk_sets
        # With weights of mean one, the optimiser's tolerances do not depend on their unit.
        self._unit = float(weights.mean())
        alike = weights.min() == weights.max()
        self._weights = np.ones(len(weights)) if alike else weights[data.rows.order] / self._unit
        self._events = Events(data.rows, self._weights, data.ties)
        matrix, offset = data.in_order()

        def evaluate(beta: Floats) -> _State:
            return partial_likelihood(beta, matrix, offset, self._weights, self._events)

        def derivatives(beta: Floats) -> Derivatives | None:
            state = evaluate(beta)
            return None if state.overflows else state.derivatives

        beta = np.zeros(len(matrix)) if start is None else start._full_beta * ~start.no_maximum
        first = evaluate(beta)
        if first.overflows:
            raise FitError("The risk scores overflow. An offset must be on the scale of the log hazard.")
        value, gradient, hessian = first.derivatives
        at_risk = self._weights * first.expected
        keep = independent_columns(-hessian, np.array([row**2 @ at_risk for row in matrix]))
        self.estimable = keep
        del first, at_risk
        if not keep.all():
            matrix = matrix[keep]
        self._at_start: Derivatives = (value, gradient[keep], hessian[np.ix_(keep, keep)])

        found = maximise(derivatives, beta[keep], at_start=None if beta[~keep].any() else self._at_start)
        final = evaluate(found.point)
        if final.overflows:
            raise FitError("The risk scores overflow. Look for a covariate with an extreme value.")
        self._final = final
        self._beta = found.point
        self.iterations = found.iterations
        self._full_beta = np.zeros(len(keep))
        self.no_maximum = np.zeros(len(keep), dtype=bool)
        self._full_beta[keep] = found.point
        self.no_maximum[keep] = found.no_maximum
        self._baseline = self.risk_sets.strata.cumsum(self._events.by_slot(self._jumps))
        if alike:
            self._weights = np.broadcast_to(1.0, weights.shape)

    def _estimable_rows(self, matrix: Floats) -> Floats:
        return matrix if self.estimable.all() else matrix[self.estimable]

    @property
    def _jumps(self) -> Floats:
        return self._events.weight / self._final.total

    @property
    def standardised_coefficients(self) -> Floats:
        return self._full_beta

    def _in_data_units(self, values: Floats) -> Floats:
        """Rows for the standardised, estimable coefficients as rows for all, NaN where aliased."""
        full = np.full((len(self.estimable), *values.shape[1:]), np.nan)
        full[self.estimable] = values
        return (full.T / self.data.scale).T

    @property
    def coefficients(self) -> Floats:
        return self._in_data_units(self._beta)

    @cached_property
    def _inverse_information(self) -> Floats:
        return inverse(-self._final.derivatives[2]) / self._unit

    @property
    def model_covariance(self) -> Floats:
        """The inverse information, with weights as counts."""
        return self._in_data_units(self._in_data_units(self._inverse_information).T)

    @property
    def log_likelihoods(self) -> tuple[float, float]:
        """The log likelihood at the start, which is all coefficients zero by default, and at the estimate."""
        shift = self._events.weight.sum() * np.log(self._unit)
        return self._unit * (self._at_start[0] - shift), self._unit * (self._final.derivatives[0] - shift)

    @property
    def score_statistic(self) -> float:
        _, gradient, hessian = self._at_start
        return float(self._unit * gradient @ inverse(-hessian) @ gradient)

    @property
    def martingale_residuals(self) -> Floats:
        return self.risk_sets.event - self.data.rows.unsort(self._final.expected)

    def _influence(self, in_score: Floats, in_steps: Floats | float, residuals: Floats | None = None) -> Floats:
        """The weights' effect on ``in_score`` (k, p) times the score, plus ``in_steps`` (k, e) times the events' part
        in the baseline's steps, each over its risk set's total. A caller may have the martingale ``residuals``."""
        events = self._events
        final = self._final
        rows = self.data.rows
        gap = in_score @ final.mean - in_steps
        influence = events.exposure(self._jumps * gap)
        influence *= final.risk
        for row, at_event in zip(influence, events.own_mean(gap), strict=True):
            row[events.rows] -= at_event
        influence = rows.unsort(influence)
        if residuals is None:
            residuals = self.martingale_residuals
        in_score = in_score / self.data.scale[self.estimable]
        for span, centred in self._centred():
            influence[:, span] += (in_score @ centred) * residuals[span]
        return influence

    def _centred(self) -> Iterator[tuple[slice, Floats]]:
        """The estimable covariates less their centres, in the table's order and a block at a time."""
        for span in (slice(start, start + _SPAN) for start in range(0, len(self._weights), _SPAN)):
            yield span, self._estimable_rows(self.data.profiles.matrix[:, span] - self.data.centre[:, None])

    @cached_property
    def coefficient_influence(self) -> Floats:
        """The derivative (p, n) of the coefficients in each row's weight."""
        return self._in_data_units(self._influence(self._inverse_information, 0.0))

    @cached_property
    def _fitted_risk(self) -> Floats:
        return self.risks()

    def _relative(self, profiles: Covariates | None) -> tuple[Floats, Floats]:
        """Standardised covariates and relative risks."""
        if profiles is None:
            return self._estimable_rows(self.data.matrix), self._fitted_risk
        matrix, offset = self.data.standardise(profiles)
        # Capped far past where survival is 0, so that a wild covariate cannot overflow.
        return matrix[self.estimable], np.exp(np.minimum(self._full_beta @ matrix + offset, 200.0))

    def hazard(self, slots: Ints, profiles: Covariates | None = None) -> Floats:
        return self._baseline.take(slots) * (self._fitted_risk if profiles is None else self._relative(profiles)[1])

    def baseline(self, slots: Ints) -> Floats:
        return self._baseline.take(slots)

    def risks(self) -> Floats:
        return self.data.rows.unsort(self._final.risk)

    def covariates(self, rows: Ints) -> Floats:
        return self._estimable_rows(self.data.of_rows(rows)[0])

    def _midpoints(self) -> tuple[Floats, Floats]:
        """For the events, sorted, ``midpoint`` of their jumps."""
        rows = self.data.rows
        risk = self._final.risk[rows.event_rows]
        return midpoint(self._baseline.take(rows.event_slots - 1) * risk, self._baseline.take(rows.event_slots) * risk)

    def hazard_intervals(self) -> HazardIntervals:
        rows = self.data.rows
        hazard = self._baseline.take(rows.exit) * self._final.risk
        hazard[rows.event_rows] = self._midpoints()[0]
        return HazardIntervals(rows.unsort(hazard), self.risk_sets.event)

    def through_intervals(self) -> Callable[[Floats, Pull | None], Floats]:
        rows = self.data.rows
        risk = self._final.risk
        size = len(self.risk_sets)
        # Each side moves with the baseline at its slot, but for this share, which moves with the slot before.
        share = self._midpoints()[1]
        in_log_risk = self._baseline.take(rows.exit)
        in_log_risk[rows.event_rows] -= share * np.diff(self._baseline).take(rows.event_slots - 1)
        in_log_risk = rows.unsort(in_log_risk * risk)

        def pull(gradient: Floats, also: Pull | None) -> tuple[Floats, Floats]:
            in_beta = sum(gradient[:, span] * in_log_risk[span] @ centred.T for span, centred in self._centred())
            in_beta = in_beta / self.data.scale[self.estimable]
            # Sorted, since every later look-up then runs through memory in sequence.
            values = gradient.take(rows.order, axis=1, mode="clip")
            values *= risk
            early = totals(rows.event_slots, values.take(rows.event_rows, axis=1) * share, size)
            placed = totals(rows.exit, values, size)
            del values
            placed -= early
            placed[:, :-1] += early[:, 1:]
            if also is not None:
                np.add.at(placed.T, also.slots, also.in_baseline.T)
                in_beta += also.in_coefficients
            return self._to_steps(placed), in_beta

        residuals = self.martingale_residuals
        return lambda gradient, also: self._pulled(*pull(gradient, also), residuals)

    def _to_steps(self, placed: Floats) -> Floats:
        """Turn a gradient (k, slots) in the baseline into one (k, e) in its steps, each over its risk set's total.

        A step raises the baseline at all the slots from its own onwards.
        """
        in_steps = self.risk_sets.strata.cumsum(placed, reverse=True)
        return in_steps[:, self._events.slot] / self._final.total

    def _pulled(self, in_steps: Floats, in_beta: Floats, residuals: Floats | None = None) -> Floats:
        in_beta = in_beta - (in_steps * self._events.weight) @ self._final.mean.T
        in_steps /= self._unit
        return self._influence(in_beta @ self._inverse_information, in_steps, residuals)

    def influence_of_pull(self, pull: Pull) -> Floats:
        placed = totals(pull.slots, pull.in_baseline, len(self.risk_sets))
        return self._pulled(self._to_steps(placed), pull.in_coefficients)

    def influence(self, slots: Ints, gradient: Gradient, profiles: Covariates | None = None) -> Floats:
        sets = self.risk_sets
        matrix, risk = self._relative(profiles)
        placed = reduce(iadd, (totals(where, values * risk, len(sets)) for where, values in layers(slots, gradient)))
        in_beta = sum(x * self._baseline.take(where) for where, x in layers(slots, gradient)) * risk @ matrix.T
        return self._pulled(self._to_steps(placed), in_beta)

    @np.errstate(over="ignore", invalid="ignore")  # at an infinite coefficient, whose covariance is NaN anyway
    def hazard_variance(self, terms: Sequence[HazardTerm], covariance: Floats) -> Floats:
        """Tsiatis's variance of the hazard along a path, given the ``covariance`` of the coefficients.

        The pieces of a path share no step of the baseline, so their Poisson variances add up.
        """
        events = self._events
        final = self._final
        cumsum = self.risk_sets.strata.cumsum
        poisson = cumsum(events.by_slot(self._jumps / final.total)) / self._unit
        drift = cumsum(events.by_slot(self._jumps * final.mean))
        variance = np.zeros(len(terms[0].slots))
        slope = np.zeros((len(drift), len(variance)))
        for sign, slots, profiles in terms:
            matrix, risk = self._relative(profiles)
            variance += sign * risk**2 * poisson[slots]
            slope += sign * risk * (matrix * self._baseline[slots] - drift[:, slots])
        slope *= self.data.scale[self.estimable, None]
        covariance = covariance[np.ix_(self.estimable, self.estimable)]
        return np.maximum(variance, 0.0) + np.sum(slope * (covariance @ slope), axis=0)
