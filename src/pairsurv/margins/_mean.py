"""The mean of a parametric margin: the area under its survival curve.

Up to a horizon it comes from quadrature in the log time. No quadrature reaches the end of a heavy tail, or can tell
whether its area is finite, so such tails have closed forms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats
from pairsurv.margins._distributions import Accelerated, Spline
from pairsurv.margins._margin import Covariates
from pairsurv.margins._parametric import ParametricCurves
from pairsurv.numerics._segments import totals

_NODES, _WEIGHTS = special.roots_sh_legendre(12)
# The pieces end where the cumulative hazard reaches these levels, so they are short wherever the curve falls fast.
_HAZARDS = np.append(np.geomspace(1e-9, 0.05, 14), np.geomspace(0.1, 50, 14))
# A heavy tail goes on beyond them. These are the further ends, in the log time.
_TAIL = np.geomspace(0.25, 250, 22)
# The curves are computed up to a time of 1e100. A later horizon is in reach only if this last piece adds nothing.
_LAST_PIECE = np.log([1e95, 1e100])
_NEGLIGIBLE = 1e-6
_STEP = 1e-5  # of a central difference


@dataclass(frozen=True)
class Means:
    """The means of m subjects."""

    estimate: Floats  # (m,); infinite if the tail does not die away
    slopes: Floats  # (p, m): the gradient of the log, which stays in range however large the mean is
    extrapolated: Floats  # (m,) the share of the area that lies past the end of follow-up


def means(curves: ParametricCurves, covariates: Covariates, horizon: float) -> Means:
    distribution = curves.model.distribution
    if horizon < np.inf:
        return _restricted(curves, covariates, np.full(len(covariates), horizon))
    followed = curves.last_times[covariates.stratum]
    with np.errstate(all="ignore"):
        if isinstance(distribution, Accelerated):
            estimate, slopes = _accelerated(curves, covariates, distribution)
            seen = _restricted(curves, covariates, followed)
            return Means(estimate, slopes, np.maximum(1 - seen.estimate / estimate, 0.0))
        endless = distribution.levels_off(_shapes(curves))[covariates.stratum]
        if isinstance(distribution, Spline):
            found = _with_weibull_tail(curves, covariates, followed)
        else:
            found = _restricted(curves, covariates, np.where(endless, followed, np.inf))
    return Means(np.where(endless, np.inf, found.estimate), found.slopes, np.where(endless, 1.0, found.extrapolated))


def _to_shapes(curves: ParametricCurves) -> Floats:
    """(strata, shapes, p): from the parameters to the shapes, on the user's scale."""
    model = curves.model
    return model.to_user[len(model.kept) :].reshape(model.distribution.n_strata, -1, len(curves.point))


def _shapes(curves: ParametricCurves) -> Floats:
    return _to_shapes(curves) @ curves.point


def _accelerated(curves: ParametricCurves, covariates: Covariates, distribution: Accelerated) -> tuple[Floats, Floats]:
    """The means, and the gradient of their logs."""
    model = curves.model
    to_location = model.columns(covariates).T @ model.to_user[: len(model.kept)]
    to_log_scale = _to_shapes(curves).sum(axis=1)[covariates.stratum]  # 0 for the exponential, which has no shape
    log_factor, slope = distribution.log_mean(np.exp(to_log_scale @ curves.point))
    log_mean = to_location @ curves.point + covariates.offset + log_factor
    return np.exp(log_mean), to_location.T + slope * to_log_scale.T


def _with_weibull_tail(curves: ParametricCurves, covariates: Covariates, followed: Floats) -> Means:
    """A spline's means. Past its last knot it is a Weibull curve, whose area is an incomplete gamma function."""
    seen = _restricted(curves, covariates, followed)
    hazard, hazard_slopes = curves.cumulative_hazard_and_slope(followed, covariates)
    to_last_slope = _to_shapes(curves)[covariates.stratum, -1]
    scale = 1 / (to_last_slope @ curves.point)

    def log_share(scale: Floats) -> Floats:
        return np.log(special.gammaincc(scale, hazard))

    log_tail = np.log(followed) - scale * np.log(hazard) + special.gammaln(1 + scale) + log_share(scale)
    by_log_hazard = -scale * (1 + np.exp(np.log(followed) - hazard - log_tail))
    # SciPy has no derivative of the incomplete gamma function in its order.
    share_slope = (log_share(scale * (1 + _STEP)) - log_share(scale * (1 - _STEP))) / (2 * _STEP * scale)
    by_scale = special.digamma(1 + scale) - np.log(hazard) + share_slope
    tail_slopes = by_log_hazard * hazard_slopes - by_scale * scale**2 * to_last_slope.T

    late = special.expit(log_tail - np.log(seen.estimate))
    # A tail that underflows has no slopes, and needs none.
    slopes = (1 - late) * seen.slopes + np.where(late > 1e-200, late * tail_slopes, 0.0)
    return Means(seen.estimate + np.exp(log_tail), slopes, late)


def _restricted(curves: ParametricCurves, covariates: Covariates, horizons: Floats) -> Means:
    size = len(covariates)
    subject = np.arange(size)
    levels = curves.time_at(np.tile(_HAZARDS, size), covariates.take(np.repeat(subject, len(_HAZARDS))))[0]
    followed = np.log(curves.last_times[covariates.stratum])[:, None]
    ends = np.hstack([np.log(levels).reshape(size, -1), followed])
    ends = np.sort(np.hstack([ends, ends.max(axis=1, keepdims=True) + _TAIL]), axis=1)
    ends = np.hstack([np.minimum(ends, _LAST_PIECE[0]), np.tile(_LAST_PIECE, (size, 1))])
    ends = np.minimum(ends, np.log(horizons)[:, None])

    widths = np.diff(ends, axis=1)
    owner, piece = np.nonzero(widths != 0)  # the pieces past a horizon are empty
    log_times = ends[owner, piece, None] + widths[owner, piece, None] * _NODES  # (pieces, nodes)
    whose = covariates.take(np.repeat(owner, len(_NODES)))
    hazards, slopes = curves.cumulative_hazard_and_slope(np.exp(log_times).ravel(), whose)
    # Far out a Gompertz hazard overflows to NaN, long after the curve has reached 0.
    hazards = np.where(np.isnan(hazards) & np.isfinite(curves.point).all(), np.inf, hazards).reshape(log_times.shape)
    areas = np.exp(log_times - hazards) * widths[owner, piece, None] * _WEIGHTS
    falls = (areas * np.where(areas > 0, hazards, 0.0)).ravel()
    gradient = -totals(np.repeat(owner, len(_NODES)), np.where(falls > 0, slopes, 0.0) * falls, size)
    late = totals(owner, np.sum(areas * (log_times > followed[owner]), axis=1), size)
    # Before the first end the survival is 1, to nine digits.
    total = np.exp(ends[:, 0]) + totals(owner, areas.sum(axis=1), size)

    last = totals(owner, areas.sum(axis=1) * (piece == widths.shape[1] - 1), size)
    if ((last > _NEGLIGIBLE * total) & (ends[:, -1] < np.log(horizons))).any():
        raise ArgumentError("The fitted curve has not reached 0 by a time of 1e100. Give a horizon= below that.")
    return Means(total, gradient / total, late / total)
