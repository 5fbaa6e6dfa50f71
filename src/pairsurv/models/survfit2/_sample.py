"""From a frame to what the model-free estimators take: groups of rows, and the kind of censoring."""

import numpy as np

from pairsurv._errors import DataError, listing
from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.models.survfit2._estimator._member import Member, contradicts_univariate
from pairsurv.numerics._dominance import sums_beyond
from pairsurv.observations._observations import Observations


def group_rows(frame: Frame) -> list[Ints]:
    """Each group's rows, by first time: the sweeps then read memory in order."""
    group = frame.sides[0].design.stratum
    order = np.argsort(frame.times[0].time)
    if not group.any():
        return [order]
    order = order[np.argsort(group[order], kind="stable")]
    return np.split(order, np.cumsum(np.bincount(group))[:-1])


def members(first: Observations, second: Observations, rows: Ints) -> tuple[Member, Member]:
    return Member.of(first.time[rows], first.event[rows]), Member.of(second.time[rows], second.event[rows])


def at_risk(frame: Frame, rows: Ints, t1: Floats, t2: Floats) -> Floats:
    """The weight of those of the rows whose two times reach each point."""
    ranks = [
        np.unique(np.concatenate([t, x.time[rows]]), return_inverse=True)[1]
        for t, x in zip((t1, t2), frame.times, strict=True)
    ]
    size = len(t1)
    return sums_beyond(
        (ranks[0][size:] + 1, ranks[1][size:] + 1), frame.weights[rows], (ranks[0][:size], ranks[1][:size])
    )


def is_univariate(first: Observations, second: Observations) -> bool:
    return not contradicts_univariate(first.time, first.event, second.time, second.event).any()


def require_univariate(frame: Frame, first: Observations, second: Observations, asker: str, advice: str) -> None:
    rows = contradicts_univariate(first.time, first.event, second.time, second.event)
    if rows.any():
        raise DataError(
            f"{asker} needs one censoring time for both members, but in {rows.sum():,} row(s) one of {first.name} "
            f"and {second.name} is censored before the other's time: {listing(frame.index[rows])}. {advice}"
        )
