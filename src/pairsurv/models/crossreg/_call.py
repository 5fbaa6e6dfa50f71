"""The public call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import (
    ArgumentError,
    ConvergenceWarning,
    FitError,
    FormulaError,
    check_choice,
    check_count,
    explains_arguments,
    listing,
    warn,
)
from pairsurv._types import Floats, Rows
from pairsurv.formula._baseline import Baseline, BaselineGrid, parse_baseline
from pairsurv.frames._frame import Frame
from pairsurv.frames._read import model_frame
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._parallel import progress_bar
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._units import Units
from pairsurv.inference._variance import SE_METHODS, VarianceOptions
from pairsurv.models._causes import of_one_cause
from pairsurv.models._cautions import cautioned, of_pairs
from pairsurv.models._terminal import without_shared_times
from pairsurv.models.crossreg import _both_orders
from pairsurv.models.crossreg._checks import moved_by_rounding, poorly_matched
from pairsurv.models.crossreg._estimator._estimate import CrossRegEstimate, replicate, solve
from pairsurv.models.crossreg._estimator._layout import Axis, CrossRegProblem, MatchedProfiles, Recorded
from pairsurv.models.crossreg._matching import basis_arguments, match
from pairsurv.models.crossreg._result import CrossRegFit, CrossRegModel, masked_influence, problems
from pairsurv.numerics._bins import bin_events
from pairsurv.numerics._threads import one_blas_thread, thread_count
from pairsurv.observations._observations import Observations
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable

_USUAL_PASSES = 3
_COLLAPSED = 1e-3


@refuses_sampling
@explains_arguments
@savable
def crossreg(
    formula: str,
    data: object,
    baseline: str = "1",
    bandwidth: float | str | Mapping[str, float] | None = None,
    bins: int | None = None,
    *,
    margins: str = "separate",
    cause: int | str | Sequence[int | str] | None = None,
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
) -> CrossRegFit:
    """Regression of the log cross-ratio on the two times and on covariates, with no model for the margins.

    The model is log cross-ratio = baseline(t1, t2) + covariate effects. Each pair is compared only with pairs that
    have its covariates, or nearly so.

    Parameters
    ----------
    formula : str
        ``"Surv2(x1, d1, x2, d2) ~ covariates"``; for left truncation, add ``entry1=`` and ``entry2=`` inside
        ``Surv2``. Factors, and numbers with at most 10 values, are matched exactly; other numbers in blocks of
        neighbouring values. ``strata()`` matches without a coefficient, and ``cluster()`` is as in :func:`coxph`.
        ``terminal=2`` inside ``Surv2`` says that the second event ends follow-up for the first.
    data : table
        One row for each pair.
    baseline : str
        A formula in ``t1`` and ``t2``, such as ``"t1 + I(t1^2)"``, ``"I(t1 + t2) + I(t1*t2)"`` or
        ``"bs(t1, df=4) * bs(t2, df=4)"``. Here ``cut(t1, [40, 46])`` takes inner cut points, and gives strips closed
        on the left.
    bandwidth : "paper", float or dict, optional
        Match by the paper's normal kernel, not in blocks. It has smaller errors, but is biased for a covariate with
        tails. This is the kernel's standard deviation, in the covariate's unit; ``"paper"`` is the range times
        n^(-1/3). A dict gives it by covariate, and can smooth one with few values; 0 matches exactly. One number
        serves all covariates with many values, or if there is none, all numeric ones with more than two.
    bins : int, optional
        For large samples: group the events of each time into this many quantile bins. 256 is enough as a rule.
    margins : {"separate", "common"}
        ``"common"`` is for members in no order, such as twins. Each pair then counts in both orders, so it does not
        matter which is listed first. Each term of ``baseline`` must be symmetric in the two times.
    cause : int, str or a pair of them, optional
        With competing risks, the cause whose cause-specific cross-ratio is wanted, or one for each member. The status
        is then read as in :func:`cuminc2`, and any other cause takes a member out of the risk sets.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.
    se : {"auto", "leverage", "influence", "bootstrap", "none"}
        ``"leverage"`` enlarges each pair's influence as HC3 does; the plain ``"influence"`` is a little too small in
        a few hundred pairs. ``"auto"`` is the former, or with few clusters the correction of :func:`crossratio`.
        All take the blocks, bandwidths, knots and bins as given.
    n_boot, seed, n_jobs
        For the bootstrap, as in :func:`crossratio`. ``n_jobs`` is also the number of threads of the fit itself.
    progress : bool, optional
        Whether to show progress bars. By default one appears after three seconds.

    Returns
    -------
    CrossRegFit

    References
    ----------
    Hu, Nan and Lin (2019), Lifetime Data Analysis 25, 480-506.

    Examples
    --------
    >>> import pairsurv as ps
    >>> eyes = ps.datasets.load("retinopathy")
    >>> ps.crossreg("Surv2(x1, d1, x2, d2) ~ type", eyes).coef().round(2).to_dict()
    {'(Intercept)': 0.73, 'typeadult': -0.02}
    """
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress, (*SE_METHODS, "leverage"))
    check_choice("margins", margins, ("separate", "common"))
    common = margins == "common"
    terms = parse_baseline(baseline)
    if bins is not None:
        check_count("bins", bins, least=2)
        if bins > _limits.BINS:
            raise ArgumentError(f"bins can be at most {_limits.BINS:,}; got {bins:,}. 256 is enough as a rule.")
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = _frame(
        formula, data, rows, na_action, needs_roles=bool(terms.covariates) and not common, cause=cause, common=common
    )
    compared = _both_orders.in_both_orders(frame) if common else frame
    frame = cautioned(frame, of_pairs(frame, "risk sets", alike=common))
    units = options.units(frame)
    times = without_shared_times(compared)
    if se == "auto" and not units.corrected:
        options = replace(options, se="leverage")
    counts = compared.weights if frame.weights_are_counts else np.ones(len(compared))
    matching = match(compared, times, bandwidth, counts / 2 if common else counts, binned=bins is not None)
    learned = Baseline.learn(terms, compared.times, counts)
    names = _names(learned, frame)
    recorded = [_recorded(member, counts, bins, learned.breaks(k)) for k, member in enumerate(times)]
    profiles = matching.profiles
    if common:
        _both_orders.require_symmetric(learned, compared)
        profiles = _both_orders.apart_from_mirrors(matching, counts, binned=bins is not None)
        matching = _both_orders.of_given_order(matching)
        frame = cautioned(frame, _both_orders.in_small_groups(compared, profiles, counts))
    problem = _problem(recorded, learned, profiles, bins)

    estimate = _solve(problem, units, options)
    growth = 1.0 if se == "influence" else matching.growth
    refit = partial(replicate, problem, estimate.aliased)
    variance = options.variance(units, estimate.has_maximum, lambda: masked_influence(estimate) * growth, refit)
    # A handful of pairs or clusters can balance. The sandwich, as a rule twice the inverse information, is then 0.
    lightest = 1.0 if units.are_counts else frame.weights.min()
    collapsed = np.diag(variance.covariance) < _COLLAPSED * lightest * estimate.information_variance
    if options.se == "leverage":  # a unit that holds all of a variance has no correction
        collapsed |= estimate.has_maximum & np.isnan(np.diag(variance.covariance))
    variance = variance.without(collapsed)
    for text in problems(names, estimate, collapsed):
        warn(text, ConvergenceWarning)
    frame = cautioned(frame, [*poorly_matched(matching, units, problem), *moved_by_rounding(recorded, units, bins)])
    call = format_call(
        "crossreg",
        formula,
        baseline=unless(baseline, "1"),
        bandwidth=dict(bandwidth) if isinstance(bandwidth, Mapping) else bandwidth,
        bins=bins,
        margins=unless(margins, "separate"),
        cause=cause,
        **rows,
        se=se,
    )
    coefficients = Coefficients(names, np.where(estimate.aliased, np.nan, estimate.values), variance)
    model = CrossRegModel(" ".join(baseline.split()), learned, matching, bins, problem)
    return CrossRegFit(call, frame, coefficients, model, estimate, collapsed)


def _frame(
    formula: str, data: object, rows: Rows, na_action: str, needs_roles: bool, cause: object, common: bool
) -> Frame:
    read = partial(model_frame, formula, data, call="crossreg", response=["Surv2"], right="covariates", entry=True)
    read = partial(read, terminal=True, needs_roles=needs_roles, na_action=na_action, **rows)
    read = partial(read, causes="never" if cause is None else "always", unordered=common)
    frame = read()
    if frame.sides[0].encoder.terms.offsets:
        raise FormulaError("crossreg() cannot honour offset(). Enter it as a covariate, and test its slope by wald().")
    extras = basis_arguments(frame.sides[0])
    if extras:
        frame = read(extras=extras)
    if cause is not None:
        if frame.terminal is not None:
            raise ArgumentError("cause= cannot go with terminal=, which is for one subject's two events. Drop one.")
        frame = of_one_cause(frame, cause)
    frame.require_events()
    first, second = (times.event for times in without_shared_times(frame))
    if not (first & second).any():
        when = "" if frame.terminal is None else " at different times"
        raise FitError(
            f"No pair has both events{when} ({first.sum():,} have the "
            f"first and {second.sum():,} the second, of {len(frame):,}), so the log cross-ratio has no estimate."
        )
    return frame


def _names(baseline: Baseline, frame: Frame) -> tuple[str, ...]:
    covariates = frame.sides[0].design.names
    twice = [name for name in covariates if name in baseline.names]
    if twice:
        raise FormulaError(f"{listing(twice)} would name both a baseline term and a covariate. Rename the column.")
    if not (baseline.names or covariates):
        raise FormulaError('The model has no coefficient. For a constant cross-ratio, use baseline="1".')
    return (*baseline.names, *covariates)


def _recorded(times: Observations, counts: Floats, bins: int | None, breaks: Floats) -> Recorded:
    if bins is None:
        return times.time, times.event, times.entry
    time, entry = bin_events(times.time, times.event, times.entry, counts, bins, breaks)
    return time, times.event, entry


def _problem(
    members: Sequence[Recorded], baseline: Baseline, profiles: MatchedProfiles, bins: int | None
) -> CrossRegProblem:
    axes = [Axis.build(*member, profiles.group[profiles.of_pair]) for member in members]
    problem = CrossRegProblem((axes[0], axes[1]), profiles, BaselineGrid(baseline, [axis.times for axis in axes]))
    if problem.work > _limits.COMPARISONS:
        n_pairs = len(profiles.of_pair) // profiles.n_orders
        advice = "Pass bins=256, which groups the event times" if bins is None else "Lower bins="
        if bins is not None and profiles.mirror is not None:
            advice = 'With margins="common", bins save little unless the groups are few and large. Use fewer groups'
        if bins is not None and problem.smoothed:
            advice += ", widen bandwidth=, or cut() a smoothed covariate"
        raise ArgumentError(
            f"These {n_pairs:,} pairs need {problem.work:,} comparisons in each step; the limit is "
            f"{_limits.COMPARISONS:,}. {advice}."
        )
    return problem


def _solve(problem: CrossRegProblem, units: Units, options: VarianceOptions) -> CrossRegEstimate:
    influence = options.method in ("influence", "leverage")
    # The products are small, so the threads of the BLAS would only take the cores from ours.
    with progress_bar(100 * _USUAL_PASSES, "crossreg", options.progress) as bar, one_blas_thread():
        done = 0.0

        def tick(share: float) -> None:
            nonlocal done
            done += 100 * share
            if done > bar.total:
                bar.total += 100
            bar.update(int(done) - bar.n)

        return solve(problem, units.weights, influence, tick, thread_count(options.n_jobs))
