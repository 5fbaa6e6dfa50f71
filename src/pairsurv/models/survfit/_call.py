"""The public call."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_choice, explains_arguments
from pairsurv._types import Rows
from pairsurv.frames._frame import Frame
from pairsurv.frames._read import model_frame
from pairsurv.frames._subjects import require_whole_subjects
from pairsurv.inference._intervals import CONF_TYPES
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._units import Units
from pairsurv.inference._variance import check_robust
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.models._cautions import cautioned, doubtful_counts, too_few_clusters
from pairsurv.models._late_entry import emptied, from_start, rows_after_events
from pairsurv.models._subjects import risk_sets
from pairsurv.models.survfit._incidence import IncidenceFit, fit_incidence
from pairsurv.models.survfit._result import SurvFit
from pairsurv.models.survfit._turnbull import TurnbullFit, fit_turnbull
from pairsurv.numerics._ties import snap
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable


@refuses_sampling
@explains_arguments
@savable
def survfit(
    formula: str,
    data: object,
    *,
    start_time: float | timedelta | None = None,
    conf_type: str = "log",
    robust: bool | str | None = None,
    id: str | ArrayLike | None = None,
    weights: str | ArrayLike | None = None,
    weight_type: str = "auto",
    subset: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    na_action: str = "omit",
) -> SurvFit | IncidenceFit | TurnbullFit:
    """A curve for each group: Kaplan-Meier's, Aalen-Johansen's for competing risks, or Turnbull's for intervals.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ group"``, or ``Surv(start, stop, status)`` for delayed entry. ``~ 1`` gives one
        curve, and ``+ cluster(id)`` errors that allow for rows that belong together. A status that is a factor of three
        or more levels gives the cumulative incidence of each cause; its first level is censoring.
        ``Surv(left, right, type="interval2")`` and the other types of ``survival`` give Turnbull's estimate.
    data : table
    start_time : float or timedelta, optional
        The curves are then for those who are free of the event just before this time. With delayed entry, choose one
        at which enough rows are at risk.
    conf_type : {"log", "log-log", "plain", "logit", "arcsin", "none"}
        The scale of the intervals.
    robust : bool or "corrected", optional
        Errors from the influence function, not Greenwood's formula. As in R, they are the default with
        ``cluster()`` and with sampling weights. ``"corrected"`` also allows for few clusters, and gives t intervals.
    id : str or array, optional
        As in :func:`coxph`.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.

    Returns
    -------
    SurvFit, IncidenceFit or TurnbullFit

    References
    ----------
    Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457-481.
    Aalen and Johansen (1978), Scandinavian Journal of Statistics 5, 141-150.
    Turnbull (1976), Journal of the Royal Statistical Society B 38, 290-295.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.survfit("Surv(x2, d2) ~ 1", ps.datasets.load("retinopathy"))
    >>> fit.predict([12, 48]).round(3)
       time  estimate     se  lower  upper  n_risk
    0  12.0     0.783  0.030  0.727  0.843   148.0
    1  48.0     0.472  0.039  0.402  0.554    53.0
    """
    check_choice("conf_type", conf_type, CONF_TYPES)
    check_robust(robust)
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = model_frame(
        formula,
        data,
        call="survfit",
        response=["Surv"],
        right="groups",
        **rows,
        id=id,
        na_action=na_action,
        entry=True,
        intervals=True,
        causes="factor",
    )
    require_whole_subjects(frame)
    start = _check_start(start_time, frame)
    if start is not None:
        frame = from_start(frame, start)
    call = format_call(
        "survfit", formula, start_time=start, conf_type=unless(conf_type, "log"), robust=robust, id=id, **rows
    )
    if frame.times[0].has_intervals:
        return fit_turnbull(call, frame, conf_type, robust)
    few = too_few_clusters(frame, robust, frame.sides[0].design.stratum)
    late = [*emptied(frame, "Give a start_time= at which more are at risk."), *rows_after_events(frame)]
    counts = doubtful_counts(frame) if robust is None else []
    frame = cautioned(frame, [*counts, *few, *late])
    if frame.times[0].cause is not None:
        return fit_incidence(call, frame, conf_type, robust)
    estimate = KaplanMeier(risk_sets(frame), frame.weights)
    wanted = Units.of(frame).wants_robust(robust)
    return SurvFit(call, frame, estimate, conf_type, wanted, _few_clusters=robust == "corrected")


def _check_start(start_time: object, frame: Frame) -> float | None:
    if start_time is None:
        return None
    start = frame.times[0].check_times("start_time", start_time)
    if start.shape != (1,) or not 0 <= start[0] < np.inf:
        raise ArgumentError(f"start_time must be one finite time that is not negative; got {start_time!r}.")
    return float(snap(start, frame.times[0].time)[0])
