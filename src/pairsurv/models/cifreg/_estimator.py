"""Fine and Gray's weighted partial likelihood, its baseline, and the influence of both.

Arrays are (p, n) for covariates, (n,) for rows and (slots,) for the times of the cause. Ties follow Breslow's rule.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats, Ints
from pairsurv.margins._margin import Covariates
from pairsurv.margins._subdistribution import Subdistribution, SubdistributionData, quotient
from pairsurv.numerics._linalg import independent_columns, inverse, weighted_gram
from pairsurv.numerics._newton import Derivatives, maximise


class Standardised:
    """The covariates on a scale on which their units cannot matter."""

    def __init__(self, covariates: Covariates, wanted: Ints) -> None:
        matrix = covariates.matrix
        extent = np.ptp(matrix, axis=1)
        # By the rows with the cause. A wild value among the others soon has no risk, and must not set the scale.
        self.centre = matrix[:, wanted].mean(axis=1)
        spread = matrix[:, wanted].std(axis=1)
        spread = np.where(spread > 1e-9 * extent, spread, matrix.std(axis=1))
        self.scale = np.where(extent <= 1e-14 * np.abs(matrix[:, 0]), np.inf, spread)
        self._offset_centre = float(covariates.offset.mean())
        self.matrix, self.offset = self.of(covariates)

    def of(self, covariates: Covariates) -> tuple[Floats, Floats]:
        matrix = (covariates.matrix - self.centre[:, None]) / self.scale[:, None]
        return matrix, covariates.offset - self._offset_centre


@dataclass(frozen=True)
class State:
    """The partial likelihood at one value of the coefficients."""

    derivatives: Derivatives
    risk: Floats  # (n,) relative risk
    total: Floats  # (slots,) weighted risk of each risk set
    mean: Floats  # (p, slots) its mean covariates
    hazard: Floats  # (slots,) the steps of the baseline
    expected: Floats  # (n,) each row's weighted expectation of events


@np.errstate(all="ignore")
def partial_likelihood(sets: Subdistribution, matrix: Floats, offset: Floats, beta: Floats) -> State | None:
    """None if the risks overflow."""
    log_risk = beta @ matrix + offset
    risk = np.exp(log_risk)
    weighted = sets.weights * risk
    total = sets.at_risk(weighted)
    mean = quotient(sets.at_risk(matrix * weighted), total)
    hazard = quotient(sets.events, total)
    expected = weighted * sets.while_at_risk(hazard)
    observed = sets.weights * sets.data.sets.event
    happened = sets.events > 0
    value = float(observed @ log_risk - sets.events[happened] @ np.log(total[happened]))
    gradient = matrix @ (observed - expected)
    hessian = weighted_gram(mean, sets.events) - weighted_gram(matrix, expected)
    if not (np.isfinite(value) and np.isfinite(hessian).all()):
        return None
    return State((value, gradient, hessian), risk, total, mean, hazard, expected)


class FineGray:
    """A fitted model. ``weights`` (n,) may hold zeros."""

    def __init__(self, data: SubdistributionData, covariates: Standardised, weights: Floats) -> None:
        self.data = data
        self.covariates = covariates
        # With weights of mean one, the optimiser's tolerances do not depend on their unit.
        self._unit = float(weights.mean())
        self._sets = sets = Subdistribution(data, weights / self._unit)
        first = partial_likelihood(sets, covariates.matrix, covariates.offset, np.zeros(len(covariates.matrix)))
        if first is None:
            raise FitError("The risk scores overflow. An offset must be on the scale of the log hazard.")
        value, gradient, hessian = first.derivatives
        self.estimable = keep = independent_columns(-hessian, np.square(covariates.matrix) @ first.expected)
        self._matrix = covariates.matrix if keep.all() else covariates.matrix[keep]

        def derivatives(beta: Floats) -> Derivatives | None:
            state = partial_likelihood(sets, self._matrix, covariates.offset, beta)
            return None if state is None else state.derivatives

        at_start = (value, gradient[keep], hessian[np.ix_(keep, keep)])
        found = maximise(derivatives, np.zeros(keep.sum()), at_start=at_start)
        final = partial_likelihood(sets, self._matrix, covariates.offset, found.point)
        if final is None:
            raise FitError("The risk scores overflow. Look for a covariate with an extreme value.")
        self._final = final
        self._beta = found.point
        self._inverse_information = inverse(-final.derivatives[2])
        self.no_maximum = np.zeros(len(keep), dtype=bool)
        self.no_maximum[keep] = found.no_maximum
        self.baseline = data.sets.strata.cumsum(final.hazard)

    def _in_data_units(self, values: Floats) -> Floats:
        """Rows for the standardised, estimable coefficients as rows for all, NaN where aliased."""
        full = np.full((len(self.estimable), *values.shape[1:]), np.nan)
        full[self.estimable] = values
        return (full.T / self.covariates.scale).T

    @property
    def coefficients(self) -> Floats:
        return self._in_data_units(self._beta)

    @property
    def tied_share(self) -> float:
        """The share of its risk set that fails with a typical event, beyond that event itself."""
        sets = self._sets
        squares = self.data.sets.leaving(np.square(sets.weights) * self.data.sets.event)
        tied = quotient(np.square(sets.events) - squares, sets.at_risk(sets.weights))
        return float(tied.sum() / sets.events.sum())

    def _influence(self, of_row: Floats, of_slot: Floats) -> Floats:
        final = self._final
        return self._sets.influence(final.risk, final.hazard, of_row, of_slot, np.ones(len(final.hazard))) / self._unit

    @cached_property
    def standardised_influence(self) -> Floats:
        """That of the estimable coefficients, on the scale of ``relative``."""
        return self._inverse_information @ self._influence(self._matrix, self._final.mean)

    @property
    def coefficient_influence(self) -> Floats:
        """(p, n)"""
        return self._in_data_units(self.standardised_influence)

    def relative(self, covariates: Covariates) -> tuple[Floats, Floats]:
        """The standardised, estimable covariates of m subjects, and their relative risks."""
        matrix, offset = self.covariates.of(covariates)
        matrix = matrix[self.estimable]
        # Capped far past where the incidence is 1, so that a wild covariate cannot overflow.
        return matrix, np.exp(np.minimum(self._beta @ matrix + offset, 200.0))

    def baseline_influence(self, slots: Ints) -> Floats:
        """(m, n): that of ``baseline`` at m slots, with the share of the coefficients."""
        final = self._final
        sets = self.data.sets
        every = np.arange(len(sets))
        reached = (every <= slots[:, None]) & (every >= sets.strata.bounds[sets.stratum[slots], None])
        direct = self._influence(np.zeros((len(slots), len(final.risk))), -quotient(reached.astype(float), final.total))
        drift = (reached * final.hazard) @ final.mean.T
        return direct - drift @ self.standardised_influence

    def shift_under(self, other: SubdistributionData) -> Floats:
        """(p,): about how far the coefficients would move under other groups of censoring, by one Newton step."""
        sets = Subdistribution(other, self._sets.weights)
        weighted = sets.weights * self._final.risk
        expected = weighted * sets.while_at_risk(quotient(sets.events, sets.at_risk(weighted)))
        return self._in_data_units(self._inverse_information @ (self._matrix @ (self._final.expected - expected)))


def replicate(data: SubdistributionData, covariates: Standardised, weights: Floats) -> Floats:
    if not weights[data.sets.event].any():
        raise FitError("No row with the cause was drawn.")
    fit = FineGray(data, covariates, weights)
    return np.where(fit.no_maximum, np.nan, fit.coefficients)
