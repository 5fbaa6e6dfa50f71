"""Whether the time of one member's event foretells the censoring of its partner.

At each event, the pair is compared with others whose same member is then still at risk: which of the two partners is
censored first? If the censoring times are independent of the event times, either is as likely, however the two
censoring times depend on each other. Pairs are compared within small blocks, so that the work is linear.
"""

from dataclasses import replace

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.models._patterns._effects import clear_effect, hazard_ratio
from pairsurv.models._patterns._members import CLEAR, Members, shuffled
from pairsurv.numerics._segments import totals
from pairsurv.observations._observations import Observations

_BLOCK = 32
_FEWEST_CENSORED = 10
# Real follow-up is seldom quite independent. A smaller ratio of the hazards of censoring does little harm.
_HARMFUL_RATIO = 1.5


def after_partners_event(members: Members, names: tuple[str, str] | None, positions: tuple[int, ...] = (0, 1)) -> str:
    """Return a warning if a member's censoring depends on its partner's event.

    ``names`` are those of the two positions, or None if the fit treats all members alike. With names, only the
    censoring of the members in these ``positions`` is looked at.
    """
    rows, partners = _partners(members)
    directions = [("a member", "another's event", np.ones(len(rows), dtype=bool))]
    if names is not None:
        directions = [(names[k], f"the event {names[1 - k]}", members.position[rows] == k) for k in positions]
    for name, event, chosen in directions:
        sign = _foretold(members.take(rows[chosen]), members.seen.take(partners[chosen]))
        if sign:
            return (
                f"After {event}, {name} is censored {'more' if sign > 0 else 'less'} often than in other pairs. "
                "Censoring then depends on the partner's outcome, which biases this fit. The full likelihood of both "
                'stays valid: use survcopula(method="spmle"), or in clusters above two, Clayton\'s family with a dist=.'
            )
    return ""


def shortened_follow_up(members: Members, names: tuple[str, str]) -> str:
    """Return a warning if these look like gap times from which the pairs with a censored first gap were deleted."""
    if not members.seen.event[members.position == 0].all():
        return ""
    rows, partners = _partners(members)
    chosen = members.position[rows] == 1
    seconds = members.take(rows[chosen])
    if np.count_nonzero(~seconds.seen.event) < _FEWEST_CENSORED:
        return ""
    # If tied events counted as at risk of censoring, rounding alone would give this pattern.
    censoring = replace(seconds.seen, time=_exit_times(seconds.seen, censored_last=True), event=~seconds.seen.event)
    seconds = replace(seconds, seen=censoring)
    earlier = members.seen.time[partners[chosen]]
    if (
        clear_effect(seconds, earlier) <= 0
        or not hazard_ratio(seconds, earlier > np.quantile(earlier, 0.8)) > _HARMFUL_RATIO
    ):
        return ""
    first, second = names
    return (
        f"{first} is never censored, and the later it is, the sooner {second} is censored, which biases this fit. If "
        f"{second} is a gap that starts when {first} ends, put back any pairs with a censored {first}, and write "
        "Surv2(..., serial=TRUE) in survcopula(), survfit2() or kendall(). If the pairs are the cases of a registry, "
        "use sampling=."
    )


def _partners(members: Members) -> tuple[Ints, Ints]:
    """The members who have partners, in no particular order, and one partner of each."""
    rows = shuffled(members.seen.time)
    rows = rows[members.size[rows] > 1]
    by_cluster = rows[np.argsort(members.cluster[rows], kind="stable")]
    # Each member's partner is the next in its cluster, and that of the last is the first.
    following = np.arange(len(rows)) + 1
    is_last = np.diff(members.cluster[by_cluster], append=-1) != 0
    following[is_last] -= members.size[by_cluster[is_last]]
    partner = np.zeros(len(members.cluster), dtype=np.intp)
    partner[by_cluster] = by_cluster[following]
    return rows, partner[rows]


