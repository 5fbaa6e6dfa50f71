"""What can go wrong with a curve when rows enter late, and ``start_time``, which mends one such thing."""

from dataclasses import replace

import numpy as np

from pairsurv._errors import ArgumentError, listing
from pairsurv._types import Ints
from pairsurv.frames._frame import Frame
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.models._subjects import risk_sets

# One subject's rows do not overlap in time. This share of subjects may have rows that do, by a slip in the table.
_MOST_OVERLAPPING = 0.1


def emptied(frame: Frame, advice: str, horizon: float = np.inf) -> list[str]:
    """A caution if a Kaplan-Meier curve falls to 0 before ``horizon``, although some of its rows have yet to enter."""
    if frame.times[0].entry is None:
        return []
    sets = risk_sets(frame)
    early = (KaplanMeier(sets, frame.weights).survival == 0) & (sets.times < horizon)
    early[sets.strata.bounds[1:] - 1] = False
    if not early.any():
        return []
    slot = int(np.argmax(early))
    encoder = frame.sides[0].encoder
    where = listing(np.array(encoder.strata)[np.unique(sets.stratum[early])]) if encoder.has_strata else "this sample"
    return [
        f"In {where}, the curve of {frame.times[0].name} falls to 0 before all rows have entered. All who were at risk "
        f"had had an event by {sets.times[slot]:g}, so those who enter later count for nothing. {advice}"
    ]


def rows_after_events(frame: Frame) -> list[str]:
    """A caution if the clusters look like subjects who are followed on after an event."""
    times = frame.times[0]
    if times.entry is None or frame.cluster is None or frame.subject is not None:
        return []
    order = np.lexsort((times.entry, frame.cluster))
    cluster = frame.cluster[order]
    entry = times.entry[order]
    # These arrays have an element for each row but the first, which compares it with the row before.
    same_cluster = cluster[1:] == cluster[:-1]
    pause = entry[1:] - times.time[order][:-1]
    after_event = same_cluster & times.event[order][:-1] & (pause >= 0)
    n_overlapping = len(np.unique(cluster[1:][same_cluster & (pause < 0)]))
    if not after_event.any() or n_overlapping > _MOST_OVERLAPPING * len(np.unique(cluster[1:][same_cluster])):
        return []
    # Relatives of different ages do not overlap either, but they neither continue each other nor start together.
    first_entries = entry[np.append(True, ~same_cluster)]
    if not (pause[after_event] == 0).any() and np.ptp(first_entries) > 0:
        return []
    rows = frame.index[order[1:][after_event]]
    return [
        f"{len(rows):,} row(s) start after an event in the same cluster: {listing(rows)}. Each counts as a new subject "
        "who has had no event. If a cluster is one subject, the result is not that of the time to the first event. For "
        "that, keep each subject's rows up to the first event only, and name the subjects with id=."
    ]


def from_start(frame: Frame, start: float) -> Frame:
    """The frame of the rows that last until ``start``. As in R, an event at that very time counts."""
    (times,) = frame.times
    (side,) = frame.sides
    if times.has_intervals:
        raise ArgumentError("start_time is for exact or right-censored times: an interval may lie on both sides of it.")
    rows = np.flatnonzero(times.time >= start)
    ended = np.bincount(side.design.stratum[rows], minlength=len(side.encoder.strata)) == 0
    if ended.any():
        where = f" in {listing(np.array(side.encoder.strata)[ended])}" if side.encoder.has_strata else ""
        raise ArgumentError(f"start_time = {start:g} is past the end of follow-up{where}.")
    source = frame.source
    used = np.arange(len(source.weights))[source.used[0]]
    table_weights = source.weights.copy()
    table_weights[np.delete(used, rows)] = 0
    note = f"The curves are for those who are free of the event just before {start:g}, which leaves out "
    note += f"{len(frame) - len(rows):,} row(s)."
    return replace(
        frame,
        times=(times.take(rows),),
        sides=(side.take(rows),),
        weights=frame.weights[rows],
        cluster=_renumbered(frame.cluster, rows),
        subject=_renumbered(frame.subject, rows),
        index=frame.index[rows],
        notes=(*frame.notes, note),
        source=replace(source, weights=table_weights, used=(used[rows],)),
    )


def _renumbered(codes: Ints | None, rows: Ints) -> Ints | None:
    return None if codes is None else np.unique(codes[rows], return_inverse=True)[1]
