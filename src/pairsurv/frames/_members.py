"""In a table of members: which rows are one member's follow-up, and which members form a cluster."""

import numpy as np
import pandas as pd

from pairsurv._errors import DataError, listing
from pairsurv._types import Bools, Floats, Ints
from pairsurv.observations._clusters import Clusters, Switches
from pairsurv.observations._observations import Observations
from pairsurv.tables._values import Factor

WEIGHTS_ADVICE = 'If each member was sampled with a chance of its own, pass weight_type="members".'


def id_index(ids: Factor, rows: Ints) -> pd.Index:
    """The labels of these rows, as whole numbers if they are such."""
    index = pd.Index(ids.levels[ids.codes[rows]]).infer_objects()
    if index.dtype.kind == "f" and (index == np.round(index)).all() and np.abs(index).max() < 2**53:
        return index.astype(np.int64)
    return index


def require_equal(what: object, values: Floats | Ints, rows: Ints, index: pd.Index, advice: str = "") -> None:
    """``values`` (p, rows) must agree between each two ``rows`` (2, m), which ``index`` (m,) names."""
    differ = (values[:, rows[0]] != values[:, rows[1]]).any(axis=0)
    if differ.any():
        names = listing(index[differ].unique())
        raise DataError(
            f"{what} belongs to a pair or cluster, but differs between the rows of {names}. {advice}".strip()
        )


def require_shared(what: object, values: Floats | Ints, clusters: Clusters, index: pd.Index, advice: str = "") -> None:
    """``values`` (p, rows) must agree within each cluster. ``index`` names the clusters."""
    leader = clusters.leading.rows[0][clusters.of_row]
    if not np.array_equal(values.take(leader, axis=1), values):
        require_equal(what, values, np.array([leader, np.arange(len(leader))]), index[clusters.of_row], advice)


def successive_rows(entry: Floats | None, subject: Ints) -> tuple[Ints, Ints]:
    """Each row that its subject's follow-up goes on from, and the row that comes next. They are in order of time."""
    order = np.argsort(subject, kind="stable") if entry is None else np.lexsort((entry, subject))
    goes_on = subject[order[1:]] == subject[order[:-1]]
    return order[:-1][goes_on], order[1:][goes_on]


def check_subjects(seen: Observations, subjects: Factor) -> None:
    """One subject's rows may not overlap in time, nor follow its event."""
    earlier, later = successive_rows(seen.entry, subjects.codes)
    start = np.zeros(len(later)) if seen.entry is None else seen.entry[later]
    overlaps = start < seen.time[earlier] if seen.entry is not None else np.ones(len(later), dtype=bool)
    if overlaps.any():
        raise DataError(
            f"The rows of the subject(s) {listing(id_index(subjects, later[overlaps]).unique())} overlap in time. "
            "With id=, a subject has one row for each stretch of follow-up, written as Surv(start, stop, status). For "
            "rows that are different members, such as two eyes, use cluster(). Members who are numbered within "
            "their clusters need an id that differs between clusters too."
        )
    after_event = seen.event[earlier]
    if after_event.any():
        raise DataError(
            f"The subject(s) {listing(id_index(subjects, later[after_event]).unique())} have a row after their event. "
            "Keep each subject's rows up to the first event. For events that recur, use cluster= in place of id=."
        )


def switches_of(seen: Observations, subjects: Factor) -> Switches | None:
    """The times at which members go on in another row; None if each has one row. A gap between rows is an error."""
    earlier, later = successive_rows(seen.entry, subjects.codes)
    if not len(earlier):
        return None
    assert seen.entry is not None
    is_gap = seen.entry[later] > seen.time[earlier]
    if is_gap.any():
        raise DataError(
            f"The follow-up of the subject(s) {listing(id_index(subjects, later[is_gap]).unique())} has a gap, or "
            "a row with a missing value. A copula needs each member's hazard over all its follow-up. Fill the gap "
            "with a row, or keep only the rows before it."
        )
    n_rows = len(subjects.codes)
    last_of_subject = np.empty(subjects.codes.max() + 1, dtype=np.intp)
    first_of_subject = np.empty_like(last_of_subject)
    is_last = np.bincount(earlier, minlength=n_rows) == 0
    is_first = np.bincount(later, minlength=n_rows) == 0
    last_of_subject[subjects.codes[is_last]] = np.flatnonzero(is_last)
    first_of_subject[subjects.codes[is_first]] = np.flatnonzero(is_first)
    last = last_of_subject[subjects.codes[earlier]]
    return Switches(seen.time[earlier], earlier, later, last, first_of_subject[subjects.codes])


def lone_entrants(seen: Observations, clusters: Factor, subjects: Factor | None, usable: Bools) -> Bools:
    """Under delayed entry, the ``usable`` rows of the members who are alone in their cluster.

    Their relatives may have died before the entry. Such a member is frailer than its own margin says.
    """
    alone = np.zeros(len(usable), dtype=bool)
    if seen.entry is None:
        return alone
    entry = seen.entry[usable]
    is_first = np.ones(len(entry), dtype=bool)
    if subjects is not None:
        is_first[successive_rows(entry, subjects.codes[usable])[1]] = False
    if entry[is_first].any():
        cluster = clusters.codes[usable]
        alone[usable] = np.bincount(cluster, is_first)[cluster] == 1
    if alone[usable].all():
        raise DataError("No cluster has two complete rows, so there is no pair.")
    return alone
