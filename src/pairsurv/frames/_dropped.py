"""What is known of the pairs that were dropped for missing values."""

import numpy as np

from pairsurv._types import Bools
from pairsurv.formula._causes import Causes
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._times import read_outcomes
from pairsurv.frames._frame import Frame


def dropped_statuses(frame: Frame, member: int) -> Bools:
    """This member's status in the pairs that were dropped for want of its partner.

    They are read again only if they could show that the partner is absent whenever this member is censored.
    """
    source = frame.source
    n_censored = len(frame) - np.count_nonzero(frame.times[member].event)
    if len(source.outcomes) != 2 or frame.present is not None or frame.n_missing <= n_censored:
        return np.zeros(0, dtype=bool)
    evaluator = Evaluator(source.table(source.inside))
    outcomes = source.outcomes if source.pairs is None else source.outcomes[:1]
    causes: Causes = "always" if source.competing else "never"
    readings = read_outcomes(outcomes, evaluator, Evaluator(source.table(slice(None))), [], [], causes)
    known = [~np.logical_or.reduce(list(reading.gaps.values())) for reading in readings]
    unused = source.weights > 0
    for rows in source.used:
        unused[rows] = False
    if source.pairs is None:
        return readings[member].raw.event[unused[source.inside] & known[member] & ~known[1 - member]]
    return readings[0].raw.event[unused[source.inside] & known[0]]
