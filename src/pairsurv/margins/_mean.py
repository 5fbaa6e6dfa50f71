"""The mean of a parametric margin: the area under its survival curve, by quadrature in the log time."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pairsurv._types import Floats
from pairsurv.margins._margin import Covariates
from pairsurv.margins._parametric import ParametricCurves

_NODES, _WEIGHTS = special.roots_sh_legendre(12)
# The pieces end where the cumulative hazard reaches these levels, so they are short wherever the curve falls fast.
_HAZARDS = np.append(np.geomspace(1e-9, 0.05, 14), np.geomspace(0.1, 50, 14))
# A heavy tail goes on beyond them. These are the further ends, in the log time.
_TAIL = np.geomspace(0.25, 250, 22)
# The curves are computed up to a time of 1e100. The mean counts as infinite if this last piece still adds to it.
_LAST_PIECE = np.log([1e95, 1e100])
_NEGLIGIBLE = 1e-6
POINTS = len(_NODES) * (len(_HAZARDS) + len(_TAIL) + len(_LAST_PIECE))  # for each subject


@dataclass(frozen=True)
class Means:
    """The means of m subjects."""

    estimate: Floats  # (m,); infinite if the tail does not die away
    gradient: Floats  # (p, m), in the parameters
    extrapolated: Floats  # (m,) the share of the area that lies past the end of follow-up


def means(curves: ParametricCurves, covariates: Covariates, horizon: float) -> Means:
    size = len(covariates)
    subject = np.arange(size)
    levels = curves.time_at(np.tile(_HAZARDS, size), covariates.take(np.repeat(subject, len(_HAZARDS))))[0]
    followed = np.log(curves.last_times[covariates.stratum])[:, None]
    ends = np.hstack([np.log(levels).reshape(size, -1), followed])
    ends = np.sort(np.hstack([ends, ends.max(axis=1, keepdims=True) + _TAIL]), axis=1)
    ends = np.hstack([np.minimum(ends, _LAST_PIECE[0]), np.tile(_LAST_PIECE, (size, 1))])
    ends = np.minimum(ends, np.log(horizon))

    widths = np.diff(ends, axis=1)[:, :, None]
    log_times = ends[:, :-1, None] + widths * _NODES  # (m, pieces, nodes)
    times = np.exp(log_times)
    hazards, slopes = curves.cumulative_hazard_and_slope(times.ravel(), covariates.take(np.repeat(subject, POINTS)))
    # Far out a Gompertz hazard overflows to NaN, long after the curve has reached 0.
    hazards = np.where(np.isnan(hazards) & np.isfinite(curves.point).all(), np.inf, hazards).reshape(times.shape)
    areas = np.exp(log_times - hazards) * widths * _WEIGHTS
    # Before the first end the survival is 1, to nine digits.
    total = np.exp(ends[:, 0]) + areas.sum(axis=(1, 2))
    falls = areas * np.where(areas > 0, hazards, 0.0)
    gradient = -np.sum(np.where(falls > 0, slopes.reshape(-1, *times.shape), 0.0) * falls, axis=(2, 3))
    late = np.sum(areas * (log_times > followed[:, :, None]), axis=(1, 2)) / total

    endless = (areas[:, -1].sum(axis=1) > _NEGLIGIBLE * total) & (ends[:, -1] < np.log(horizon))
    return Means(np.where(endless, np.inf, total), np.where(endless, np.nan, gradient), np.where(endless, 1.0, late))