def _foretold(members: Members, partner: Observations) -> int:
    """Return 1 if the partner's event clearly brings censoring nearer, -1 if it puts it off, and otherwise 0."""
    censored = ~members.seen.event
    if np.count_nonzero(censored) < _FEWEST_CENSORED:
        return 0
    order = np.argsort(members.covariates.stratum, kind="stable")
    sign = _compare(members, partner, order, censored_last=True)
    # Rounding hides whether a censoring came before a tied event. The pattern must hold either way.
    if not sign or sign != _compare(members, partner, order, censored_last=False):
        return 0
    if members.has_covariates:
        # Covariates may drive both the events and the censoring, so neighbours must share their risk of the latter.
        order = np.lexsort((members.scores(censored), members.covariates.stratum))
        if sign != _compare(members, partner, order, censored_last=True):
            return 0
    return sign


def _compare(members: Members, partner: Observations, order: Ints, censored_last: bool) -> int:
    """As ``_foretold``, within blocks of neighbours in ``order``.

    The comparisons have the axes (pair with the event, other pair, block).
    """
    n_blocks = -(-len(order) // _BLOCK)
    rows = np.resize(order, (n_blocks, _BLOCK)).T.copy()
    is_real = (np.arange(rows.size) < len(order)).reshape(n_blocks, _BLOCK).T
    case = rows[:, None]
    other = rows[None]
    seen = members.seen
    stratum = members.covariates.stratum

    comparable = _exit_times(partner, censored_last)[other] > partner.time[case]
    if np.ptp(stratum):
        comparable &= stratum[case] == stratum[other]
    if partner.entry is not None:
        comparable &= partner.entry[other] < partner.time[case]
    if seen.entry is not None:
        comparable &= (seen.entry[other] < seen.time[case]) & (seen.entry[case] < seen.time[other])
    landmark = partner.time * (1 + 1e-6)  # the two columns may differ by rounding error
    comparable &= seen.time[other] > landmark[case]
    is_case = partner.event & (seen.time > landmark)

    exits = _exit_times(seen, censored_last)
    weights = members.weights[rows] * is_real
    case_weights = weights * is_case[rows]
    outlasted = comparable & (exits[case] < exits[other])
    sooner = _shares(outlasted & ~seen.event[case], case_weights, weights)
    later = _shares(comparable & ~seen.event[other] & (exits[other] < exits[case]), case_weights, weights)
    # Each comparison stands in the shares of both its pairs.
    n_sooner = sooner.sum() / 2
    n_later = later.sum() / 2
    if max(n_sooner, n_later) <= _HARMFUL_RATIO * min(n_sooner, n_later):
        return 0
    deviate = members.deviate(totals(rows.ravel(), (sooner - later).ravel(), len(order))) / 2
    # One censoring after an event decides many comparisons. If none chanced to occur, that variance is not seen.
    at_stake = np.einsum("ijb,jb->ib", outlasted, weights) * case_weights
    variance = (n_sooner + n_later) / 2 * np.square(at_stake).sum() / max(at_stake.sum(), np.finfo(float).tiny)
    is_clear = abs(deviate) > CLEAR and (n_sooner - n_later) ** 2 > CLEAR**2 * variance
    return int(np.sign(deviate)) if is_clear else 0


def _exit_times(seen: Observations, censored_last: bool) -> Floats:
    """The times, with each censoring just after the events at its time, or just before them."""
    return np.where(seen.event, seen.time, seen.time * (1 + 1e-12 if censored_last else 1 - 1e-12))


def _shares(counted: Bools, case_weights: Floats, weights: Floats) -> Floats:
    """Return the weight (place, block) of the counted comparisons in which each pair stands, on either side."""
    as_case = np.einsum("ijb,jb->ib", counted, weights)
    as_other = np.einsum("ijb,ib->jb", counted, case_weights)
    return as_case * case_weights + as_other * weights
