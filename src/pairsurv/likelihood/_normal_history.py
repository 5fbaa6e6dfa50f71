"""A member's survival under the normal copula, given the times of r relatives."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pairsurv._types import Bools, Floats
from pairsurv.numerics._normal_orthant import orthant


class GivenHistory(NamedTuple):
    """The survival, and the derivatives of its logarithm."""

    survival: float
    in_hazards: Floats  # (r + 2,): the relatives', and then the member's two
    in_correlations: Floats  # (r + 1, r + 1): in each correlation, which stands on both sides of the diagonal


def given_history(hazards: Floats, event: Bools, correlation: Floats, with_derivatives: bool) -> GivenHistory:
    """``hazards`` (r + 2,) are cumulative: the relatives' at their times, then the member's at the time asked for, and
    last the member's at a time that it is known to have outlasted. The relatives' are positive and finite.
    ``correlation`` (r + 1, r + 1) has the member last.

    The chances of surviving and of not surviving are integrated apart, so that the smaller keeps its accuracy.
    """
    size = len(event)
    until, since = hazards[size:]
    if until == since or until == np.inf:
        return GivenHistory(float(until == since), np.zeros(size + 2), np.zeros(correlation.shape))
    scores = special.ndtri_exp(-hazards)

    def chance(place: int, sign: float) -> tuple[float, Floats, Floats]:
        """That of the relatives' times and of the member's outlasting a time, or with a negative sign of failing by it.

        Its derivatives are in all the scores, and in the correlations.
        """
        used = np.append(np.arange(size), place)
        signs = np.append(np.ones(size), sign)
        flips = np.outer(signs, signs)
        found = orthant(scores[used] * signs, correlation * flips, np.append(event, False), with_derivatives)
        in_scores = np.zeros(size + 2)
        in_scores[used] = found.in_limits * signs
        return found.value, in_scores, found.in_correlations * flips

    survives = chance(size, 1.0)
    fails = chance(size, -1.0)
    if since > 0:
        earlier = chance(size + 1, -1.0)
        fails = (max(fails[0] - earlier[0], 0.0), fails[1] - earlier[1], fails[2] - earlier[2])
    total = np.float64(survives[0] + fails[0])
    odds = np.divide(fails[0], survives[0])
    in_scores = (odds * survives[1] - fails[1]) / total
    in_correlations = (odds * survives[2] - fails[2]) / total
    score_slopes = np.where(hazards > 0, -np.sqrt(2 * np.pi) * np.exp(scores**2 / 2 - hazards), 0.0)
    return GivenHistory(float(survives[0] / total), in_scores * score_slopes, in_correlations)
