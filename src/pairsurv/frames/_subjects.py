"""The subjects of a frame of one time, each of whom may have several rows under ``id=``."""

import numpy as np

from pairsurv._errors import DataError, listing
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._evaluate import Evaluator
from pairsurv.frames._frame import Frame
from pairsurv.frames._members import id_index, successive_rows
from pairsurv.tables._values import as_factor


def require_whole_subjects(frame: Frame) -> None:
    """Each subject must lie in one cluster, and have one weight if the weights count repeated subjects."""
    if frame.cluster is not None:
        _require_constant(frame, "cluster", frame.cluster, "An id must name one subject in the whole table.")
    if frame.weight_type == "counts":
        advice = 'A count repeats a whole subject. For weights that change with time, pass weight_type="sampling".'
        _require_constant(frame, "weight", frame.weights, advice)


def _require_constant(frame: Frame, name: str, values: Floats | Ints, advice: str) -> None:
    source = frame.source
    if frame.subject is None or source.subject is None:
        return
    changed = np.flatnonzero(differs_within(frame.subject, values))
    if len(changed):
        ids = as_factor(Evaluator(source.table(source.used[0])).column(source.subject))
        names = listing(id_index(ids, changed).unique())
        raise DataError(f"The {name} changes between the rows of the subject(s) {names}. {advice}")


def differs_within(subject: Ints, values: Floats | Ints) -> Bools:
    """For each row, whether its value differs from that of one chosen row of its subject."""
    chosen = np.zeros(subject.max() + 1, dtype=values.dtype)
    chosen[subject] = values
    return values != chosen[subject]


def shares_of_subjects(subject: Ints | None, group: Ints | None = None) -> Floats | float:
    """Each row's share of its subject, so that a sum over the rows of a ``group`` counts each subject once."""
    if subject is None:
        return 1.0
    if group is not None:
        subject = np.unique(subject + len(subject) * group, return_inverse=True)[1]
    return 1 / np.bincount(subject)[subject]


def subjects_by_group(frame: Frame) -> Floats:
    """The total weight of the subjects who are ever in each group."""
    group = frame.sides[0].design.stratum
    return np.bincount(group, frame.weights * shares_of_subjects(frame.subject, group)).astype(float)


def is_censored(frame: Frame) -> Bools:
    """The rows that end without an event, less those whose subject goes straight on in another row."""
    seen = frame.times[0]
    censored = ~seen.event
    if frame.subject is not None and seen.entry is not None:
        earlier, later = successive_rows(seen.entry, frame.subject)
        censored[earlier[seen.entry[later] == seen.time[earlier]]] = False
    return censored


def has_delayed_entry(frame: Frame) -> bool:
    """Whether the frame has entry times. Under ``id=``, the start of a subject's later row is none."""
    entry = frame.times[0].entry
    if frame.subject is None or entry is None:
        return any(seen.entry is not None for seen in frame.times)
    later = successive_rows(entry, frame.subject)[1]
    return bool(np.delete(entry, later).any())
