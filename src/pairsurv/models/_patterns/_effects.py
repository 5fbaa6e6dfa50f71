"""Whether a term changes the members' hazard, beyond their covariates and strata."""

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.models._patterns._members import CLEAR, Members

# With less of its variance left, a term is as good as among the covariates.
_UNEXPLAINED = 0.2


def clear_effect(members: Members, term: Floats) -> int:
    """The sign of a clear effect of the term on the hazard, or 0.

    Covariates are fitted only if there is one without them.
    """
    deviate = _association(members.unadjusted(), term)
    if abs(deviate) > CLEAR and members.has_covariates:
        deviate = _association(members, term)
    return int(np.sign(deviate)) if abs(deviate) > CLEAR else 0


def hazard_ratio(members: Members, marked: Bools) -> float:
    """Estimate the hazard ratio of the marked members against the others, from observed and expected events."""
    observed = np.bincount(marked, members.weights * members.seen.event, minlength=2)
    expected = np.bincount(marked, members.weights * _expected_events(members), minlength=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(observed[1] * expected[0] / (observed[0] * expected[1]))


def _association(members: Members, term: Floats) -> float:
    """The robust score test of adding the term to a Cox model, as a normal deviate."""
    expected = _expected_events(members)
    weights = members.weights * expected
    left = unexplained(term, members.covariates.matrix, members.covariates.stratum, weights)
    if weights @ left**2 <= _UNEXPLAINED * weights.sum() * term.var():
        return 0.0
    return members.deviate(members.weights * left * (members.seen.event - expected))


def _expected_events(members: Members) -> Floats:
    """Each member's cumulative hazard while it was at risk, by Breslow's estimate."""
    event = members.seen.event
    sets = members.risk_sets(event)
    risk = np.exp(members.scores(event))
    n_events = sets.leaving(members.weights * event)
    at_risk = sets.at_risk(members.weights * risk)
    jumps = np.divide(n_events, at_risk, out=np.zeros(len(sets)), where=(n_events > 0) & (at_risk > 0))
    return risk * np.maximum(sets.while_at_risk(jumps), 0.0)


def unexplained(values: Floats, covariates: Floats, stratum: Ints, weights: Floats) -> Floats:
    """The residuals of a weighted regression of the values (N,) on the covariates (p, N) and the strata."""
    total = np.maximum(np.bincount(stratum, weights), np.finfo(float).tiny)
    centred = np.array([x - (np.bincount(stratum, weights * x) / total)[stratum] for x in (values, *covariates)])
    terms = centred[1:][np.ptp(centred[1:], axis=1) > 0]
    if not len(terms):
        return centred[0]
    terms /= np.abs(terms).max(axis=1, keepdims=True)
    weighted = terms * weights
    slopes = np.linalg.lstsq(weighted @ terms.T, weighted @ centred[0], rcond=1e-10)[0]
    return centred[0] - slopes @ terms
