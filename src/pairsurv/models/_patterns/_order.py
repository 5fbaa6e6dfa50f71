"""Times that come in an order, by their nature or because the table was sorted.

Each check returns the text of a warning, or nothing.
"""

import numpy as np
from scipy import special

from pairsurv._types import Bools, Floats, Ints
from pairsurv.frames._order import beside_terminal
from pairsurv.models._patterns._members import shuffled
from pairsurv.observations._observations import Observations

_FEWEST_CENSORED = 4
_FEWEST_PAIRS = 10
# A few mistaken dates must not hide a pattern: the shares of exceptions that the checks allow.
_MOST_FOLLOWED = 0.1
_MOST_REVERSED = 0.02
_MOST_RANKED = 200
_MOST_COMPARED = 2000
_FORETOLD = 2.33  # 1%, one-sided
_LEVEL = 0.005


def is_often_followed_past(other: Observations, terminal: Observations) -> bool:
    """Whether ``other`` often lasts past the terminal event. This spares most samples the two checks below."""
    n_later = np.count_nonzero(terminal.event & (other.time > 1.001 * terminal.time))
    return bool(n_later > 2 * _MOST_FOLLOWED * np.count_nonzero(terminal.event))


def composite_time(other: Observations, terminal: Observations) -> str:
    """Whether ``other`` counts the terminal event as its own, as progression-free survival counts death."""
    same, later = beside_terminal(other, terminal)
    n_tied = np.count_nonzero(same & other.event)
    if max(np.count_nonzero(later), np.count_nonzero(same) - n_tied) >= _MOST_FOLLOWED * n_tied:
        return ""
    double = terminal.event & other.event
    if np.count_nonzero(double & ~same & ~later) < max(_FEWEST_PAIRS, np.count_nonzero(later) / _MOST_FOLLOWED):
        return ""
    # Rounding ties times too. But past the first unit, it ties hardly more than it leaves one unit apart.
    distinct = np.unique(terminal.time[terminal.event])
    if len(distinct) < 2:
        return ""
    double &= other.time > distinct[0]
    is_near = terminal.time - other.time < 1.5 * np.median(np.diff(distinct))
    n_same = np.count_nonzero(double & same)
    n_near = np.count_nonzero(double & is_near & ~same & ~later)
    if n_same - n_near <= 3 * np.sqrt(n_same + n_near):
        return ""
    return (
        f"{other.name} is {_almost(later.any())}never later than the event {terminal.name}, and in {n_tied:,} pairs "
        f"both events have one time. If {other.name} counts that event as its own, as progression-free survival counts "
        "death, the two are tied by definition, and this fit takes that for dependence. Write "
        f"Surv2({other.name}, ..., {terminal.name}, ..., terminal=2, composite=TRUE) in illness_death() or "
        f"survcopula(). Or set the status of {other.name} to 0 in those pairs, and write terminal=2 alone."
    )


