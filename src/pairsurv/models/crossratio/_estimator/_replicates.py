"""The cross-ratios under new weights: one set of them, or in a small sample many at once."""

from dataclasses import replace
from functools import partial

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.margins._batch import refit_each
from pairsurv.models.crossratio._estimator._estimate import SEARCH, StripEstimate
from pairsurv.models.crossratio._estimator._likelihood import StripData, carried, profile
from pairsurv.models.crossratio._estimator._rows import StripRows, by_strip
from pairsurv.numerics._batch_newton import maximise_each


def replicate(original: StripEstimate, weights: Floats) -> Floats:
    """The cross-ratios under new weights, NaN where they run to infinity.

    One at the lower edge is a finite estimate and part of the spread: leaving it out would understate that.
    """
    problem = original.problem
    margins = [model.fit(weights, start) for model, start in zip(problem.models, original.margins, strict=True)]
    estimate = StripEstimate(problem, margins, weights, np.where(original.no_maximum, 1.0, original.theta))
    return np.where(estimate.no_maximum & (estimate.theta >= 1), np.nan, estimate.theta)


@np.errstate(all="ignore")
def replicate_each(original: StripEstimate, weights: Floats) -> Floats:
    """Do ``replicate`` for each row of ``weights`` (B, n). A row that is not routine gets NaN, and is left to it."""
    problem = original.problem
    theta = np.full((len(weights), len(original.theta)), np.nan)
    irregular = any(margin.no_maximum.any() or not margin.estimable.all() for margin in original.margins)
    if problem.method != "sequential" or irregular or original.no_maximum.any():
        return theta
    first = refit_each(original.margins[0], weights)
    second = refit_each(original.margins[1], weights)
    regular = first.regular & second.regular
    index, reaching = by_strip(np.arange(weights.shape[1]), problem.last_strip, len(original.theta))
    scaled = weights.take(index, axis=1) / weights.mean(axis=1, keepdims=True)
    first_hazard = first.pseudo.take(index, axis=1)
    risk = first.risk.take(index, axis=1)
    events = problem.events.take(index, axis=1)
    edges = first.baseline[:, problem.edges]
    rows = StripRows(index, reaching, events, scaled, first_hazard, risk, problem.stratum(index), edges)
    # With no hazard, a pair that was not drawn is inside every copula's support.
    hazard = np.where(scaled > 0, second.pseudo.take(index, axis=1), 0.0)
    for k, start in enumerate(np.log(np.maximum(original.theta, 1.0))):
        data = rows.strip(k)
        data = replace(data, first=np.where(data.weights > 0, data.first, 0.0))
        objectives = partial(_objectives, data, hazard)
        point, ended, has_maximum = maximise_each(objectives, np.full((len(weights), 1), start), **SEARCH)
        theta[:, k] = np.exp(point[:, 0])
        hazard, feasible = carried(data, hazard, np.exp(point))
        regular &= (has_maximum | (ended & (theta[:, k] < 1))) & feasible & (data.weights @ data.both > 0)
    return np.where(regular[:, None], theta, np.nan)


def _objectives(data: StripData, second: Floats, which: Ints, log_theta: Floats) -> tuple[Floats, Floats, Floats]:
    if len(which) < len(second):
        data = replace(data, weights=data.weights[which], first=data.first[which])
        second = second[which]
    value, gradient, hessian = profile(data, second, np.exp(log_theta))
    return value, gradient[:, None], hessian[:, None, None]
