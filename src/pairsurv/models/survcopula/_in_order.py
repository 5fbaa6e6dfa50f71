"""Checks of a copula fit to events that come in order, where one margin can be estimated alone."""

import numpy as np

from pairsurv._errors import listing
from pairsurv._types import Floats
from pairsurv.frames._frame import Frame
from pairsurv.frames._order import beside_terminal
from pairsurv.inference._hypotheses import wald_test
from pairsurv.inference._summary import quote_p
from pairsurv.inference._variance import Variance
from pairsurv.models._patterns._members import shuffled
from pairsurv.models.survcopula._method import Method
from pairsurv.models.survcopula._score_test import score_test
from pairsurv.numerics._linalg import independent_columns, whitening
from pairsurv.solvers import _scores
from pairsurv.solvers._estimate import HazardSlopes
from pairsurv.solvers._joint import Joint

_LEVEL = 0.004
_FEWEST_DEATHS = 10
# A covariate counts up to this many standard deviations, so that one odd row cannot decide a test.
_MOST_DEVIATIONS = 3.0
# In radians for each interquartile range. The last has twelve scans in that range, and more do little harm.
_FREQUENCIES = np.arange(1, 300) / 4
_LEAST_RISE = 0.4
_RISE_IN_ERRORS = 3.5
_MOST_TIMES = 500


def seen_at_scans(frame: Frame) -> list[str]:
    """Warn if the event that a terminal one censors seems to be found at visits, and the table does not say so."""
    if frame.terminal is None:
        return []
    terminal = frame.times[frame.terminal]
    other = frame.times[1 - frame.terminal]
    died_without = terminal.event & ~other.event
    followed_to_the_end = (died_without & beside_terminal(other, terminal)[0]).sum()
    many_died_without = died_without.sum() >= _FEWEST_DEATHS
    advice = (
        f'Write Surv2(l1, r1, l2, r2, type="interval2", terminal={frame.terminal + 1}), with the visits before and '
        "after each event as its ends. Without an event the lower end is the last visit, and the upper one is missing."
    )
    if other.has_intervals:
        if not many_died_without or followed_to_the_end <= died_without.sum() / 2:
            return []
        return [
            f"The events of {other.name} lie in intervals, but {followed_to_the_end:,} pairs are said to be free of "
            f"it up to the very time of {terminal.name}. If nobody looked then, the fit is biased. {advice}"
        ]
    events = other.time[other.event]
    deaths = terminal.time[terminal.event]
    period = _period_of_scans(events, deaths)
    if many_died_without and followed_to_the_end < died_without.sum() / 2:
        seen = f"In most pairs with the event of {terminal.name} alone, the follow-up of {other.name} ends before it."
    elif many_died_without and _share_tied(events) > 0.02 + 5 * _share_tied(deaths):
        seen = f"The events of {other.name} fall on far fewer distinct times than those of {terminal.name}."
    elif period is not None:
        seen = f"The events of {other.name} bunch about every {period:.2g}, and those of {terminal.name} do not."
    else:
        return []
    return [f"{seen} If {other.name} is found at scans or visits, taking its times as exact biases the fit. {advice}"]


def _period_of_scans(events: Floats, deaths: Floats) -> float | None:
    """Return a period with which the events bunch and the deaths do not, as under a schedule of scans.

    For a smooth density the bunching fades as the frequency grows. A schedule makes it rise again.
    """
    if min(len(events), len(deaths)) < _FEWEST_DEATHS:
        return None
    events = _thinned(events)
    spread = np.ptp(np.quantile(events, [0.25, 0.75]))
    if not spread:
        return None
    frequencies = _FREQUENCIES / spread
    bunching = _bunching(events, frequencies)
    rise = bunching - np.minimum.accumulate(bunching)
    is_clear = rise > max(_LEAST_RISE, _RISE_IN_ERRORS / np.sqrt(len(events)))
    if not is_clear.any():
        return None
    # The later peaks are multiples of the first.
    first = frequencies[np.argmax(is_clear)]
    peak = np.argmax(np.where(frequencies < 1.5 * first, rise, 0.0))
    if _bunching(_thinned(deaths), frequencies[[peak]])[0] > bunching[peak] / 2:  # both are rounded
        return None
    return float(2 * np.pi / frequencies[peak])


def _thinned(times: Floats) -> Floats:
    return times[shuffled(times)[:_MOST_TIMES]]