def ends_follow_up(other: Observations, terminal: Observations) -> bool:
    """Whether the terminal event censors the other time, as death does relapse."""
    later = beside_terminal(other, terminal)[1]
    censored = np.flatnonzero(terminal.event & ~other.event & ~later)
    if len(censored) < _FEWEST_CENSORED or np.count_nonzero(later) > _MOST_FOLLOWED * len(censored):
        return False
    # Times that always come in one order are never followed past either. But their censoring does not foretell the
    # other event: among the pairs then at risk, the censored pair's would come at a rank that is uniform.
    censored = censored[np.lexsort((terminal.time[censored], other.time[censored]))]
    rows = censored[:: 1 + len(censored) // _MOST_RANKED]
    followed = other.time[terminal.event]
    ended = terminal.time[terminal.event]
    step = 1 + len(ended) // _MOST_COMPARED
    ranks = []
    for row in rows:
        signs = np.sign(ended[::step][followed[::step] >= other.time[row]] - terminal.time[row])
        ranks.append(signs.sum() / max(len(signs), 1))
    return bool(np.sum(ranks) > _FORETOLD * np.sqrt(len(rows) / 3))


def harm_of_terminal(other: Observations, terminal: Observations, member: int, joint: bool) -> str:
    """Return the warning for data of which ``ends_follow_up`` is true.

    A ``joint`` method is harmed only by events at one recorded time.
    """
    same, later = beside_terminal(other, terminal)
    seen = (
        f"In {(terminal.event & ~other.event & ~later).sum():,} pairs {other.name} is censored just when the event "
        f"{terminal.name} happens, or before, and it is {_almost(later.any())}never followed past that "
        "event. If that event ends follow-up, as death does for relapse, "
    )
    declare = f"Surv2(..., terminal={member})"
    if not joint:
        advice = f'illness_death(), survcopula(method="spmle") and crossreg stay valid; write {declare} in them.'
        return f"{seen}the margin of {other.name} is biased, and this estimate with it. {advice}"
    n_tied = np.count_nonzero(same & other.event)
    n_double = np.count_nonzero(other.event & terminal.event)
    # The bias is about the tied share of the double events, and the standard error one over their root.
    if n_tied <= max(np.sqrt(n_double) / 2, 2):
        return ""
    return f"{seen}the {n_tied:,} pairs with both events at one time bias this estimate. Write {declare}."


def second_never_began(event: Bools, absent: Bools, names: tuple[str, str]) -> str:
    """``event`` is the first member's status, and ``absent`` says where the second has no time, or the time 0."""
    n_events = np.count_nonzero(event)
    n_censored = len(event) - n_events
    n_unbegun = np.count_nonzero(absent & ~event)
    if n_unbegun < max(_FEWEST_CENSORED, (1 - _MOST_FOLLOWED) * n_censored):
        return ""
    # Times that are absent for no such reason are as common after an event.
    share = np.count_nonzero(absent) / len(event)
    if np.count_nonzero(absent & event) > n_events / 2 or special.bdtrc(n_unbegun - 1, n_censored, share) > _LEVEL**2:
        return ""
    first, second = names
    return (
        f"{second} is missing or 0 in {n_unbegun:,} of the {n_censored:,} pairs in which {first} is censored. If "
        f"{second} is a gap that starts when {first} ends, a long first gap leaves less follow-up for the second, "
        f"which biases this fit. Keep those pairs, and write Surv2({first}, ..., {second}, ..., serial=TRUE) in "
        "survcopula(), survfit2() or kendall()."
    )


def gaps_in_rows(event: Bools, cluster: Ints) -> str:
    """Whether a cluster's rows are successive gaps: a censored one is then the last, and only it can stand alone."""
    sizes = np.bincount(cluster)
    n_censored = np.bincount(cluster[~event], minlength=len(sizes))
    lone = n_censored[sizes == 1]
    others = n_censored[sizes > 1]
    if min(len(lone), len(others)) < _FEWEST_PAIRS or lone.mean() < 1 - _MOST_FOLLOWED:
        return ""
    if np.mean(others > 1) > _MOST_REVERSED:
        return ""
    return (
        f"{lone.sum():,} of the {len(lone):,} clusters with one row are censored, and {_almost(others.max() > 1)}no "
        "cluster has two censored rows. If the rows are successive gaps of one subject, a long gap leaves less "
        "follow-up for the next, which biases this fit. Put the first two gaps of each subject in one row, as "
        "pair(gaps=) does, and write Surv2(..., serial=TRUE) in survcopula(), survfit2() or kendall()."
    )


def listed_by_outcome(first: Observations, second: Observations) -> str:
    """Whether ``first`` is whichever member had the event, or had it earlier."""
    n_first_only = np.count_nonzero(first.event & ~second.event)
    n_second_only = np.count_nonzero(second.event & ~first.event)
    affected_first = n_first_only >= _FEWEST_PAIRS and n_second_only <= _MOST_REVERSED * n_first_only
    earlier_first = np.count_nonzero(first.time > second.time) <= _MOST_REVERSED * np.count_nonzero(second.event)
    advice = (
        "If the members have no order of their own, and were listed by their outcomes, that biases both margins and "
        'the dependence. Use margins="common" in survcopula(), crossreg() or cuminc2().'
    )
    if affected_first and special.pdtr(n_second_only, _second_only_expected(first, second)) < _LEVEL:
        return (
            f"In {n_first_only:,} pairs only {first.name} has the event, and in {n_second_only:,} only "
            f"{second.name}, which their censoring does not explain. {advice}"
        )
    if (affected_first or earlier_first) and stops_at_the_diagonal(first, second):
        return (
            f"The event {second.name} often comes just after {first.name}, and hardly ever before it, which no copula "
            f"describes. {advice} If instead {second.name} ends follow-up, as death does, declare it by terminal=."
        )
    return ""


def _second_only_expected(first: Observations, second: Observations) -> float:
    """A low estimate of the number of pairs with the second event alone, from those that have both.

    Each of those could have lost its first member before that member's event. The pairs that were at risk of the same
    second event say how likely that was.
    """
    rows = shuffled(first.time + second.time)
    doubles = rows[first.event[rows] & second.event[rows]][:_MOST_RANKED, None]
    rows = rows[:_MOST_COMPARED]
    at_risk = second.time[rows] >= second.time[doubles]
    lost = at_risk & ~first.event[rows] & (first.time[rows] < first.time[doubles])
    chance = lost.sum(axis=1) / (at_risk.sum(axis=1) + 1)
    return float(-np.log1p(-chance).sum())


def stops_at_the_diagonal(first: Observations, second: Observations) -> bool:
    """Times with different margins can come in one order too, but they thin out towards the diagonal."""
    double = first.event & second.event & (first.time > 0) & (second.time > 0)
    gaps: Floats = np.log(second.time[double] / first.time[double])
    gaps = gaps[np.abs(gaps) > 1e-6]
    if not len(gaps):
        return False
    # Of sorted times, at least a sixth lie so near.
    n_near = np.count_nonzero((gaps > 0) & (gaps < np.median(gaps) / 3))
    n_reversed = np.count_nonzero(beside_terminal(first, second)[1])
    return bool(n_near >= max(_FEWEST_PAIRS, 0.1 * len(gaps), n_reversed / _MOST_FOLLOWED))


def _almost(has_exceptions: object) -> str:
    return "almost " if has_exceptions else ""
