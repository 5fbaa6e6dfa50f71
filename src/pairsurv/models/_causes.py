"""The argument ``cause`` of the calls on pairs."""

from dataclasses import replace

from pairsurv._errors import ArgumentError, listing, suggestion
from pairsurv._types import Bools
from pairsurv.formula._causes import cause_labels
from pairsurv.frames._frame import Frame
from pairsurv.observations._observations import Observations


def chosen_causes(frame: Frame, cause: object, either: bool = False) -> tuple[str, str]:
    """Each member's cause, which must be one of its own, or with ``either`` one of its partner's."""
    labels = cause_labels(cause)
    if len(labels) not in (1, 2):
        raise ArgumentError(f"cause must be one cause, or one for each member, as in (1, 2); got {cause!r}.")
    for name, response, times in zip((labels[0], labels[-1]), frame.responses, frame.times, strict=True):
        known = list(dict.fromkeys(x for member in (frame.times if either else [times]) for x in member.causes))
        if name not in known:
            found = f"its causes are {listing(known, 12)}" if known else "it has no events"
            raise ArgumentError(f"{response} has no cause {name!r}: {found}.{suggestion(name, known)}")
    return labels[0], labels[-1]


def has_cause(times: Observations, cause: str) -> Bools:
    assert times.cause is not None
    return times.cause == (times.causes.index(cause) + 1 if cause in times.causes else -1)


def of_one_cause(frame: Frame, cause: object) -> Frame:
    """The frame in which every other cause counts as censoring, as it does for a cause-specific hazard."""
    causes = chosen_causes(frame, cause)
    times = []
    for member, name in zip(frame.times, causes, strict=True):
        times.append(replace(member, event=has_cause(member, name), cause=None, causes=()))
    return replace(frame, times=tuple(times), source=replace(frame.source, events=causes))
