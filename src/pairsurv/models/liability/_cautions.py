"""What a liability fit warns of."""

import numpy as np

from pairsurv._errors import ConvergenceWarning, listing, warn
from pairsurv._types import Bools, Floats, Ints
from pairsurv.inference._intervals import two_sided_p
from pairsurv.models._shared_entry import lacks_follow_up
from pairsurv.models.liability._estimator import DISEASE
from pairsurv.models.liability._fitted import Fitted
from pairsurv.numerics._constrained import Region, maximise_within

_LEVEL = 0.001
# A covariate whose standard deviation changes the log hazard of censoring or entry by less does little harm.
_LEAST_EFFECT = 0.1
_MISFIT = 6.63  # the upper 1% point of chi-square
_ROOM = 0.5  # how far below 0 a share may go in that test
_TIMES_FURTHER = 5  # from the median than any other, for a covariate's value to stand apart
_FEWEST_VALUES = 10


def warn_unless_converged(fitted: Fitted) -> list[str]:
    """The note for the summary."""
    if fitted.estimate.converged:
        return []
    text = (
        f"At {fitted.horizon:g} the likelihood has no single maximum, so there are no standard errors. That happens if "
        "nobody, or everybody, at some level of a covariate has had the cause. Merge levels, or choose another horizon."
    )
    warn(text, ConvergenceWarning)
    return [text]


def short_follow_up(fitted: Fitted) -> list[str]:
    copies = fitted.weights if fitted.units.are_counts else np.ones(len(fitted.weights))
    short = fitted.usable & lacks_follow_up(fitted.outcomes.states, [DISEASE], copies)
    if not short.any():
        return []
    return [
        f"The horizon {fitted.horizon:g} is past the end of follow-up for many of the pairs of "
        f"{listing(np.array(fitted.followed.names)[short])}. Their later cases are missing, and the intervals do not "
        "allow for that. Choose an earlier horizon."
    ]


def misfit(fitted: Fitted) -> list[str]:
    """A caution if the data push a share well below 0."""
    letters = fitted.specification.letters
    estimate = fitted.estimate
    region = estimate.model.region
    active = region.active(estimate.point)
    if not letters or not active.any():
        return []
    likelihood = fitted.likelihood
    components = np.tile(list(letters + "E"), estimate.model.n_strata)
    pushed = np.zeros(len(active), dtype=bool)
    for position in np.flatnonzero(active & (components != "E")):
        share = region.matrix[position]
        inflation = share @ likelihood.robust @ share / (share @ likelihood.naive @ share)
        wider = Region(region.matrix, region.bound - _ROOM * (np.arange(len(active)) == position))
        ratio = 2 * (maximise_within(estimate.cells, estimate.point, wider).value - estimate.value)
        pushed[position] = ratio > _MISFIT * inflation
    if not pushed.any():
        return []
    return [
        f"At {fitted.horizon:g} the {letters}E model does not fit: the data call for a negative share of "
        f"{' and '.join(dict.fromkeys(components[pushed]))}. It is held at 0, and the intervals are too narrow. Look "
        'at the correlations with components="free".'
    ]


def outlying_values(fitted: Fitted) -> list[str]:
    """A caution if a value that stands apart holds most of a covariate's variance.

    A normal tail is so thin that one such member can flatten the slope, and the sandwich does not show it.
    """
    relations = fitted.relations
    design = relations.side.design
    members = np.unique(relations.pairs.members[:, fitted.outcomes.mass > 0])
    for name, column in zip(design.names, design.matrix, strict=True):
        values, counts = np.unique(column[members], return_counts=True)
        if len(values) < _FEWEST_VALUES:
            continue
        distance = np.abs(values - np.median(column[members]))
        second, furthest = np.argsort(distance)[-2:]
        squares = counts * distance**2
        if distance[furthest] > _TIMES_FURTHER * distance[second] and squares[furthest] > squares.sum() / 2:
            return [
                f"{name!r} is {values[furthest]:g} for {counts[furthest]:,} member(s), far from all its other values. "
                "That value can decide the coefficient, and move the shares. If it is a code, write it as missing. If "
                "it is real, compare a fit without it, or transform the covariate."
            ]
    return []


def dependent_follow_up(fitted: Fitted) -> list[str]:
    """A caution if entry or censoring depends on a covariate within the censoring groups."""
    relations = fitted.relations
    histories = fitted.followed.histories
    design = relations.side.design
    rows = np.flatnonzero(histories.enters & (histories.entry < fitted.horizon) & fitted.usable[histories.group])
    if not design.names:
        return []
    group = histories.group[rows]
    entry = histories.entry[rows].clip(0)
    exit = np.minimum(histories.first_time[rows], fitted.horizon)
    processes = {"Censoring": (histories.entry[rows], exit, ~histories.first_event[rows] & (exit < fitted.horizon))}
    if entry.any():
        # Backwards in time, an entry is an event for which a pair is at risk from its exit.
        processes["Entry"] = (-exit, -entry, entry > entry.min())
    members = relations.pairs.members[:, rows]
    varying = {}
    for name, column in zip(design.names, design.matrix, strict=True):
        mean = column[members].mean(axis=0)
        centred = mean - (np.bincount(group, mean) / np.bincount(group).clip(1))[group]
        if np.abs(centred).max() > 1e-9 * np.abs(mean).max():
            varying[name] = centred / centred.std()
    if not varying:
        return []
    for title, (start, stop, event) in processes.items():
        residuals = np.zeros((len(varying), len(histories.group)))
        residuals[:, rows], information = _log_rank(
            group, start, stop, event, np.array(list(varying.values())), fitted.weights[rows]
        )
        scores = residuals @ fitted.weights
        with np.errstate(all="ignore"):
            z = scores / np.sqrt(fitted.units.variances(relations.by_row(residuals)))
        found = (two_sided_p(z) < _LEVEL / len(varying)) & (np.abs(scores) > _LEAST_EFFECT * information)
        if found.any():
            return [
                f"{title} depends on {listing(np.array(list(varying))[found])} within the groups in which the weights "
                "are estimated, which biases the fit. Name such a variable in censoring=, with cut() if it is "
                "continuous, and choose a horizon to which each of those groups is followed."
            ]
    return []


def _log_rank(
    group: Ints, entry: Floats, exit: Floats, event: Bools, covariates: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The score residuals (k, n) of a stratified Cox model with no effects, and each covariate's information (k,)."""
    times, rank = np.unique(exit, return_inverse=True)
    slots, last = np.unique(group * len(times) + rank, return_inverse=True)
    first = np.searchsorted(slots, group * len(times) + np.searchsorted(times, entry, side="right"))

    def at_risk(values: Floats) -> Floats:
        leaving = np.bincount(last, values, len(slots))
        return np.cumsum(np.bincount(first, values, len(slots) + 1)[:-1] - leaving) + leaving

    def while_at_risk(steps: Floats) -> Floats:
        total = np.append(0.0, np.cumsum(steps))
        return total[last + 1] - total[first]

    size = np.maximum(at_risk(weights), weights.min())
    events = np.bincount(last, weights * event)
    hazard = events / size
    exposure = while_at_risk(hazard)
    residuals = []
    information = []
    for values in covariates:
        mean = at_risk(weights * values) / size
        residuals.append(event * (values - mean[last]) - values * exposure + while_at_risk(mean * hazard))
        information.append(events @ (at_risk(weights * values**2) / size - mean**2))
    return np.array(residuals), np.array(information)
