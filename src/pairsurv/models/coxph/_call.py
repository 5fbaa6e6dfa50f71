"""The public call."""

from __future__ import annotations

from numpy.typing import ArrayLike

from pairsurv._errors import ConvergenceWarning, check_choice, explains_arguments, warn
from pairsurv._types import Rows
from pairsurv.frames._read import model_frame
from pairsurv.frames._subjects import require_whole_subjects
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._variance import check_robust
from pairsurv.margins._cox import TIES, Cox, CoxData
from pairsurv.models._cautions import cautioned, doubtful_counts, too_few_clusters
from pairsurv.models._margin_fit import infinite_note
from pairsurv.models._subjects import covariates_of, risk_sets
from pairsurv.models.coxph._result import CoxFit, cox_result
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable


@refuses_sampling
@explains_arguments
@savable
def coxph(
    formula: str,
    data: object,
    ties: str = "efron",
    *,
    robust: bool | str | None = None,
    id: str | ArrayLike | None = None,
    weights: str | ArrayLike | None = None,
    weight_type: str = "auto",
    subset: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    na_action: str = "omit",
) -> CoxFit:
    """Cox's proportional hazards regression.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ x + z"``, or ``Surv(start, stop, status)`` for delayed entry. It may have
        ``strata()``, ``cluster()`` and ``offset()``.
    data : table
    ties : {"efron", "breslow"}
        The rule for tied events, in the fit, its baseline and its residuals alike.
    robust : bool or "corrected", optional
        The sandwich variance, not the inverse information. As in R, it is the default with ``cluster()`` and
        with sampling weights. ``"corrected"`` also allows for few clusters, and gives t intervals.
    id : str or array, optional
        Names the subject, to whom ``Surv(start, stop, status)`` may then give several rows, with covariates that change
        from one to the next. In a gap between rows the subject is not at risk. The subject is the unit of robust errors
        and of weights that are counts, and ``cluster()`` groups subjects.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.

    Returns
    -------
    CoxFit

    References
    ----------
    Cox (1972), Journal of the Royal Statistical Society B 34, 187-220.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.coxph("Surv(x1, d1) ~ age1 + sex", ps.datasets.load("kidney"))
    >>> fit.coef().round(4).to_dict()
    {'age1': 0.0102, 'sex': -1.4122}
    """
    check_choice("ties", ties, TIES)
    check_robust(robust)
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = model_frame(
        formula,
        data,
        call="coxph",
        response=["Surv"],
        right="covariates",
        **rows,
        id=id,
        na_action=na_action,
        entry=True,
    )
    require_whole_subjects(frame)
    frame.require_events()
    counts = doubtful_counts(frame) if robust is None else []
    frame = cautioned(frame, [*counts, *too_few_clusters(frame, robust)])
    estimate = Cox(CoxData(risk_sets(frame), covariates_of(frame.sides[0].design), ties), frame.weights)
    for note in infinite_note(frame, estimate):
        warn(note, ConvergenceWarning)
    call = format_call("coxph", formula, ties=unless(ties, "efron"), robust=robust, id=id, **rows)
    return cox_result(call, frame, estimate, robust)
