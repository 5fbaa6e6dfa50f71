"""A margin of steps under B sets of weights at once, for the bootstrap."""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._cox import Cox, partial_likelihood
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._steps import StepMargin, midpoint
from pairsurv.margins._sweep import Events
from pairsurv.numerics._batch_newton import maximise_each

# A covariate with less information than this may have become aliased, which only a fit of its own can judge.
_LEAST_INFORMATION = 1e-3


@dataclass(frozen=True)
class Refits:
    """One margin of n rows, fitted under B sets of weights."""

    baseline: Floats  # (B, slots)
    risk: Floats  # (B, n)
    pseudo: Floats  # (B, n): the hazards of ``hazard_intervals``
    regular: Bools  # (B,): whether each fit succeeded; the others must be made one at a time


def refit_each(margin: StepMargin, weights: Floats) -> Refits:
    """Fit again under ``weights`` (B, n), which may hold zeros. Each Cox coefficient must have a maximum."""
    sets = margin.risk_sets
    risk = np.ones(weights.shape)
    regular = weights @ margin.risk_sets.event > 0
    if isinstance(margin, Cox):
        baseline, risk, found = _cox(margin, weights)
        regular &= found
    else:
        baseline = KaplanMeier(sets, weights).minus_log_survival
    pseudo = baseline.take(sets.exit - sets.event, axis=1) * risk
    events = np.flatnonzero(sets.event)
    pseudo[:, events] = midpoint(pseudo[:, events], baseline[:, sets.exit[events]] * risk[:, events])[0]
    return Refits(baseline, risk, pseudo, regular)


def _cox(margin: Cox, weights: Floats) -> tuple[Floats, Floats, Bools]:
    data = margin.data
    matrix, offset = margin.data.in_order()
    weights = weights.take(data.rows.order, axis=1) / weights.mean(axis=1, keepdims=True)
    events = Events(data.rows, weights, data.ties)

    def objectives(which: Ints, beta: Floats) -> tuple[Floats, Floats, Floats]:
        return partial_likelihood(beta, matrix, offset, weights[which], events.take(which)).derivatives

    beta = np.tile(margin.standardised_coefficients, (len(weights), 1))
    found = np.ones(len(weights), dtype=bool)
    if len(matrix):
        beta, _, found = maximise_each(objectives, beta, least_curvature=_LEAST_INFORMATION)
    risk = np.exp(beta @ matrix + offset)
    total = events.totals(weights * risk)
    baseline = data.risk_sets.strata.cumsum(events.by_slot(events.weight / total))
    return baseline, data.rows.unsort(risk), found & ~events.is_lost(total, weights * risk)
