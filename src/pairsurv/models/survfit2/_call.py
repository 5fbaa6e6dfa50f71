"""The public call."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import ArgumentError, check_choice, explains_arguments
from pairsurv._types import Rows
from pairsurv.inference._parallel import whole_seed
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._variance import VarianceOptions
from pairsurv.models._cautions import cautioned, of_pairs
from pairsurv.models._patterns._gaps import review_gaps
from pairsurv.models.survfit2._estimator._hazards import HazardSurface
from pairsurv.models.survfit2._estimator._lin_ying import LinYing
from pairsurv.models.survfit2._estimator._member import Member
from pairsurv.models.survfit2._estimator._steps import Steps
from pairsurv.models.survfit2._gaps._result import GapFit, gap_fit
from pairsurv.models.survfit2._predictions import Group
from pairsurv.models.survfit2._result import METHODS, WITH_INFLUENCE, SurvFit2
from pairsurv.models.survfit2._sample import group_rows, members, require_univariate
from pairsurv.sampling._design import IntervalSampling
from pairsurv.sampling._frame import read_sampled
from pairsurv.saved._origin import savable

# With nothing censored, Lin and Ying's estimator is the weighted share of the rows beyond a point.
_UNSWEPT = ("lin-ying", "complete-case")


@explains_arguments
@savable
def survfit2(
    formula: str,
    data: object,
    method: str = "dabrowska",
    *,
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
) -> SurvFit2 | GapFit:
    """The joint survival function of two censored times, without a model: Kaplan-Meier in the plane.

    The call only sorts the data. The surface and its errors are computed at the points that are asked for.

    Parameters
    ----------
    formula : str
        ``"Surv2(x1, d1, x2, d2) ~ group"``. ``~ 1`` gives one surface, and ``+ cluster(id)`` errors that allow for
        pairs that belong together. With ``serial=TRUE`` inside ``Surv2`` the times are successive gaps, and the
        estimator is Lin, Sun and Ying's.
    data : table
        One row for each pair.
    method : {"dabrowska", "prentice-cai", "volterra", "lin-ying", "complete-case"}
        The first three have Kaplan-Meier margins and allow any censoring that is independent of the times.
        ``"lin-ying"`` needs one censoring time for both members. Without censoring all are the empirical surface.
        ``"complete-case"`` is Zhu and Wang's estimator for a registry, and needs ``sampling``.
    sampling : IntervalSampling, optional
        The design of a registry. Each group gets its own intensity, whose share the standard errors include.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.
    se : {"auto", "influence", "bootstrap", "none"}
        ``"auto"`` is as in :func:`crossratio`, and also gives a complete-case estimate t intervals. ``"prentice-cai"``
        and ``"volterra"`` have no influence in closed form. They get the bootstrap, and the summary says so.
    n_boot, seed, n_jobs, progress
        As in :func:`crossratio`. The seed is fixed here, so every prediction uses the same replicates.
        ``n_jobs`` is also the number of threads for the ``grid()`` of Dabrowska's surface.

    Returns
    -------
    SurvFit2, or GapFit under ``serial=TRUE``

    References
    ----------
    Dabrowska (1988), The Annals of Statistics 16, 1475-1489.

    Prentice and Cai (1992), Biometrika 79, 495-512.

    Lin and Ying (1993), Biometrika 80, 573-581.

    Lin, Sun and Ying (1999), Biometrika 86, 59-70.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.survfit2("Surv2(x1, d1, x2, d2) ~ 1", ps.datasets.load("retinopathy"))
    >>> fit.predict([12, 48], [12, 48]).round(3)
         t1    t2  estimate     se  lower  upper
    0  12.0  12.0     0.717  0.032  0.648  0.775
    1  48.0  48.0     0.384  0.038  0.310  0.458
    """
    check_choice("method", method, tuple(METHODS))
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress)
    complete = method == "complete-case"
    if complete and sampling is None:
        raise ArgumentError('method="complete-case" is for a registry, and needs sampling=.')
    if method == "lin-ying" and sampling is not None:
        raise ArgumentError('method="lin-ying" cannot honour sampling=: only the time after onset is censored.')
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame, _ = read_sampled(
        formula,
        data,
        sampling,
        "complete" if complete else "all",
        call="survfit2",
        response=["Surv2"],
        right="groups",
        serial=sampling is None,
        **rows,
        na_action=na_action,
    )
    frame.require_events()
    if frame.serial:
        if method != "dabrowska":
            raise ArgumentError(f'method="{method}" cannot honour serial=TRUE. Leave method out.')
        call = format_call("survfit2", formula, **rows, se=se)
        return gap_fit(call, cautioned(frame, review_gaps(frame, model_free=True) or of_pairs(frame)), options)
    first, second = frame.times
    units = options.units(frame, frame.sides[0].design.stratum)
    if method == "lin-ying":
        require_univariate(frame, first, second, 'method="lin-ying"', 'Use method="dabrowska".')
    unit = np.arange(len(frame)) if units.cluster is None else units.cluster
    groups = []
    for every in group_rows(frame):
        used = every[frame.weights[every] > 0]
        steps = _steps(*members(first, second, used), method)
        ends = np.array([times.time[used].max() for times in frame.times])
        groups.append(Group(steps, used, len(np.unique(unit[used])), ends))
    if method not in _UNSWEPT:
        cells = sum(group.steps.cells for group in groups)
        if cells > _limits.SWEPT_CELLS:
            raise ArgumentError(
                f'method="{method}" sweeps the grid of the distinct event times, which has {cells:,} cells here; the '
                f"limit is {_limits.SWEPT_CELLS:,}. Round the times, or under univariate censoring use "
                'method="lin-ying".'
            )
    frame = cautioned(frame, of_pairs(frame))
    if se == "bootstrap" or (options.method == "influence" and method not in WITH_INFLUENCE):
        options = replace(options, se="bootstrap", seed=whole_seed(seed))
    shown = {
        "method": unless(method, "dabrowska"),
        "sampling": sampling,
        **rows,
        "se": se,
    }
    call = format_call("survfit2", formula, **shown)
    return SurvFit2(call, frame, method, tuple(groups), options, units.corrected)


def _steps(first: Member, second: Member, method: str) -> Steps:
    if method in _UNSWEPT:
        return LinYing(first, second)
    return HazardSurface(first.risk_sets(), second.risk_sets(), method)
