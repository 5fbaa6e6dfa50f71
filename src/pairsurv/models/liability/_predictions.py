"""The risk, the concordances and the recurrence risk ratio at given covariates."""

import numpy as np
from scipy import special

from pairsurv._types import Floats, Ints
from pairsurv.formula._design import Design
from pairsurv.inference._intervals import LOG, SURVIVAL_SCALES, critical_value
from pairsurv.models.liability._fitted import Fitted
from pairsurv.models.liability._likelihood import log_chance

TYPES = ("risk", "joint", "casewise", "relative_risk")
# The powers of the two members' risks by which each type divides the joint chance.
_DIVISORS = {"joint": (0, 0), "casewise": (1, 0), "relative_risk": (1, 1)}
_LOGIT = SURVIVAL_SCALES["logit"]
_HIGHEST = 1 - 1e-9


def _probits(fitted: Fitted, members: tuple[Design, Design]) -> tuple[Floats, Floats]:
    """The members' probits (2, n), and their terms (2, q, n)."""
    terms = np.array([fitted.relations.probit_terms(design)[1] for design in members])
    offsets = np.array([design.offset for design in members])
    return fitted.reported[: terms.shape[1]] @ terms + offsets, terms


def risk(fitted: Fitted, members: tuple[Design, Design], level: float) -> Floats:
    """The second member's risk, with its standard error and its limits, as (4, n)."""
    probits, terms = _probits(fitted, members)
    q = terms.shape[1]
    se = np.sqrt(np.einsum("in,ij,jn->n", terms[1], fitted.variance.covariance[:q, :q], terms[1]))
    margin = critical_value(level, fitted.variance.least_df) * se
    density = np.exp(-(probits[1] ** 2) / 2) / np.sqrt(2 * np.pi)
    limits = special.ndtr([probits[1] - margin, probits[1] + margin])
    return np.array([special.ndtr(probits[1]), density * se, *limits])


def _log_measure(type: str, probits: Floats, correlation: float) -> tuple[Floats, Floats]:
    """Its logarithm (n,), and the derivatives of that (3, n) in the two probits and the correlation."""
    value, slopes = log_chance(probits[0], probits[1], np.full(probits.shape[1], min(correlation, _HIGHEST)))
    powers = np.array(_DIVISORS[type])[:, None]
    log_risks = special.log_ndtr(probits)
    slopes[:2] -= powers * np.exp(-(probits**2) / 2 - log_risks) / np.sqrt(2 * np.pi)
    return value - (powers * log_risks).sum(axis=0), slopes


def of_pairs(fitted: Fitted, members: tuple[Design, Design], relation: int, type: str, level: float) -> Floats:
    """A measure for pairs of one relation, with its standard error and its limits, as (4, n)."""
    strata: Ints = members[0].stratum
    columns = np.empty((4, len(strata)))
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        own = (members[0].take(rows), members[1].take(rows))
        columns[:, rows] = _in_stratum(fitted, own, int(stratum), relation, type, level)
    return columns


def _in_stratum(
    fitted: Fitted, members: tuple[Design, Design], stratum: int, relation: int, type: str, level: float
) -> Floats:
    """The limits are the measure at those of the correlation, widened by what else is uncertain in the probits.

    So they hold at a bound and with few concordant pairs, where the delta method does not.
    """
    probits, terms = _probits(fitted, members)
    q = terms.shape[1]
    correlation, spread, *limits = fitted.correlation(stratum, relation, level)
    covariance = fitted.variance.covariance
    of_probits = covariance[:q, :q]
    regression = np.zeros(q)
    if spread > 0:
        regression = covariance[:q, q:] @ fitted.loadings(stratum, relation) / spread**2
        of_probits = of_probits - np.outer(regression, regression) * spread**2
    drift = regression @ terms
    scale = LOG if type == "relative_risk" else _LOGIT

    def evaluate(at: float) -> tuple[Floats, Floats, Floats]:
        """The measure, its slope in the correlation, and its standard error at a known correlation."""
        logarithm, slopes = _log_measure(type, probits + drift * (at - correlation), at)
        value = np.exp(logarithm)
        gradient = slopes[0] * terms[0] + slopes[1] * terms[1]
        rest = np.sqrt(np.abs(np.einsum("in,ij,jn->n", gradient, of_probits, gradient)))
        return value, value * (slopes[2] + (slopes[:2] * drift).sum(axis=0)), value * rest

    estimate, slope, rest = evaluate(correlation)
    se = np.hypot(slope * spread, rest)
    if np.isnan(limits).any():
        return np.array([estimate, se, np.full_like(se, np.nan), np.full_like(se, np.nan)])
    critical = critical_value(level, fitted.variance.least_df)
    ends = []
    for sign, limit in zip((-1, 1), limits, strict=True):
        value, _, rest = evaluate(limit)
        with np.errstate(all="ignore"):
            distance = np.abs(scale.forward(value) - scale.forward(estimate))
            widening = np.hypot(distance, critical * rest * scale.slope(value)) - distance
            ends.append(scale.backward(scale.forward(value) + sign * np.nan_to_num(widening)))
    return np.array([estimate, se, np.minimum(ends[0], estimate), np.maximum(ends[1], estimate)])
