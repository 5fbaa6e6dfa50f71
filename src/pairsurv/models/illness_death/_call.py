"""The public call."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, ConvergenceWarning, check_choice, check_flag, explains_arguments, warn
from pairsurv._types import Floats, Rows
from pairsurv.frames._read import model_frame
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._intervals import IDENTITY, LOG, side_by_side
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance, VarianceOptions
from pairsurv.margins._cox import TIES
from pairsurv.models._cautions import cautioned, doubtful_counts
from pairsurv.models._late_entry import emptied
from pairsurv.models._patterns._order import composite_time
from pairsurv.models.illness_death._estimator._histories import TRANSITIONS
from pairsurv.models.illness_death._estimator._likelihood import LikelihoodEstimate
from pairsurv.models.illness_death._result import IllnessDeathFit
from pairsurv.models.illness_death._sample import PatientSample
from pairsurv.models.illness_death._transitions import Estimate, model_of, problems_of
from pairsurv.models.survcopula._in_order import seen_at_scans
from pairsurv.models.survreg._kind import check_dist, coarse_times
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable


@refuses_sampling
@explains_arguments
@savable
def illness_death(
    formula: str,
    data: object,
    clock: str = "forward",
    dist: str | None = None,
    frailty: bool = False,
    *,
    df: int | None = None,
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
) -> IllnessDeathFit:
    """The illness-death model, for relapse or progression and death.

    It has three hazards: from healthy to ill, from healthy to dead, and from ill to dead.

    Parameters
    ----------
    formula : str
        ``"Surv2(x1, d1, x2, d2, terminal=2) ~ z"``, with the illness first. Add ``composite=TRUE`` if the first time is
        progression-free survival, and ``entry1=`` for patients who enter late and healthy. For an illness that is found
        at scans, write ``Surv2(l1, r1, l2, r2, type="interval2", terminal=2)``. ``~ a | b | c`` gives each transition
        its own terms, and those of the third may use the column of the time of illness. The formula may have
        ``strata()``, ``cluster()`` and ``offset()``.
    data : table
        One row for each patient.
    clock : {"forward", "reset"}
        The third hazard is a function of the time since the start, or of the time since the illness.
    dist : str, optional
        A distribution of :func:`survreg`, for all three transitions. By default they have Cox hazards, which with
        ``~ 1`` give the estimate of Aalen and Johansen.
    frailty : bool
        Whether each patient's three hazards share a gamma frailty. It needs a ``dist``.
    df : int, optional
        As in :func:`survreg`.
    ties : {"efron", "breslow"}
        The rule for tied events of Cox hazards.
    weights, weight_type, subset, cluster, na_action, n_boot, seed, n_jobs, progress
        As in :func:`crossratio`.
    se : {"auto", "influence", "bootstrap", "none"}
        ``"auto"`` takes the information matrix for a ``dist`` without clusters or sampling weights, and otherwise the
        influence function. The bootstrap serves the coefficients; predictions then use the influence function.

    Returns
    -------
    IllnessDeathFit

    References
    ----------
    Aalen and Johansen (1978), Scandinavian Journal of Statistics 5, 141-150.

    Xu, Kalbfleisch and Tai (2010), Biometrics 66, 716-725.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.illness_death("Surv2(x1, d1, x2, d2, terminal=2) ~ rx", ps.datasets.load("colon"))
    >>> fit.tidy(exponentiate=True).set_index("term")["estimate"].filter(like="5FU").round(2).tolist()
    [0.6, 0.92, 1.32]
    """
    check_choice("clock", clock, ("forward", "reset"))
    check_choice("ties", ties, TIES)
    check_flag("frailty", frailty)
    check_dist([] if dist is None else [dist], df)
    if frailty and dist is None:
        raise ArgumentError('frailty=True needs parametric hazards. Pass dist="weibull", or another distribution.')
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress)
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = model_frame(
        formula,
        data,
        call="illness_death",
        response=["Surv2"],
        right="transitions",
        **rows,
        na_action=na_action,
        member_rows=False,
        entry=True,
        terminal=True,
        composite=True,
        intervals=True,
    )
    sample = PatientSample.of(frame, reset=clock == "reset", parametric=dist is not None)
    sample = replace(sample, frame=cautioned(frame, _cautions(sample)))
    estimate = model_of(sample, dist, df, ties, frailty).fit(frame.weights)
    for problem in problems_of(sample, estimate):
        warn(problem, ConvergenceWarning)

    names = [
        f"{transition}: {name}"
        for transition, side in zip(TRANSITIONS, sample.sides, strict=True)
        for name in side.design.names
    ]
    variance = _variance(options, options.units(frame), estimate)
    coefficients = Coefficients(tuple(names), estimate.coefficients, variance)
    if frailty:
        scale = side_by_side([*[IDENTITY] * len(names), LOG])
        null = np.append(np.zeros(len(names)), np.nan)
        coefficients = Coefficients((*names, "frailty variance"), estimate.coefficients, variance, scale, null)
    call = format_call(
        "illness_death",
        formula,
        clock=unless(clock, "forward"),
        dist=dist,
        frailty=frailty or None,
        df=df,
        ties=unless(ties, "efron"),
        **rows,
        se=se,
    )
    return IllnessDeathFit(call, sample.frame, coefficients, sample, estimate)


def _cautions(sample: PatientSample) -> list[str]:
    frame = sample.frame
    illness, death = frame.times
    cautions = [*doubtful_counts(frame), *sample.unused_deaths(), *seen_at_scans(frame)]
    cautions += sample.only_survivors_end_early()
    if not (frame.composite or illness.has_intervals) and composite_time(illness, death):
        cautions.append(
            f"In {(sample.seen.same_day & death.event).sum():,} patients {illness.name} and {death.name} are events at "
            f"one time, and each counts as an illness just before death. If {illness.name} counts death as its own "
            "event, as progression-free survival does, add composite=TRUE to Surv2()."
        )
    if sample.parametric:
        return [*cautions, *coarse_times(frame.margin(0))]
    first = sample.frames[0]
    leaves_health = replace(first.times[0], name="health", event=illness.event | sample.frames[1].times[0].event)
    return [*cautions, *emptied(replace(first, times=(leaves_health,)), "Start follow-up when more are at risk.")]


def _variance(options: VarianceOptions, units: Units, estimate: Estimate) -> Variance:
    has_maximum = estimate.has_maximum
    if isinstance(estimate, LikelihoodEstimate) and options.se == "auto" and not units.wants_robust(None):
        slopes = estimate.to_coefficients
        variance = Variance("information", slopes @ estimate.model_covariance @ slopes.T, "from the information matrix")
    else:
        variance = options.variance(units, has_maximum, estimate.influence, partial(_refit, estimate))
    variance = variance.without(~has_maximum)
    if isinstance(estimate, LikelihoodEstimate):
        usual = np.diag(estimate.to_coefficients @ estimate.model_covariance @ estimate.to_coefficients.T)
    else:
        usual = np.concatenate([np.diag(fit.model_covariance) for fit in estimate.curves])
    return variance.unless_vanished(1e-12 * usual * min(units.weights.min(), 1.0))


def _refit(start: Estimate, weights: Floats) -> Floats:
    """The coefficients under other weights. A variance of the frailty at its bound is an estimate like any other."""
    estimate = start.model.fit(weights, start)  # type: ignore[arg-type]
    usable = estimate.has_maximum
    if isinstance(estimate, LikelihoodEstimate) and estimate.model.frailty:
        usable[-1] = not estimate.failure
    return np.where(usable, estimate.coefficients, np.nan)
