"""Runs the checks on a frame. One pattern often trips the later checks too, so only the first is reported."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from pairsurv._types import Bools
from pairsurv.frames._dropped import dropped_statuses
from pairsurv.frames._frame import Frame
from pairsurv.frames._study import Study
from pairsurv.margins._margin import Covariates
from pairsurv.models._causes import has_cause
from pairsurv.models._patterns import _censoring, _order, _selection
from pairsurv.models._patterns._gaps import review_gaps
from pairsurv.models._patterns._members import Members, chosen_clusters
from pairsurv.models._subjects import covariates_of
from pairsurv.observations._clusters import Clusters
from pairsurv.observations._observations import Observations
from pairsurv.sampling._frame import SampledFrame

# What an estimator rests on decides what harms it: each member's own curve, or weights for censoring; the risk sets
# of pairs; or the full likelihood, for which censoring may depend on all that was seen before it.
Basis = Literal["margins", "risk sets", "likelihood"]


def review_pairs(
    frame: Frame, basis: Basis = "margins", alike: bool = False, causes: tuple[str, str] | None = None
) -> list[str]:
    """The warning, if any, for a frame of pairs. A fit that treats the members ``alike`` ignores their order.

    ``causes`` are those of interest, if the frame has competing ones.
    """
    first, second = frame.times
    found = _order_of_pairs(frame, basis, ordered=not alike or _told_apart(frame))
    if found is not None or isinstance(frame, SampledFrame):  # whose selection and censoring are declared
        return found or []
    members = _members_of_pairs(frame, alike)
    affected = members
    if causes is not None:
        wanted = np.where(members.position == 0, *(has_cause(members.seen, cause) for cause in causes))
        affected = replace(members, seen=replace(members.seen, event=wanted))
    names = (first.name, second.name)
    text = ""
    if not alike and not frame.in_order and (causes is None or causes[0] == causes[1]):
        text = _listed_by_outcome(affected, names)
    text = text or _selection.all_have_an_event(affected, alike)
    if not text and causes is not None and _pairs_of_whole_clusters(frame):
        assert frame.cluster is not None
        text = _selection.informative_pairs(affected, np.bincount(frame.cluster)[affected.group])
    # Where other causes count as censoring, that may depend on the partner and does no harm.
    if not text and not _has_intervals(frame) and not frame.source.events:
        if not alike and not frame.in_order:
            text = _censoring.shortened_follow_up(members, names)
        if not text and basis != "likelihood" and not frame.serial:
            positions = (0, 1) if frame.terminal is None or basis == "risk sets" else (frame.terminal,)
            text = _censoring.after_partners_event(members, None if alike else names, positions)
    return [text] if text else []


def review_study(study: Study, joint: bool) -> list[str]:
    """The same for a copula model. A ``joint`` fit has the full likelihood of pairs, or of whole clusters."""
    in_pairs = study.clusters.largest <= 2
    basis: Basis = "likelihood" if joint and (in_pairs or study.whole) else "margins"
    if study.has_two_outcomes:
        pairs = study.by_cluster
        return review_gaps(pairs, model_free=False) or review_pairs(pairs, basis, alike=len(study.margins) == 1)
    if study.probands is not None or study.clusters.row_factors is not None:  # whose selection is declared
        return []
    return _review_clusters(study.members, study.by_cluster if in_pairs else None, basis)


def review_families(frame: Frame, cause: str) -> list[str]:
    """For a frame with one row for each member: whether the families were found through a case of ``cause``."""
    text = _found_through_cases(frame, cause)
    return [text] if text else []


def _found_through_cases(frame: Frame, cause: str | None = None) -> str:
    """Lone members are passed over: in a pedigree they married in, and would hide that every family has a case."""
    members = _members_of_clusters(frame, least_size=2)
    if cause is not None:
        members = replace(members, seen=replace(members.seen, event=has_cause(members.seen, cause)))
    return _selection.all_have_an_event(members, alike=True) or _selection.probands_first(members)


def _pairs_of_whole_clusters(frame: Frame) -> bool:
    """Whether the frame's clusters gave several pairs, and were neither sampled by member nor thinned before entry."""
    source = frame.source
    if source.pairs is None or source.group is not None or source.member_weights:
        return False
    return source.pairs.shares_members and not any(seen.entry is not None and seen.entry.any() for seen in frame.times)


def _review_clusters(frame: Frame, pairs: Frame | None, basis: Basis) -> list[str]:
    """For a frame with one row for each member. ``pairs`` is given if no cluster has more than two."""
    assert frame.cluster is not None
    (seen,) = frame.times
    members = _members_of_clusters(frame)
    has_entry = seen.entry is not None and seen.entry.any()
    if not frame.serial:
        began = _was_followed(members.seen)
        text = _order.gaps_in_rows(members.seen.event[began], members.cluster[began])
        if text:
            return [] if basis == "likelihood" else [text]
    ordered = pairs is not None and _told_apart(pairs)
    found = None if pairs is None else _order_of_pairs(pairs, basis, ordered)
    if found is not None:
        return found
    text = ""
    if pairs is not None and ordered and not pairs.in_order:
        text = _listed_by_outcome(_members_of_pairs(pairs, alike=False), (pairs.times[0].name, pairs.times[1].name))
    text = text or _found_through_cases(frame)
    # Under entry the absent members may be those who died before it, which the likelihood allows for.
    if not text and not has_entry and not frame.serial:
        text = _selection.informative_size(members)
    if not text and basis != "likelihood" and not _has_intervals(frame) and not frame.serial:
        text = _censoring.after_partners_event(members, None)
    return [text] if text else []


