"""Harrell's concordance and its influence, in O(n log n)."""

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats, Ints
from pairsurv.margins._margin import Covariates
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.numerics._dominance import Sweep
from pairsurv.numerics._ordering import stable_order
from pairsurv.numerics._segments import totals

# Linear predictors this close differ by rounding alone.
_TIED = 1e-12


def risk_ranks(coefficients: Floats, covariates: Covariates) -> Ints:
    """The ranks of the linear predictors, from 0 and without gaps."""
    linear = covariates.offset.copy()
    # Column by column, since a matrix product can round two equal rows differently.
    for slope, column in zip(np.nan_to_num(coefficients), covariates.matrix, strict=True):
        linear += slope * (column - column[0])
    order = np.argsort(linear)
    ranks = np.zeros(len(linear), dtype=np.intp)
    ranks[order[1:]] = np.cumsum(np.diff(linear[order]) > _TIED)
    return ranks


def concordance(sets: RiskSets, stratum: Ints, ranks: Ints, weights: Floats) -> tuple[float, Floats]:
    """The estimate and its (n,) influence. An event is compared with each row of its risk set that outlasts it."""
    size = len(weights)
    row = np.arange(size)
    key = 2 * sets.exit + ~sets.event
    sign = np.ones(size)
    if sets.entry is not None:
        # An entry is a censored copy of its row, of negative weight, which cancels the row at all earlier times.
        row = np.tile(row, 2)
        key = np.concatenate([key, 2 * sets.entry + 1])
        sign = np.concatenate([sign, -sign])
    order = stable_order(key)
    row = row[order]
    key = key[order]
    sign = sign[order]
    weight = weights[row] * sign
    event = key % 2 == 0
    ranks = ranks[row]
    stratum = stratum[row]
    failing = weight * event
    sweep = Sweep(key, np.arange(len(key)))

    def couples(rank: Ints) -> Floats:
        """For each row, the weight of those with whom it forms a couple whose first event has the higher rank."""
        if stratum.any():  # later strata then lie higher too, so that no couple spans two
            rank = np.unique(stratum * (rank.max() + 1) + rank, return_inverse=True)[1]
        as_first = sweep.sums(weight, rank, rank, later=True, above=False) * event
        return totals(row, as_first + sign * sweep.sums(failing, rank, rank, later=False, above=True), size)

    at_risk = sets.at_risk(weights)
    events = sets.leaving(weights * sets.event)
    comparable = sets.while_at_risk(events) + sets.event * (at_risk - 2 * events)[sets.exit]
    total = weights @ comparable  # twice that of the couples
    if not total > 1e-12 * (events @ at_risk):
        raise FitError("No row outlasts an event of its own stratum, so the concordance is not defined.")
    lead = couples(ranks) - couples(ranks.max() - ranks)
    somers = float(np.clip(weights @ lead / total, -1, 1))
    return (1 + somers) / 2, (lead - somers * comparable) / total
