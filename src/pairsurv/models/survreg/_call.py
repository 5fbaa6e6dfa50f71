"""The public call."""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import ArrayLike

from pairsurv._errors import explains_arguments
from pairsurv._types import Rows
from pairsurv.frames._read import model_frame
from pairsurv.frames._subjects import require_whole_subjects
from pairsurv.inference._summary import format_call
from pairsurv.inference._variance import check_robust
from pairsurv.margins._distributions import DISTRIBUTIONS
from pairsurv.models._cautions import cautioned, doubtful_counts, too_few_clusters
from pairsurv.models.survreg._kind import ParametricKind, check_dist, coarse_times
from pairsurv.models.survreg._result import SurvRegFit, survreg_result
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable


@refuses_sampling
@explains_arguments
@savable
def survreg(
    formula: str,
    data: object,
    dist: str = "weibull",
    *,
    df: int | None = None,
    robust: bool | str | None = None,
    id: str | ArrayLike | None = None,
    weights: str | ArrayLike | None = None,
    weight_type: str = "auto",
    subset: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    na_action: str = "omit",
) -> SurvRegFit:
    """Parametric regression for one event time.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ x + z"``. For intervals write ``Surv(lower, upper, type="interval2")``; R's types
        ``"left"`` and ``"interval"`` work too. For delayed entry write ``Surv(entry, time, status)``, or add
        ``entry=`` inside any ``Surv``. The formula may have ``strata()``, ``cluster()`` and ``offset()``.
    data : table
    dist : {"weibull", "exponential", "loglogistic", "lognormal", "gompertz", "spline"}
        The first four are R's: a coefficient is a log time ratio, and strata have their own scales. The last two have
        proportional hazards: a coefficient is a log hazard ratio, and strata have their own baselines.
    df : int, optional
        The number of slopes of the ``"spline"``: by default 5, or fewer if the times are too few. 1 is the Weibull.
    robust : bool or "corrected", optional
        As in :func:`coxph`.
    id : str or array, optional
        As in :func:`coxph`.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.

    Returns
    -------
    SurvRegFit

    References
    ----------
    Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data, chapters 2 and 3.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.survreg("Surv(x1, d1) ~ age1 + sex", ps.datasets.load("kidney"))
    >>> fit.hazard_ratios().round(2)
          estimate    se  lower  upper
    age1      1.01  0.01   0.98   1.03
    sex       0.21  0.09   0.09   0.47
    """
    check_dist([dist], df)
    check_robust(robust)
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = model_frame(
        formula,
        data,
        call="survreg",
        response=["Surv"],
        right="covariates",
        **rows,
        id=id,
        na_action=na_action,
        entry=True,
        intervals=True,
        intercept=DISTRIBUTIONS[dist].accelerated,
    )
    require_whole_subjects(frame)
    counts = doubtful_counts(frame) if robust is None else []
    frame = cautioned(frame, [*counts, *too_few_clusters(frame, robust)])
    kind = ParametricKind(frame, dist, df, as_in_r=True)
    estimate = kind.model.fit(frame.weights)
    kind.warn_of(estimate)
    call = format_call("survreg", formula, dist=dist, df=df, robust=robust, id=id, **rows)
    return survreg_result(call, replace(frame, notes=(*frame.notes, *coarse_times(frame))), estimate, robust)
