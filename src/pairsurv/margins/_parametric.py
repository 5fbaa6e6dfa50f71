"""A fitted parametric margin: its curves, and if it was fitted alone its influence."""

from functools import cached_property

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._margin import Covariates, Curves, Margin
from pairsurv.margins._parametric_likelihood import ParametricLikelihood
from pairsurv.margins._rows import SmoothIntervals
from pairsurv.numerics._bordered_newton import Search, maximise
from pairsurv.numerics._dense import Dense
from pairsurv.numerics._linalg import inverse
from pairsurv.numerics._newton import MOVING
from pairsurv.numerics._roots import solve_increasing
from pairsurv.numerics._smooth import Smooth
from pairsurv.observations._hazard_intervals import HazardIntervals

_RUNS_OFF = "the likelihood keeps rising as the distribution runs off to a limit"
_NOT_IDENTIFIED = "the visits are at too few distinct times to determine all its parameters"


def runaways(model: ParametricLikelihood, search: Search, span: slice) -> Bools:
    """The columns of the location whose coefficients are on their way to infinity, as for a group with no events.

    If it is the distribution itself that runs off, or if it is not identified, the search is marked as failed.
    """
    size = len(model.kept)
    if not search.failure and not model.is_identified(search.point[span]):
        search.failure = _NOT_IDENTIFIED
    if search.failure or not (search.no_maximum[span] & (search.point[span] > model.lower)).any():
        return np.zeros(size, dtype=bool)
    step = search.last_step[span]
    largest = np.append(np.ones(model.n_intercepts), np.abs(model.covariates.matrix).max(axis=1))
    moving: Bools = np.abs((model.to_user @ step)[:size]) * largest > MOVING
    reshaping = (np.abs(step[len(step) - model.n_shapes :]) > MOVING).any()
    if reshaping or model.entered.any() or not moving[min(model.n_intercepts, 1) :].any():
        search.failure = _RUNS_OFF
    return moving


class ParametricCurves(Curves):
    """The curves of a parametric margin where a search ended. ``span`` is the margin's part of the search's point."""

    def __init__(self, model: ParametricLikelihood, search: Search, span: slice) -> None:
        self.model = model
        self.span = span
        self.point = search.point[span]
        self.runaway = runaways(model, search, span)
        self.estimable = model.kept[model.n_intercepts :]
        self.no_maximum = self.runaway[model.n_intercepts :]
        self.covariates = slice(model.n_intercepts, len(model.kept))  # among the rows of model.to_user

    @property
    def at_bound(self) -> Bools:
        return self.point <= self.model.lower

    @property
    def to_coefficients(self) -> Floats:
        return np.where(self.estimable[:, None], self.model.to_user[self.covariates], np.nan)

    @property
    def coefficients(self) -> Floats:
        return self.to_coefficients @ self.point

    @property
    def last_times(self) -> Floats:
        return self.model.last_times

    @property
    def first_times(self) -> Floats:
        return np.zeros(len(self.last_times))

    def steps(self, stratum: int) -> None:
        return None

    def _hazards_and_logs(self, times: Floats, covariates: Covariates) -> tuple[Floats, Smooth]:
        with np.errstate(all="ignore"):
            logs = self.model.at(times, covariates).log_hazard(self.point)
        distribution = self.model.distribution
        shapes = self.point[len(self.point) - self.model.n_shapes :].reshape(
            distribution.n_strata, len(distribution.names)
        )
        endless = (times == np.inf) & ~distribution.levels_off(shapes)[covariates.stratum]
        # Capped far past where survival is 0, so that a wild covariate cannot overflow.
        hazards = np.where(endless, np.inf, np.exp(np.minimum(logs.value, 200.0)) * (times > 0))
        return hazards, logs

    def cumulative_hazard_and_slope(self, times: Floats, covariates: Covariates) -> tuple[Floats, Floats]:
        """The hazards, and the derivatives (p, m) of their logs."""
        hazards, logs = self._hazards_and_logs(times, covariates)
        with np.errstate(all="ignore"):
            slopes = logs.gradients(len(self.point))
        return hazards, np.where((hazards > 0) & (hazards < np.inf) & (logs.value < 200), slopes, 0.0)

    def cumulative_hazard(self, times: Floats, covariates: Covariates) -> Floats:
        return self._hazards_and_logs(times, covariates)[0]

    def gradient_at(self, times: Floats, covariates: Covariates) -> Floats:
        """The gradient (m, p) of each of m cumulative hazards in the parameters."""
        hazards, slopes = self.cumulative_hazard_and_slope(times, covariates)
        return (slopes * np.nan_to_num(hazards)).T

    def steepness(self, times: Floats, covariates: Covariates) -> tuple[Floats, Floats]:
        """The log hazard, and its derivative in the log time."""
        at = self.model.at(times, covariates)
        with np.errstate(all="ignore"):
            logs = at.log_hazard(self.point).value
            return logs, np.exp(at.log_density(self.point).value + np.exp(logs) - logs + at.basis.log_time)

    def time_at(self, hazards: Floats, covariates: Covariates) -> tuple[Floats, Bools]:
        def gap(log_time: Floats, rows: Ints) -> tuple[Floats, Floats]:
            logs, slope = self.steepness(np.exp(log_time), covariates.take(rows))
            return logs - np.log(hazards[rows]), np.where(logs < 10, slope, np.inf)

        centre = self.model.distribution.typical_log
        found = solve_increasing(gap, np.full(len(hazards), centre), centre - 100, centre + 100)
        reached = found < centre + 99  # a falling Gompertz hazard leaves some for ever
        return np.where(reached, np.exp(found), self.last_times[covariates.stratum]), reached

    def _smooth_intervals(self) -> SmoothIntervals:
        with np.errstate(all="ignore"):
            return self.model.rows.hazard_intervals(self.point)

    def hazard_intervals(self) -> HazardIntervals:
        return self._smooth_intervals().values


