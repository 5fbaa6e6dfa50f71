"""Whether the midpoints of a two-stage fit have moved its estimate. A density that peaks in a corner feels them."""

import numpy as np

from pairsurv.models.survcopula._method import Method
from pairsurv.models.survcopula._scales import Reported
from pairsurv.solvers._whole_jumps import on_whole_jumps

_HARMLESS = 0.5  # standard errors


def moved_by_ties(method: Method) -> list[str]:
    estimate = method.estimate
    if estimate.no_maximum or not _mostly_tied(method):
        return []
    exact = on_whole_jumps(estimate, method.errors.units.are_counts, roughly=True)
    if exact is estimate or exact.no_maximum:
        return []
    reported = Reported(estimate)
    se = np.sqrt(method.errors.variances(estimate.gradient(reported.slopes)))
    shift = np.nan_to_num(np.abs(Reported(exact).values - reported.values) / np.where(se > 0, se, np.nan)).max()
    text = (
        "Many times are tied, and a two-stage fit puts each event at the midpoint of its jump. With this family that "
        f'moves an estimate by {shift:.1f} standard errors. Use method="spmle", which treats ties exactly.'
    )
    return [text] if shift > _HARMLESS else []


def _mostly_tied(method: Method) -> bool:
    for frame in method.sample.study.margins:
        (times,) = frame.times
        n_events = frame.weights @ times.event if method.errors.units.are_counts else times.event.sum()
        if 2 * len(np.unique(times.time[times.event])) < n_events:
            return True
    return False
