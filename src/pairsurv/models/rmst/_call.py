"""The public call."""

from __future__ import annotations

from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import ArgumentError, FormulaError, explains_arguments, listing
from pairsurv._types import Rows
from pairsurv.frames._frame import Frame
from pairsurv.frames._read import model_frame
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._summary import format_call
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance, check_robust
from pairsurv.models._cautions import cautioned, doubtful_counts, too_few_clusters
from pairsurv.models._late_entry import emptied, rows_after_events
from pairsurv.models._subjects import risk_sets
from pairsurv.models.rmst._estimator import RestrictedMeans
from pairsurv.models.rmst._result import RmstFit, within
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable


@refuses_sampling
@explains_arguments
@savable
def rmst(
    formula: str,
    data: object,
    horizon: float | timedelta | None = None,
    *,
    robust: bool | str | None = None,
    weights: str | ArrayLike | None = None,
    weight_type: str = "auto",
    subset: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    na_action: str = "omit",
) -> RmstFit:
    """Restricted mean survival times: each group's mean time without the event, up to a horizon.

    Parameters
    ----------
    formula : str
        As in :func:`survfit`. With ``cluster(id)`` the means have a joint covariance, so that a difference or a
        ratio within pairs has the right error.
    data : table
    horizon : float or timedelta
        The time at which to stop counting. It must be given, and should lie within every group's follow-up.
    robust : bool or "corrected", optional
        As in :func:`survfit`.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.

    Returns
    -------
    RmstFit

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.rmst("Surv(x2, d2) ~ rx", ps.datasets.load("colon"), horizon=1825)
    >>> fit.coef().round().to_dict()
    {'rx=Obs': 1339.0, 'rx=Lev': 1322.0, 'rx=Lev+5FU': 1450.0}
    """
    check_robust(robust)
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = model_frame(
        formula, data, call="rmst", response=["Surv"], right="groups", **rows, na_action=na_action, entry=True
    )
    (side,) = frame.sides
    sets = risk_sets(frame)
    if horizon is None:
        raise ArgumentError(f"rmst() needs horizon=, a time. All groups are followed to {sets.last_times.min():.6g}.")
    limit = frame.times[0].check_times("horizon", horizon)
    if limit.shape != (1,) or not 0 < limit[0] < np.inf:
        raise ArgumentError(f"horizon must be one positive, finite time; got {horizon!r}.")
    names = side.encoder.strata if side.encoder.has_strata else ("rmst",)
    if len(names) * len(frame) > _limits.ENTRIES:
        raise FormulaError(
            f"{side.text} makes {len(names):,} groups; with these rows the limit is {_limits.ENTRIES // len(frame):,}."
        )
    end = float(limit[0])
    estimate = RestrictedMeans(sets, frame.weights, end)
    few = too_few_clusters(frame, robust, side.design.stratum)
    late = [*emptied(frame, "Start follow-up when more are at risk.", end), *rows_after_events(frame)]
    counts = doubtful_counts(frame) if robust is None else []
    frame = cautioned(frame, [*counts, *few, *late, *_cautions(frame, estimate)])
    coefficients = Coefficients(names, estimate.means, _variance(frame, estimate, robust), within(end), np.nan)
    call = format_call("rmst", formula, horizon=end, robust=robust, **rows)
    return RmstFit(call, frame, coefficients, end, estimate)


def _variance(frame: Frame, estimate: RestrictedMeans, robust: bool | str | None) -> Variance:
    if not Units.of(frame).wants_robust(robust):
        return Variance("greenwood", np.diag(estimate.greenwood()), "Greenwood")
    units = replace(Units.of(frame, rows_are_units=True), corrected=robust == "corrected")
    variance = Variance.sandwich(units, estimate.influence(), "robust (sandwich)")
    # The influence sums to zero over a group that lies in one cluster.
    return variance.unless_vanished(1e-12 * estimate.greenwood() * frame.weights.min())


def _cautions(frame: Frame, estimate: RestrictedMeans) -> list[str]:
    encoder = frame.sides[0].encoder
    last = estimate.curves.last_times
    problems = [
        (
            estimate.extrapolated,
            "the horizon is past the end of follow-up. The curve only keeps its last value there, so the mean may be "
            f"too large. All groups are followed to {last.min():.6g}.",
        ),
        (
            estimate.eventless,
            "no event comes before the horizon, so the standard error of 0 is no measure of precision.",
        ),
    ]
    return [
        f"In {listing(np.array(encoder.strata)[which]) if encoder.has_strata else 'this sample'}, {text}"
        for which, text in problems
        if which.any()
    ]
