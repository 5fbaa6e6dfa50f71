"""Tables that are declared to hold gap times, and that would mislead a fit to them.

Each check returns the text of a warning, or nothing.
"""

import numpy as np

from pairsurv.frames._frame import Frame
from pairsurv.margins._gap_censoring import GapCensoring
from pairsurv.margins._margin import Covariates
from pairsurv.models._patterns._effects import clear_effect, hazard_ratio
from pairsurv.models._patterns._members import Members, chosen_clusters
from pairsurv.models._patterns._order import stops_at_the_diagonal
from pairsurv.numerics._ties import merge_near_ties
from pairsurv.observations._observations import Observations

_MANY_EXPECTED = 10
_MOST_REVERSED = 0.02
_HARMFUL_RATIO = 1.5
# Rounding moves a probability by about a fifth of the unit over the mean gap. A unit is too coarse if that ratio passes
# the first bound, or the second over the root of the sample size, where the bias is about half a standard error.
_COARSE = 0.08
_COARSE_IN_ERRORS = 1.5
# A copula's tau moves by about a twentieth of that ratio, and its standard error is about 0.9 over that root.
_COARSE_FOR_A_COPULA = 9.0


def review_gaps(frame: Frame, model_free: bool) -> list[str]:
    """Return the first warning that applies. A ``model_free`` fit weights by the chance of being followed."""
    if not frame.serial or any(seen.has_intervals for seen in frame.times):
        return []
    text = _counted_from_the_start(frame) or _unbegun_gaps_deleted(frame)
    root_n = np.sqrt(len(frame))
    if model_free:
        text = text or _rounded(frame, min(_COARSE, _COARSE_IN_ERRORS / root_n)) or _censored_by_state(frame)
    else:
        text = text or _rounded(frame, _COARSE_FOR_A_COPULA / root_n)
    return [text] if text else []


def _counted_from_the_start(frame: Frame) -> str:
    """Whether the second time is the sum of both gaps."""
    first, second = frame.times
    n_shorter = np.count_nonzero(first.event & (second.time < first.time))
    if n_shorter > _MOST_REVERSED * np.count_nonzero(first.event) or not stops_at_the_diagonal(first, second):
        return ""
    return (
        f"{second.name} is often just longer than {first.name}, and hardly ever shorter. Under serial=TRUE it must be "
        f"the time since the first event. If it counts from the start of follow-up, subtract {first.name} from it."
    )


def _unbegun_gaps_deleted(frame: Frame) -> str:
    """A follow-up that censors second gaps early must also censor some first gaps."""
    first, second = frame.times
    if not first.event.all():
        return ""
    censoring = GapCensoring(first, second)
    curve = censoring.curve(np.ones(len(frame)))
    n_expected = np.sum(censoring.inverse_chances(curve, censoring.slots_before(first.time)) - 1)
    if n_expected < _MANY_EXPECTED:
        return ""
    return (
        f"{first.name} is never censored, although follow-up often ends before the longer first gaps do. If the "
        f"subjects with a censored {first.name} were left out, that biases this fit. Put them back, with "
        f"{second.name} as 0 or missing."
    )


def _rounded(frame: Frame, coarse: float) -> str:
    """Whether a gap's unit is over the share ``coarse`` of its mean. Their sum then misplaces the end of follow-up."""
    first, second = frame.times
    if second.event.all():
        return ""
    for gap, begun in ((first, first.time), (second, second.time[first.event])):
        distinct = np.unique(gap.time[gap.event])
        if not 2 <= len(distinct) <= np.count_nonzero(gap.event) * 2 / 3:
            continue
        unit = np.quantile(np.diff(distinct), 0.25, method="lower")
        if unit > coarse * begun.mean():
            return (
                f"{gap.name} is recorded in steps of {unit:.3g}, which is {unit / begun.mean():.1%} of its mean. If "
                "the gaps were rounded, that biases this fit. Give them in a finer unit. If time truly passes in such "
                "steps, for the events and for the end of follow-up alike, the fit is valid."
            )
    return ""


def _censored_by_state(frame: Frame) -> str:
    """Whether, at one time since the start, those who have had the first event are censored at another rate."""
    members = _stays(frame)
    if np.count_nonzero(members.seen.event) < _MANY_EXPECTED:
        return ""
    after_first = members.position == 1
    ratio = hazard_ratio(members, after_first)
    if 1 / _HARMFUL_RATIO <= ratio <= _HARMFUL_RATIO or not clear_effect(members, after_first.astype(float)):
        return ""
    return (
        f"After the event {frame.times[0].name}, follow-up ends {'more' if ratio > 1 else 'less'} often than it does "
        "for others at the same time since the start. That biases this fit, which takes the length of follow-up to be "
        "independent of the gaps. The likelihood of survcopula() allows for it."
    )


def _stays(frame: Frame) -> Members:
    """Return a row for each gap that began, on the time since the start. Its event is the end of follow-up."""
    subjects = chosen_clusters(len(frame), len(frame))
    first, second = (seen.take(subjects) for seen in frame.times)
    ends = merge_near_ties(np.concatenate([first.time, first.time + second.time]))
    censored = ~np.concatenate([first.event, second.event])
    # Ranks leave room to put a censoring after the events at its time.
    stops = 2.0 * np.unique(ends, return_inverse=True)[1] + 1 + censored
    starts = np.concatenate([np.zeros(len(subjects)), stops[: len(subjects)]])
    rows = np.tile(subjects, 2)
    members = Members(
        seen=Observations("follow-up", stops, censored, starts),
        covariates=Covariates(np.zeros((0, len(rows))), np.zeros(len(rows)), frame.sides[0].design.stratum[rows]),
        cluster=rows,
        position=np.repeat([0, 1], len(subjects)),
        group=rows if frame.cluster is None else frame.cluster[rows],
        weights=frame.weights[rows],
    )
    return members.take(np.flatnonzero(starts < stops))