class Parametric(ParametricCurves, Margin):
    """Maximum likelihood, with the rows taken as independent. ``weights`` (n,) may hold zeros."""

    def __init__(self, model: ParametricLikelihood, weights: Floats, start: Floats | None = None) -> None:
        self._weights = weights
        self._unit = float(weights[weights > 0].mean())
        size = len(model.lower)
        parts = model.parts_alone(weights)
        scaled = weights / self._unit
        search = maximise(
            lambda point: Dense.of((part(point) for part in parts), size, scaled),
            model.start(weights) if start is None else start,
            lower=model.lower,
            upper=np.full(size, np.inf),
            longest_step=np.full(size, 5.0),
            fixed=np.zeros(size, dtype=bool),
        )
        self.search = search
        if search.value == -np.inf:
            raise FitError("The likelihood overflows at the start. Look for a time or an offset with an extreme value.")
        super().__init__(model, search, slice(0, size))
        self.n_parameters = size

    @property
    def failure(self) -> str:
        return self.search.failure

    @property
    def converged(self) -> bool:
        return not (self.failure or self.runaway.any())

    @property
    def log_likelihood(self) -> float:
        return self._unit * self.search.value

    @cached_property
    def _expansion(self) -> Dense | None:
        parts = (part(self.point) for part in self.model.parts_alone(self._weights))
        return None if self.failure else Dense.of(parts, len(self.point), self._weights)

    @cached_property
    def model_covariance(self) -> Floats:
        """The inverse information, with weights as counts. A slope at its bound counts as known."""
        if self._expansion is None:
            return np.full((len(self.point),) * 2, np.nan)
        covariance = np.zeros((len(self.point),) * 2)
        free = np.ix_(~self.at_bound, ~self.at_bound)
        covariance[free] = inverse(self._expansion.corner[free])
        return covariance

    def influence_of(self, gradient: Floats) -> Floats:
        """(m, n), from a gradient (m, p) in the parameters."""
        if self._expansion is None:
            return np.full((len(gradient), len(self._weights)), np.nan)
        return self._expansion.scores_along(gradient @ self.model_covariance)

    @property
    def coefficient_influence(self) -> Floats:
        return self.influence_of(self.to_coefficients)

    def influence_of_hazards(self, times: Floats, gradient: Floats, covariates: Covariates) -> Floats:
        return self.influence_of(gradient @ self.gradient_at(times, covariates))

    def influence_of_intervals(self, gradient: Floats) -> Floats:
        intervals = self._smooth_intervals()
        used = self._weights > 0
        in_point = np.zeros((gradient.shape[1], len(self.point)))
        for x, size, logs in zip(
            gradient, (intervals.values.start, intervals.values.width), intervals.logs, strict=False
        ):
            for predictor, slope in logs.slopes.items():
                with np.errstate(all="ignore"):
                    in_predictor = np.where(used, x * size * slope, 0.0)
                in_point[:, predictor.span] += predictor.times(in_predictor).T
        return self.influence_of(in_point)