def _bunching(times: Floats, frequencies: Floats) -> Floats:
    """The modulus (f,) of the empirical characteristic function. It is 1 if all times are whole periods apart."""
    return np.abs(np.exp(1j * np.outer(frequencies, times)).mean(axis=1))


def _share_tied(times: Floats) -> float:
    """The chance that two of these times are equal."""
    counts = np.unique(times, return_counts=True)[1]
    return float(counts @ (counts - 1) / max(len(times) * (len(times) - 1), 1))


def moved_by_the_copula(method: Method) -> list[str]:
    """Warn if a joint fit has moved the margin that can be estimated alone by more than chance would."""
    estimate = method.estimate
    which = method.sample.valid_alone
    if which is None or not isinstance(estimate, Joint) or estimate.problem.first_stage is not None:
        return []
    if estimate.no_maximum or estimate.alone[which].failure:
        return []
    difference, influence = _joint_less_alone(estimate, which)
    variance = Variance.sandwich(method.errors.units, influence)
    keep = independent_columns(np.nan_to_num(variance.covariance))
    if not keep.any():
        return []
    contrasts = np.eye(len(difference))[keep]
    test = wald_test(difference, variance.covariance, contrasts, np.zeros(len(contrasts)), "", variance.most_df)
    if not test.p_value < _LEVEL:
        return []
    name = method.sample.kinds[which].frame.times[0].name
    return [
        f"The margin of {name} differs from its fit alone ({quote_p(test.p_value)}), which needs no copula. So the "
        'joint fit has bent it to suit a family that is wrong, and method="two-stage" keeps that margin as it is. The '
        "other explanation is that the other event changes the chance of dropping out, which biases the fit alone."
    ]


def _joint_less_alone(estimate: Joint, which: int) -> tuple[Floats, Floats]:
    """The difference (r,) between the two fits of a margin, and its influence (r, n).

    It is that of the coefficients. Without any, it is that of the cumulative hazard at the end of half the follow-up.
    """
    alone = estimate.alone[which]
    joint = estimate.margins[which]
    has_maximum = alone.estimable & ~alone.no_maximum & ~joint.no_maximum
    if has_maximum.any():
        influence = estimate.influence_of(estimate.gradient_in(joint.span, joint.to_coefficients[has_maximum]))
        difference = joint.coefficients - alone.coefficients
        return difference[has_maximum], influence - alone.coefficient_influence[has_maximum]
    covariates = estimate.problem.models[which].covariates
    hazards = alone.hazard_intervals().start
    typical = covariates.take(np.array([np.argmax(covariates.stratum == np.bincount(covariates.stratum).argmax())]))
    time = alone.time_at(np.median(hazards, keepdims=True), typical)[0]
    slopes = HazardSlopes(which, time, typical, np.ones(1))
    influence = estimate.influence_of(estimate.gradient(np.zeros((1, len(estimate.point))), [slopes]))
    difference = joint.cumulative_hazard(time, typical) - alone.cumulative_hazard(time, typical)
    return difference, influence - alone.influence_at(time, np.ones(1), typical)


def varies_with_covariates(method: Method) -> list[str]:
    """Warn if the dependence changes with covariates of the margins that it lacks.

    The margin that the other event censors is estimated through the copula, and takes up such a change.
    """
    estimate = method.estimate
    frame = method.sample.study.by_cluster
    if not frame.in_order or not isinstance(estimate, Joint):
        return []
    if estimate.no_maximum or estimate.reduced.any():
        return []
    known = estimate.problem.dependence.matrix
    covariates = np.vstack([side.design.matrix for side in frame.sides])
    if not len(covariates):
        return []
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    every = np.vstack([known, centred])
    terms = (whitening(every)[0] @ every)[len(known) :]
    if not len(terms):
        return []
    scores = _scores.of_dependence_terms(estimate, np.clip(terms, -_MOST_DEVIATIONS, _MOST_DEVIATIONS))
    test = score_test(scores, estimate.weights, method.errors.units, "")
    if test is None or not test.p_value < _LEVEL:
        return []
    names = listing(dict.fromkeys(name for side in frame.sides for name in side.variables))
    censored = frame.times[1 if frame.serial or frame.terminal == 0 else 0].name
    return [
        f"The dependence changes with the covariates of the margins, {names} ({quote_p(test.p_value)}). The margin of "
        f"{censored} is estimated through the copula, so its coefficients can take up that change. Add those terms to "
        "dependence=."
    ]
