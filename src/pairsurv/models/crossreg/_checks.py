"""Warnings that the data bias a fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pairsurv._errors import FitError, listing
from pairsurv.inference._units import Units
from pairsurv.models.crossreg._estimator._estimate import solve
from pairsurv.models.crossreg._estimator._layout import Axis, CrossRegProblem, MatchedProfiles, Recorded
from pairsurv.models.crossreg._estimator._likelihood import PartialLikelihood
from pairsurv.models.crossreg._matching import Matching

# Times one over the root of the double events, this is about half the standard error of a constant cross-ratio.
_HARMFUL_FRAILTY = 0.8
_HARMLESS = 0.5  # standard errors
_COARSE_GRID = 2**18  # cells
_ENOUGH_ROWS = 100_000
# With fewer, the bias is small beside the error, and the check is mostly noise.
_LEAST_DOUBLES = 50


def poorly_matched(matching: Matching, units: Units, problem: CrossRegProblem) -> list[str]:
    doubles = units.weights[problem.doubles]
    n_double = doubles.sum() if units.are_counts else len(doubles)
    if abs(matching.frailty) * np.sqrt(n_double) < _HARMFUL_FRAILTY:
        return []
    return [
        f"There are too few pairs to match closely on {listing(matching.bandwidths)}: within blocks, both hazards "
        f"still vary together, which shifts the log cross-ratio by about {matching.frailty:+.2f}. Use fewer "
        "covariates, or model the margins with survcopula(dependence=...)."
    ]


def moved_by_rounding(members: Sequence[Recorded], units: Units, bins: int | None) -> list[str]:
    """Return a warning if the times are coarse enough to bias the fit.

    The bias is judged on one cross-ratio for all pairs, since a block's risk sets are too small to estimate chances.
    """
    n_orders = len(members[0][0]) // len(units.weights)
    units = replace(units, weights=np.tile(units.weights, n_orders))
    counts = units.weights if units.are_counts else np.ones(len(units.weights))
    distinct = np.array([len(np.unique(time[event])) for time, event, _ in members], dtype=float)
    n_events = np.array([counts @ event for _, event, _ in members])
    if (2 * distinct >= n_events).all() or distinct.prod() > max(_COARSE_GRID, 20 * len(counts)):
        return []
    if counts @ (members[0][1] & members[1][1]) < _LEAST_DOUBLES * n_orders:
        return []
    shift, se = _rounding_shift(members, units)
    if bins is None:
        cause = "times"
        advice = "Use"
    else:
        cause = "bins"
        advice = "Raise bins= if the times are finer, or use"
    text = (
        f"The {cause} are so coarse that they move the overall log cross-ratio by about {shift:+.2g}, which is "
        f'over half its standard error. {advice} survcopula(method="spmle"), which treats ties exactly.'
    )
    return [text] if abs(shift) > _HARMLESS * se * np.sqrt(n_orders) else []


def _rounding_shift(members: Sequence[Recorded], units: Units) -> tuple[float, float]:
    """How far the width of the cells has moved a constant log cross-ratio, and that estimate's standard error."""
    step = 1 + len(units.weights) // _ENOUGH_ROWS
    weights = units.weights[::step] / (1.0 if units.are_counts else units.weights.mean())
    group = np.zeros(len(weights), dtype=np.intp)
    axes = []
    for time, event, entry in members:
        axes.append(Axis.build(time[::step], event[::step], None if entry is None else entry[::step], group))
    alike = MatchedProfiles(group, group[:1], np.empty((1, 0)), np.empty((0, 1)))
    problem = CrossRegProblem((axes[0], axes[1]), alike, lambda rows, _: np.ones((1, len(rows))))
    with suppress(FitError):
        estimate = solve(problem, weights, influence=False)
        if estimate.has_maximum.all():
            added = PartialLikelihood(problem, weights, lambda _: None).moved_by_rounding(estimate.values)
            # The likelihood counts each double event twice, so its information is twice the true one.
            (variance,) = estimate.information_variance
            return float(added[0] * variance), float(np.sqrt(2 * variance / step))
    return np.nan, np.nan
