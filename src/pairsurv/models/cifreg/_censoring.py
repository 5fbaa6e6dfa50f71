"""Which rows share a curve of censoring, and whether that is safe."""

import numpy as np
from scipy import special

from pairsurv._errors import listing
from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.inference._hypotheses import score_statistic
from pairsurv.inference._units import Units
from pairsurv.margins._risk_scores import without_tails
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.margins._subdistribution import SubdistributionData, quotient
from pairsurv.models.cifreg._estimator import FineGray
from pairsurv.numerics._linalg import independent_columns, weighted_gram

# In smaller groups a curve of censoring is too rough, and it biases the coefficients.
SMALLEST_GROUP = 20
_LEVEL = 0.01
_BANDS = 5
# A bias of this many standard errors takes a 95% interval's coverage to 94%.
_HARMFUL_SHIFT = 0.3


def are_large(group: Ints, copies: Floats) -> bool:
    """Whether nearly all subjects are in groups that can have a curve of their own."""
    sizes = np.bincount(group, copies)
    return bool(sizes[sizes < SMALLEST_GROUP].sum() <= 0.1 * sizes.sum())


def crossed(first: Ints, second: Ints) -> Ints:
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def dependent_censoring(frame: Frame, fit: FineGray, group: Ints, copies: Floats, se: Floats) -> list[str]:
    """A warning, if censoring depends on the model's terms within the groups, and that moves a coefficient."""
    (times,) = frame.times
    design = frame.sides[0].design
    if times.event.all() or not len(fit.data.lingering) or not fit.estimable.any():
        return []
    finer = crossed(group, design.stratum) if are_large(design.stratum, copies) else group
    suspects = ["the strata"] if finer.max() > group.max() else []
    matrix = without_tails(fit.covariates.matrix, frame.weights)
    slopes, z = _censoring_slopes(fit.data.censoring, matrix, Units.of(frame))
    if slopes.any():
        suspects.append(listing(np.array(design.names)[np.abs(z) >= min(np.abs(z).max(), 2.5)]))
        finer = crossed(finer, _bands(slopes @ matrix, frame.weights))
    if not suspects:
        return []
    shift = fit.shift_under(SubdistributionData(times.time, times.event, fit.data.sets.event, design.stratum, finer))
    size = np.nan_to_num(np.abs(quotient(shift, se)))
    worst = int(np.argmax(size))
    if size[worst] < _HARMFUL_SHIFT:
        return []
    return [
        f"Censoring depends on {' and '.join(suspects)}, and the weights do not allow for that. It biases the "
        f"coefficient of {design.names[worst]!r} by about {-shift[worst]:.2g}, or {size[worst]:.1f} standard errors. "
        'Name groups that are censored alike, as in censoring="country + cut(birth_year, 5)".'
    ]


def _censoring_slopes(sets: RiskSets, matrix: Floats, units: Units) -> tuple[Floats, Floats]:
    """One Newton step from 0 in a Cox model of the censoring, and each covariate's own z. The step is 0 unless the
    robust score test rejects."""
    weights = units.weights
    at_risk = sets.at_risk(weights)
    events = sets.leaving(weights * sets.event)
    hazard = quotient(events, at_risk)
    mean = quotient(sets.at_risk(matrix * weights), at_risk)
    exposure = sets.while_at_risk(hazard)
    residuals = (matrix - mean[:, sets.exit]) * sets.event - matrix * exposure + sets.while_at_risk(mean * hazard)
    information = weighted_gram(matrix, weights * exposure) - weighted_gram(mean, events)
    score = residuals @ weights
    covariance = units.covariance(residuals)
    keep = independent_columns(information, np.square(matrix) @ (weights * exposure))
    slopes = np.zeros(len(matrix))
    kept = np.ix_(keep, keep)
    if special.chdtrc(keep.sum(), score_statistic(score[keep], covariance[kept])) < _LEVEL:
        slopes[keep] = np.linalg.solve(information[kept], score[keep])
    return slopes, quotient(score * keep, np.sqrt(np.diag(covariance)))


def _bands(score: Floats, weights: Floats) -> Ints:
    """Groups of similar score. A value that many rows share has a group of its own."""
    cuts = np.unique(np.quantile(score, np.arange(1, _BANDS) / _BANDS, weights=weights, method="inverted_cdf"))
    above = np.searchsorted(cuts, score, side="left")
    at_cut = np.searchsorted(cuts, score, side="right") > above
    is_common = np.bincount(above, weights * at_cut)[above] > weights.sum() / _BANDS**2
    return 2 * above + (at_cut & is_common)
