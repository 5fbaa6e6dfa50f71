"""The public call."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, ConvergenceWarning, FitError, check_choice, explains_arguments, warn
from pairsurv._types import Rows
from pairsurv.frames._frame import Frame
from pairsurv.frames._read import model_frame
from pairsurv.frames._recurring import members_recur
from pairsurv.inference._bootstrap import Batched
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._intervals import LOG
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._units import Units
from pairsurv.inference._variance import VarianceOptions
from pairsurv.margins._cox import TIES
from pairsurv.models._cautions import cautioned, of_pairs
from pairsurv.models._edge import EDGE, held_by_the_edge
from pairsurv.models._margins import step_kind
from pairsurv.models.crossratio._estimator._estimate import METHODS, StripEstimate, StripProblem
from pairsurv.models.crossratio._estimator._replicates import replicate, replicate_each
from pairsurv.models.crossratio._result import CrossRatioFit, strip_problems
from pairsurv.numerics._strips import check_breaks, strip_labels
from pairsurv.numerics._threads import in_parallel, sharing_cores
from pairsurv.numerics._ties import snap
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable


@refuses_sampling
@explains_arguments
@savable
def crossratio(
    formula: str,
    data: object,
    breaks: ArrayLike | None = None,
    method: str = "sequential",
    *,
    ties: str = "efron",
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
) -> CrossRatioFit:
    """The cross-ratio as a step function of the first time.

    The cross-ratio at t1 is the hazard of the second event among pairs whose first event happens at t1, over
    that among pairs still waiting for it. It is 1 under independence.

    Parameters
    ----------
    formula : str
        ``"Surv2(x1, d1, x2, d2) ~ covariates"``. The covariates enter Cox models of the margins; ``~ 1`` gives
        Kaplan-Meier margins, and ``~ a | b`` gives each margin its own. ``strata()``, ``cluster()`` and
        ``offset()`` are as in :func:`coxph`.
    data : table
        One row for each pair.
    breaks : sequence of float, optional
        The inner cut points on the first time, increasing. Strips are closed on the left. Without breaks the
        model is Clayton's.
    method : {"sequential", "direct", "joint"}
        ``"sequential"`` fits the strips in turn, each from the joint survival that the earlier ones imply.
        ``"direct"`` fits each on its own, so a wrong early strip cannot harm a later one; it takes no
        covariates. ``"joint"`` maximises one likelihood over all strips.
    ties : {"efron", "breslow"}
        The rule for tied events in Cox margins.
    weights : str or array, optional
        Case weights, or the name of their column.
    weight_type : {"auto", "counts", "sampling"}
        Whether a weight counts repeated rows, or is the inverse of a chance of being sampled. That decides the
        standard errors. ``"auto"`` takes whole numbers for counts, as ``survival`` does, unless there are clusters.
    subset : str or array, optional
        The rows to use: a condition in the formula's grammar, such as ``"age < 60"``, or a logical for each row.
    cluster : str or array, optional
        Which rows belong together, as ``cluster()`` in the formula says.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.
    se : {"auto", "influence", "bootstrap", "none"}
        All allow for the estimation of the margins and of the other strips. ``"auto"`` is the influence; with fewer
        than 30 clusters, very unequal ones, or pairs that share members, it corrects for that and gives t intervals.
    n_boot : int
        The number of bootstrap replicates.
    seed : int or Generator, optional
        For the bootstrap. The summary shows the seed that was used.
    n_jobs : int, optional
        Threads for a fit of 250,000 pairs or more, and processes for the bootstrap; -1 is all cores. By default there
        are up to four threads, and one process. The answer does not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after three seconds.

    Returns
    -------
    CrossRatioFit

    References
    ----------
    Nan, Lin, Lisabeth and Harlow (2006), Journal of the American Statistical Association 101, 65-77.

    Examples
    --------
    >>> import pairsurv as ps
    >>> women = ps.datasets.load("menopause")  # simulated
    >>> fit = ps.crossratio("Surv2(x1, d1, x2, d2) ~ menarche", women, breaks=[40, 46, 50])
    >>> fit.coef().round(2).to_dict()
    {'[0, 40)': 0.79, '[40, 46)': 2.14, '[46, 50)': 3.92, '[50, inf)': 1.1}
    """
    check_choice("method", method, METHODS)
    check_choice("ties", ties, TIES)
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress)
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = model_frame(
        formula,
        data,
        call="crossratio",
        response=["Surv2"],
        right="margins",
        needs_roles=breaks is not None and np.size(np.array(breaks, dtype=object)) > 0,
        **rows,
        na_action=na_action,
        n_jobs=n_jobs,
    )
    cuts = check_breaks(frame.times[0].in_unit("breaks", breaks))
    if method == "direct":
        _check_direct(frame)
    units = options.units(frame)
    if se == "auto" and members_recur(frame, *frame.times):
        # Late members then meet in many pairs, and their few clusters hold most of the variance.
        units = replace(units, corrected=True)
    with sharing_cores(n_jobs, 2 * len(frame)):
        kinds = tuple(in_parallel(lambda k: step_kind(frame.margin(k), ties), (0, 1)))
        models = [kind.model for kind in kinds]
        problem = StripProblem(models, snap(cuts, frame.times[0].time), strip_labels(cuts), method)
        _check_strips(problem, frame)
        frame = cautioned(frame, of_pairs(frame))

        margins = list(in_parallel(lambda model: model.fit(frame.weights), models))
        for kind, margin in zip(kinds, margins, strict=True):
            kind.warn_of(margin)
        estimate = StripEstimate(problem, margins, frame.weights)
        for problem_text in strip_problems(estimate):
            warn(problem_text, ConvergenceWarning)
        frame = cautioned(frame, _at_the_edge(estimate, units))
        refit = Batched(partial(replicate, estimate), partial(replicate_each, estimate))
        variance = options.variance(units, ~estimate.no_maximum, lambda: estimate.influence, refit)
    call = format_call(
        "crossratio",
        formula,
        breaks=cuts if len(cuts) else None,
        method=unless(method, "sequential"),
        ties=unless(ties, "efron"),
        **rows,
        se=se,
    )
    coefficients = Coefficients(
        tuple(problem.labels), estimate.theta, variance.unless_vanished(1e-14 * estimate.theta**2), LOG, null=1.0
    )
    return CrossRatioFit(call, frame, coefficients, estimate, kinds, cuts)


def _at_the_edge(estimate: StripEstimate, units: Units) -> list[str]:
    strips = ", ".join(
        estimate.problem.labels[k]
        for k, hazards, events, rows in estimate.negative_strips()
        if held_by_the_edge(hazards, events, estimate.theta[k] - 1, rows, units)
    )
    if not strips:
        return []
    return [f"The cross-ratio of {strips} is doubtful. {EDGE} Use crossreg(), which has no such edge."]


def _check_direct(frame: Frame) -> None:
    if any(side.encoder.has_covariates for side in frame.sides):
        raise ArgumentError(
            'method="direct" is inconsistent with covariates, because the second margin is no Cox model among '
            'the pairs that reach a later strip. Use method="sequential".'
        )
    if not frame.shares_strata:
        raise ArgumentError('method="direct" needs the same strata in both margins. Use method="sequential".')


def _check_strips(problem: StripProblem, frame: Frame) -> None:
    first = frame.times[0]
    for label, (reaching, firsts, seconds, _) in zip(
        problem.labels, problem.counts(np.ones(len(frame))).T, strict=True
    ):
        if not (firsts and seconds):
            events = first.time[first.event]
            raise FitError(
                f"The strip {label} cannot be estimated: {reaching:,.0f} pairs reach it, with {firsts:,.0f} first "
                f"events in it and {seconds:,.0f} second events. Remove or move a break; they are the inner cut "
                f"points only, and the events of {first.name} run from {events.min():g} to {events.max():g}."
            )
