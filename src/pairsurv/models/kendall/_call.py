"""The public call."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, FitError, explains_arguments
from pairsurv._types import Rows
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._variance import VarianceOptions
from pairsurv.models._cautions import cautioned, of_pairs
from pairsurv.models._patterns._gaps import review_gaps
from pairsurv.models.kendall._result import KendallFit
from pairsurv.models.kendall._serial import check_serial_options
from pairsurv.models.kendall._taus import SE_METHODS, Target, check_method, fit_taus
from pairsurv.models.survfit2._sample import group_rows
from pairsurv.numerics._ties import snap
from pairsurv.observations._observations import Observations
from pairsurv.sampling._design import IntervalSampling
from pairsurv.sampling._frame import read_sampled
from pairsurv.saved._origin import savable


@explains_arguments
@savable
def kendall(
    formula: str,
    data: object,
    method: str = "ipcw",
    censoring: str = "auto",
    *,
    horizon: ArrayLike | None = None,
    sampling: IntervalSampling | None = None,
    weights: str | ArrayLike | None = None,
    weight_type: str = "auto",
    subset: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    na_action: str = "omit",
    se: str = "auto",
    n_boot: int = 1000,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> KendallFit:
    """Kendall's tau of two censored times, without a model.

    Ties are treated as in tau-b, so with nothing censored the default equals R's ``cor(method="kendall")``.

    Parameters
    ----------
    formula : str
        ``"Surv2(x1, d1, x2, d2) ~ group"``. ``~ 1`` gives one tau, and ``+ cluster(id)`` errors that allow for
        pairs that belong together.
    data : table
        One row for each pair.
    method : {"ipcw", "ipcw-bounded", "oakes", "brown", "wang-wells"}
        ``"ipcw"`` weights each couple of subjects that the data order by the inverse probability of that.
        ``"ipcw-bounded"`` divides by the sum of those weights: it stays in [-1, 1], and under short follow-up it
        is the tau of the couples that could be ordered. The others are older, and biased under censoring.
    censoring : {"auto", "independent", "univariate", "general"}
        For the weights of the IPCW methods. ``"independent"``: each member has its own censoring time, or none.
        ``"univariate"``: they share one. ``"general"``: the two may depend on each other in any way. ``"auto"``
        is univariate if every row allows it; otherwise general, unless the data agree with independent censoring.
    horizon : pair of float, optional
        Estimate the tau of min(T1, t1) and min(T2, t2). Short follow-up determines this, and not the tau of the whole
        times. One number serves both members, and infinity leaves a member uncut. Under ``serial=TRUE`` it is the tau
        among those whose first gap ended by t1, with the second cut off at t2. Follow-up must reach t1 + t2.
    sampling : IntervalSampling, optional
        The design of a registry. Each group gets its own intensity, whose share the standard errors include.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.
    se : {"auto", "influence", "jackknife", "bootstrap", "none"}
        All allow for the estimation of the weights, and ``"auto"`` is as in :func:`crossratio`. ``"brown"`` and
        ``"wang-wells"`` have no influence in closed form. They get the jackknife up to 1,000 rows or clusters and the
        bootstrap beyond, and the summary says so.
    n_boot, seed, n_jobs, progress
        As in :func:`crossratio`. The last two also serve the jackknife.

    Returns
    -------
    KendallFit

    See Also
    --------
    kendall_matrix : Three or more endpoints.

    References
    ----------
    Lakhal, Rivest and Beaudoin (2009), The International Journal of Biostatistics 5, article 8.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.kendall("Surv2(x1, d1, x2, d2) ~ 1", ps.datasets.load("retinopathy"), horizon=(48, 48))
    >>> fit.tidy()[["estimate", "std_error", "share"]].round(2)
       estimate  std_error  share
    0      0.23       0.06   0.99
    """
    check_method(method, censoring)
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress, SE_METHODS)
    if sampling is not None and censoring == "univariate":
        raise ArgumentError('In a registry only the time after onset is censored. Use censoring="independent".')
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame, _ = read_sampled(
        formula,
        data,
        sampling,
        call="kendall",
        response=["Surv2"],
        right="groups",
        serial=sampling is None,
        **rows,
        na_action=na_action,
    )
    limits = _check_horizon(horizon, *frame.times)
    frame.require_events()
    first, second = frame.times
    names = frame.sides[0].encoder.strata
    frame = cautioned(frame, review_gaps(frame, model_free=True) or of_pairs(frame))
    if frame.serial:
        check_serial_options(method, censoring)
    elif limits is not None:
        first, second = map(_cut_off, frame.times, limits)
    groups = zip(names, group_rows(frame), strict=True)
    targets = [Target(name or "tau", first, second, group, limits) for name, group in groups]
    call = format_call(
        "kendall",
        formula,
        method=unless(method, "ipcw"),
        censoring=unless(censoring, "auto"),
        horizon=limits,
        sampling=sampling,
        **rows,
        se=se,
    )
    return KendallFit(call, frame, *fit_taus(frame, targets, method, censoring, options), limits)


def _check_horizon(horizon: ArrayLike | None, first: Observations, second: Observations) -> tuple[float, float] | None:
    if horizon is None:
        return None
    limits = first.check_times("horizon", horizon)
    if limits.shape not in ((1,), (2,)) or (limits <= 0).any():
        raise ArgumentError(f"horizon must be two positive times, as in (5, 5), or one for both; got {horizon!r}.")
    last = second.check_times("horizon", horizon)[-1]
    return (float(limits[0]), float(last)) if np.isfinite(limits).any() else None


def _cut_off(times: Observations, limit: float) -> Observations:
    """A member that is followed to the limit is known to have its cut-off time there."""
    limit = float(snap(np.array(limit), times.time)) if limit < np.inf else limit
    if not (times.event & (times.time < limit)).any():
        raise FitError(f"{times.name} has no event before the horizon {limit:g}, so all its cut-off times are tied.")
    return replace(times, time=np.minimum(times.time, limit), event=times.event | (times.time >= limit))
