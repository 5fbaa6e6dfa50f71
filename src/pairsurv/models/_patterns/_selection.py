"""Clusters that were sampled by their outcomes, or whose sizes foretell them.

Each check returns the text of a warning, or nothing.
"""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.models._patterns._effects import clear_effect, hazard_ratio, unexplained
from pairsurv.models._patterns._members import Members
from pairsurv.numerics._ordering import distinct_and_ranks
from pairsurv.numerics._segments import totals

_FEWEST_EXPECTED = 10
_MOST_EXCEPTIONS = 0.05  # of the clusters that should have no event
_PROBANDS_RATIO = 2.0


def all_have_an_event(members: Members, alike: bool) -> str:
    """Whether the clusters without an event are missing. The fit may treat all positions ``alike``."""
    n_events = np.bincount(members.cluster, members.seen.event)
    weights = totals(members.cluster, members.weights / members.size, len(n_events))
    weights /= weights.mean()
    observed = weights[n_events == 0].sum()
    if observed > _MOST_EXCEPTIONS * len(weights) or np.count_nonzero(~members.seen.event) < _FEWEST_EXPECTED:
        return ""
    enough = max(_FEWEST_EXPECTED, observed / _MOST_EXCEPTIONS)
    stratum = members.covariates.stratum
    # Positive dependence makes such clusters more common than independence does.
    expected = weights @ _chance_of_no_event(members, 2 * stratum + (members.position == 0))
    # The first member may always have its event because nothing censors it. A proband also has it sooner.
    if expected < enough and alike:
        expected = weights @ _chance_of_no_event(members, stratum)
        if expected >= enough and clear_effect(members, 1.0 * (members.position == 0)) <= 0:
            return ""
    if expected < enough or _negatively_dependent(members):
        return ""
    every = "Almost every" if observed else "Every"
    return (
        f"{every} pair or cluster has an event, although {expected / len(weights):.0%} "
        "would have none if the members were independent. If they were found through an affected member, the risk is "
        "overstated and the dependence understated. Add those without an event, or a random sample of them with "
        'weights= of one over their chance of being sampled, and weight_type="sampling". If that member is known, '
        "name it to survcopula() by proband=."
    )


def _chance_of_no_event(members: Members, kind: Ints) -> Floats:
    """Return each cluster's chance of no event under independence. A member's is linear in its covariates."""
    censored = np.where(members.seen.event, 0.0, 1.0)
    chance = censored - unexplained(censored, members.covariates.matrix, kind, members.weights)
    return np.exp(np.bincount(members.cluster, np.log(np.clip(chance, 1e-12, 1.0))))


def _negatively_dependent(members: Members) -> bool:
    """Whether the members are negatively dependent, which also leaves few pairs without an event.

    It shows in the partners of those with an event, who are all sampled.
    """
    rows = np.flatnonzero(members.size == 2)
    pairs = rows[np.argsort(members.cluster[rows], kind="stable")].reshape(-1, 2)
    affected, partner = np.vstack([pairs, pairs[:, ::-1]]).T
    chosen = members.seen.event[affected]
    if not chosen.any():
        return False
    ranks = distinct_and_ranks(members.seen.time[affected[chosen]])[1]
    return clear_effect(members.take(partner[chosen]), ranks.astype(float)) > 0


def probands_first(members: Members) -> str:
    """Return a warning if the first row of each cluster looks like a proband.

    Families of cases and controls look like a random sample in every other way.
    """
    is_first = members.position == 0
    if np.mean(members.size[is_first] > 2) < 0.5:
        return ""
    # Rows that were sorted by time or status begin with an event too, and do no harm.
    seen = members.seen
    head = np.zeros(members.cluster.max() + 1, dtype=np.intp)
    head[members.cluster[is_first]] = np.flatnonzero(is_first)
    affected = np.flatnonzero(seen.event & ~is_first)
    heads = head[members.cluster[affected]]
    if np.count_nonzero(~seen.event[heads] & (seen.time[heads] > seen.time[affected])) <= 0.05 * len(affected):
        return ""
    if clear_effect(members, 1.0 * is_first) <= 0 or hazard_ratio(members, is_first) < _PROBANDS_RATIO:
        return ""
    return (
        "The first row of each cluster has over twice the hazard of the others, beyond what the covariates say. If the "
        "clusters were found through cases and controls, that biases the margin and the dependence. Name that member "
        "to survcopula() by proband=, or give each cluster weights= of one over its chance of being sampled, and "
        'weight_type="sampling". If that member differs by nature, add a covariate that marks it.'
    )


def informative_size(members: Members) -> str:
    """Whether a cluster's size foretells its members' times, beyond what their covariates say."""
    sign = _effect_of_size(members, members.size)
    if not sign:
        return ""
    return (
        f"The members of {'larger' if sign > 0 else 'smaller'} clusters have their events sooner, beyond what the "
        "covariates say. The margin then leans towards the large clusters, which biases the dependence too. For the "
        'margin of a typical cluster, pass weights= of one over the size, and weight_type="sampling". For that of '
        "clusters of a given size, add the size as a covariate."
    )


def informative_pairs(members: Members, n_pairs: Ints) -> str:
    """The same for the members of all pairs within clusters, of which each one's cluster has ``n_pairs``."""
    partners = (np.sqrt(1 + 8 * n_pairs) - 1) / 2
    sign = _effect_of_size(members, partners)
    if not sign:
        return ""
    return (
        f"The members of {'larger' if sign > 0 else 'smaller'} clusters have their events sooner. A member counts once "
        "for each partner, so the risks lean towards the large clusters, and the sizes pass for dependence. Make the "
        "size a group. Or, to count each member once, pass weights= of one over the number of partners, and "
        'weight_type="sampling".'
    )


def _effect_of_size(members: Members, size: Floats | Ints) -> int:
    """Return the sign of a clear effect of the size on the hazard, or 0 if there is none or the weights undo it."""
    if not np.ptp(size):
        return 0
    log_size = np.log(size)
    centred = log_size - log_size.mean()
    if centred @ np.log(members.weights) < -0.5 * (centred @ centred):
        return 0
    return clear_effect(members, log_size)
