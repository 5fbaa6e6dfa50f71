"""Whether the edge of Clayton's support has set a negative estimate. The pairs far from the edge then disagree."""

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.families._clayton import Clayton
from pairsurv.inference._units import Units
from pairsurv.numerics._threads import in_parallel

EDGE = (
    "Below independence, Clayton's model allows no pair beyond a curve in the two times. The few pairs nearest that "
    "edge have set this estimate, and its standard error is too small: the others show a more negative dependence."
)
# The edge is where u^-alpha + v^-alpha - 1 is 0, and that is 1 at the origin.
_NEAR = 0.6
_AWAY = 0.4
_LONGEST_HAZARD = 1.0
_CLEAR = 2.2


def held_by_the_edge(hazards: Floats, events: Bools, alpha: Floats | float, rows: Ints, units: Units) -> bool:
    """``hazards`` and ``events`` (2, m) are those of the sample's ``rows``, whose ``alpha`` is negative."""
    if np.exp(alpha * hazards).sum(axis=0).min() - 1 > _NEAR:
        return False

    def censored_at(limit: Floats | float) -> Floats:
        a, b = np.minimum(hazards, limit)
        first, second = events & (hazards < limit)
        score = np.zeros(len(units.weights))
        score[rows] = Clayton().log_likelihood(a, b, first, second, alpha, "parameter").d("parameter")
        return score

    away = np.minimum(np.log((1 + _AWAY) / 2) / alpha, _LONGEST_HAZARD)
    scores = np.array(list(in_parallel(censored_at, [np.inf, away])))
    # The score of the pairs censored early is part of the whole score, which is 0. That takes from its variance.
    whole, early = units.variances(scores)
    return bool(scores[1] @ units.weights < -_CLEAR * np.sqrt(early * max(1 - early / (whole or np.inf), 0.3)))