def review_order(first: Observations, second: Observations, basis: Basis = "margins") -> list[str] | None:
    """Of one subject's two events: None if neither ends the other, and no text if one does but that does no harm."""
    both = {2: (first, second), 1: (second, first)}
    orders = {member: times for member, times in both.items() if not _order.is_often_followed_past(*times)}
    for other, terminal in orders.values():
        text = _order.composite_time(other, terminal)
        if text:
            return [text]
    for member, (other, terminal) in orders.items():
        if _order.ends_follow_up(other, terminal):
            text = _order.harm_of_terminal(other, terminal, member, joint=basis != "margins")
            return [text] if text else []
    return None


def _has_intervals(frame: Frame) -> bool:
    return any(seen.has_intervals for seen in frame.times)


def _order_of_pairs(frame: Frame, basis: Basis, ordered: bool) -> list[str] | None:
    """As ``review_order``, with gap times too, and with what the formula declares."""
    if frame.serial or frame.composite or _has_intervals(frame):
        return None
    if frame.terminal is not None:
        text = _order.composite_time(frame.times[1 - frame.terminal], frame.times[frame.terminal])
        return [text] if text else None
    lengthless = [~_was_followed(seen) for seen in frame.times]
    for k in (0, 1):
        dropped = dropped_statuses(frame, k)
        if not len(dropped) and not lengthless[1 - k].any():
            continue
        event = frame.times[k].event[~lengthless[k]]
        absent = np.concatenate([lengthless[1 - k][~lengthless[k]], np.ones(len(dropped), dtype=bool)])
        names = (frame.times[k].name, frame.times[1 - k].name)
        text = _order.second_never_began(np.concatenate([event, dropped]), absent, names)
        if text:
            return [] if basis == "likelihood" and dropped.all() else [text]
    if not ordered:
        return None
    if frame.present is None or frame.present.all():
        return review_order(frame.times[0], frame.times[1], basis)
    complete = np.flatnonzero(frame.present.all(axis=0))
    return review_order(frame.times[0].take(complete), frame.times[1].take(complete), basis)


def _listed_by_outcome(members: Members, names: tuple[str, str]) -> str:
    paired = members.size == 2
    first, second = (
        replace(members.seen.take(np.flatnonzero(paired & (members.position == k))), name=names[k]) for k in (0, 1)
    )
    return _order.listed_by_outcome(first, second) or _order.listed_by_outcome(second, first)


def _told_apart(pairs: Frame) -> bool:
    """Whether the strata or a covariate say which member is the first. If not, the table may have sorted them."""
    rows = chosen_clusters(len(pairs), 2 * len(pairs))
    rows = rows[_was_followed(pairs.times[0].take(rows)) & _was_followed(pairs.times[1].take(rows))]
    first, second = (side.take(rows).design for side in pairs.sides)
    signs = np.sign(np.vstack([first.stratum - second.stratum, first.matrix - second.matrix]))
    return bool((np.abs(signs.sum(axis=1)) == len(rows)).any())


def _was_followed(seen: Observations) -> Bools:
    """A member that is absent, or a gap that never began, stands as censored at time 0."""
    return seen.event | (seen.time > 0)


def _members_of_pairs(frame: Frame, alike: bool) -> Members:
    """All first members, and then all second members, less those who were never followed."""
    rows = chosen_clusters(len(frame), 2 * len(frame))
    first, second = (covariates_of(side.take(rows).design) for side in frame.sides)
    if alike:
        matrix = np.hstack([first.matrix, second.matrix])
        stratum = np.concatenate([first.stratum, second.stratum])
    else:
        matrix = block_diag(first.matrix, second.matrix)
        stratum = np.concatenate([2 * first.stratum, 2 * second.stratum + 1])
    pair = np.arange(len(rows))
    members = Members(
        seen=_stacked(frame.times[0].take(rows), frame.times[1].take(rows)),
        covariates=Covariates(matrix, np.concatenate([first.offset, second.offset]), stratum),
        cluster=np.tile(pair, 2),
        position=np.repeat([0, 1], len(rows)),
        group=np.tile(pair if frame.cluster is None else frame.cluster[rows], 2),
        weights=np.tile(frame.weights[rows], 2),
    )
    followed = _was_followed(members.seen)
    return members if followed.all() else members.take(np.flatnonzero(followed))


def _stacked(first: Observations, second: Observations) -> Observations:
    """Each member numbers its own causes, so those of the second are numbered anew."""
    if second.cause is None:
        return first.followed_by(second)
    causes = tuple(dict.fromkeys([*first.causes, *second.causes]))
    codes = np.array([0, *(causes.index(cause) + 1 for cause in second.causes)])
    return replace(first, causes=causes).followed_by(replace(second, cause=codes[second.cause]))


def _members_of_clusters(frame: Frame, least_size: int = 1) -> Members:
    assert frame.cluster is not None
    sizes = np.bincount(frame.cluster)
    large = np.flatnonzero(sizes >= least_size)
    is_chosen = np.zeros(len(sizes), dtype=bool)
    is_chosen[large[chosen_clusters(len(large), int(sizes[large].sum()))]] = True
    rows = np.flatnonzero(is_chosen[frame.cluster])
    clusters = Clusters.of_ids(frame.cluster[rows], np.zeros(len(rows), dtype=np.intp))
    return Members(
        seen=frame.times[0].take(rows),
        covariates=covariates_of(frame.sides[0].take(rows).design),
        cluster=clusters.of_row,
        position=clusters.member,
        group=clusters.of_row,
        weights=frame.weights[rows],
    )
