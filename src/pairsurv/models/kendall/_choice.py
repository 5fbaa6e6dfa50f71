"""Which scheme of censoring gives the weights.

Dependence between the two censoring times is sought by three log-rank tests at the 0.5% level: within the groups, over
all the groups together, and within thirds of each member's censoring times. A shared censoring time with one mistyped
row therefore leads to the general scheme, and still gives the right answer.
"""

import numpy as np
from scipy import special

from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.models.kendall._estimator._pairs import Couples
from pairsurv.models.survfit2._sample import is_univariate
from pairsurv.observations._observations import Observations
from pairsurv.sampling._frame import SampledFrame

_LEVEL = 0.005  # of each test
_FEWEST_EXPECTED = 2.0


def choose_scheme(
    frame: Frame, first: Observations, second: Observations, groups: list[tuple[Couples, Ints, Floats]]
) -> str:
    """Return the simplest scheme that the data allow.

    ``groups`` are the couples, rows and copies of each tau of these times.
    """
    if not isinstance(frame, SampledFrame) and is_univariate(first, second):
        return "univariate"
    if first.event.all() or second.event.all():
        return "independent"
    scores, variances = np.stack([_log_rank(frame, *group) for group in groups], axis=1)
    # A dependence may have one sign in each group, or one in all groups, or change its sign with time.
    overall = _p_value(scores.sum(axis=(1, 2)), variances.sum(axis=(1, 2)), 0.0)
    pooled = _p_value(scores.sum(keepdims=True), variances.sum(keepdims=True), 0.0)
    return "general" if min(overall, pooled, _p_value(scores, variances, _FEWEST_EXPECTED)) < _LEVEL else "independent"


def _log_rank(frame: Frame, couples: Couples, rows: Ints, copies: Floats) -> Floats:
    """Return the scores of independence in each third of both members' censorings, and their variances (2, 3, 3)."""
    weights = frame.weights[rows]
    residuals = []
    variances = []
    for member in couples.members:
        sets = member.risk_sets(censoring=True)
        curve = KaplanMeier(sets, weights)
        passed = np.cumsum(curve.events) - curve.events / 2
        third = np.minimum(3 * passed // (curve.events.sum() or 1.0), 2) == np.arange(3)[:, None]
        jumps = third * curve.hazard_jumps
        residuals.append(third.take(sets.exit, axis=1) * sets.event - sets.while_at_risk(jumps))
        variances.append(sets.while_at_risk(jumps * (1 - jumps)))
    squares = weights**2 / copies
    design_effect = 1.0
    if frame.cluster is not None:
        products = weights * residuals[0].sum(axis=0) * residuals[1].sum(axis=0)
        if products.any():
            design_effect = max(
                np.square(np.bincount(frame.cluster[rows], products)).sum() / (products**2 / copies).sum(), 1.0
            )
    unit = design_effect * squares.sum() / weights.sum()  # so that a variance is about a number of pairs
    scores = residuals[0] * weights @ residuals[1].T
    spread = variances[0] * squares @ variances[1].T
    return np.array([scores / unit, design_effect * spread / unit**2])


def _p_value(scores: Floats, variances: Floats, least: float) -> float:
    used = variances > least
    return float(special.chdtrc(used.sum(), np.sum(scores[used] ** 2 / variances[used]))) if used.any() else 1.0
