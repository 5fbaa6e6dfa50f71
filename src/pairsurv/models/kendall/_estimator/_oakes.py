"""The null distribution of Oakes's score when double events are few.

The score is the sum over pairs of event times of R C - A B, with R at risk, A and B failing in each member, and C in
both. Given R, A and B, a cell's C is hypergeometric, so its moments do not depend on how many double events came.
"""

import numpy as np
from scipy import special

from pairsurv._types import Floats
from pairsurv.models.kendall._estimator._pairs import Couples
from pairsurv.numerics._bins import bin_events
from pairsurv.numerics._segments import from_here_on, table_totals

_BINS = 256


def null_moments(couples: Couples, weights: Floats, copies: Floats) -> tuple[float, float]:
    """The variance and the third moment, for independent rows."""
    places = []
    shrinkage = 1.0
    for member in couples.members:
        time = bin_events(member.time, member.event, None, copies, _BINS, np.empty(0))[0]
        places.append(np.searchsorted(np.unique(time[member.event]), time, side="right"))
        # The cells' skewness cancels between cells as events become common. This much of a Gehan score's is left.
        share = max(float(np.average(member.event, weights=weights)), 1e-6)
        shrinkage *= 4 * share * (1 - share) ** 3 / (1 - (1 - share) ** 4)
    u, v = places
    first = couples.members[0].event
    second = couples.members[1].event
    shape = (u.max() + 1, v.max() + 1)
    squares = weights**2 / copies
    at_risk = from_here_on(table_totals(u, v, weights, shape))
    a = from_here_on(table_totals(u, v, weights * first, shape), 1)
    a2 = from_here_on(table_totals(u, v, squares * first, shape), 1)
    b = from_here_on(table_totals(u, v, weights * second, shape), 0)
    b2 = from_here_on(table_totals(u, v, squares * second, shape), 0)
    live = (a * b > 0) & (np.maximum(a, b) < at_risk * (1 - 1e-12))
    at_risk, a, a2, b, b2 = (x[live] for x in (at_risk, a, a2, b, b2))
    each = np.sqrt(a2 * b2 / (a * b))  # the weight that a double event would have
    variances = each * a * b * (at_risk - a) * (at_risk - b) / (at_risk - each)
    return float(variances.sum()), shrinkage * float(variances @ (each * (at_risk - 2 * a) * (1 - 2 * b / at_risk)))


def normal_deviate(z: float, skewness: float) -> float:
    """The normal z that has the two-sided p-value of ``z`` under a gamma distribution of this skewness."""
    if skewness < 1e-3:
        return z
    shape = 4 / skewness**2
    distance = abs(z) * np.sqrt(shape)
    p = special.gammaincc(shape, shape + distance) + special.gammainc(shape, max(shape - distance, 0.0))
    return float(np.sign(z) * -special.ndtri(np.clip(p, 1e-300, 1.0) / 2))
