"""From a frame to the estimator of each group."""

from dataclasses import dataclass

import numpy as np

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.inference._units import Units
from pairsurv.margins._pair_states import PairHistories
from pairsurv.models._causes import has_cause
from pairsurv.models._shared_entry import shared_entry
from pairsurv.models.cuminc2._entered import EnteredGroup
from pairsurv.models.cuminc2._estimator import IncidenceSample
from pairsurv.models.cuminc2._given import GivenGroup, default_bandwidth
from pairsurv.models.cuminc2._predictions import GroupOfPairs, IncidenceGroup

_OTHER_CAUSE = 3


@dataclass(frozen=True)
class Settings:
    """The causes, the margins and the scheme of censoring that the call's arguments led to."""

    causes: tuple[str, str]
    common: bool
    scheme: str
    chosen: bool  # whether the data chose the scheme
    late: bool  # whether the pairs enter late, or the analysis starts late
    start: float | None


def entries(frame: Frame, settings: Settings) -> Floats:
    assert frame.present is not None
    return shared_entry(frame, frame.present[0] & frame.present[1], settings.start)


def _sample(frame: Frame, rows: Ints, settings: Settings) -> IncidenceSample:
    assert frame.present is not None
    members = [times.take(rows) for times in frame.times]
    time = np.array([x.time for x in members])
    event = np.array([x.event for x in members])
    wanted = np.array([[has_cause(x, cause) for x in members] for cause in settings.causes])
    return IncidenceSample(time, event, wanted, frame.present[:, rows], settings.common)


def _copies(frame: Frame, rows: Ints) -> Floats:
    return frame.weights[rows] if frame.weights_are_counts else np.ones(len(rows))


def group_from_zero(frame: Frame, rows: Ints, settings: Settings, units: Units) -> IncidenceGroup:
    sample = _sample(frame, rows, settings)
    joint = sample.joint(settings.scheme, _copies(frame, rows))
    first = sample.margin(0)
    second = first if settings.common and len(set(settings.causes)) == 1 else sample.margin(1)
    return IncidenceGroup(rows, sample.present[0] & sample.present[1], _frontier(sample), units, (joint, first, second))


def entered_group(frame: Frame, rows: Ints, settings: Settings, units: Units, entry: Floats) -> EnteredGroup:
    """``entry`` has an element for each of ``rows``."""
    sample = _sample(frame, rows, settings)
    cause = np.select([sample.wanted[0], sample.wanted[1], sample.event], [1, 2, _OTHER_CAUSE], 0)
    role = np.zeros_like(cause)
    if not settings.common:
        role[1] = 1
    histories = PairHistories.of(sample.time, cause, entry, np.zeros_like(rows), role, _copies(frame, rows))
    if not histories.enters.any():
        raise ArgumentError(f"start_time = {settings.start:g} is past the end of some group's follow-up.")
    classes = (1, len(set(settings.causes)))
    return EnteredGroup(rows, histories.enters, _frontier(sample), units, histories, classes, settings.common)


def given_group(
    frame: Frame, group: GroupOfPairs, settings: Settings, type: str, bandwidth: float | None
) -> GivenGroup:
    sample = _sample(frame, group.rows, settings)
    if type == "given_event" and bandwidth is None:
        bandwidth = default_bandwidth(sample, _copies(frame, group.rows))
    entry = entries(frame, settings)[group.rows]
    return GivenGroup(group.rows, group.complete, group.frontier, group.units, sample, entry, bandwidth)


def _frontier(sample: IncidenceSample) -> Floats:
    """Return the times (2, m) of the complete pairs that no other outlasts in both members, by rising first time."""
    complete = sample.present.all(axis=0)
    if sample.event[:, complete].all():
        return np.full((2, 1), np.inf)
    time = sample.time[:, complete]
    time = np.hstack([time, time[::-1]]) if sample.common else time
    time = time[:, time.max(axis=0) >= time.min(axis=0).max()]
    time = time[:, np.argsort(time[0])]
    return time[:, time[1] >= np.maximum.accumulate(time[1, ::-1])[::-1]]
