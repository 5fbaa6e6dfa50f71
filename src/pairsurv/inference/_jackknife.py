"""The jackknife: the same estimator without one unit at a time."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pairsurv import _limits
from pairsurv._errors import ArgumentError, FitError
from pairsurv._types import Floats, Ints
from pairsurv.inference._parallel import in_order, progress_bar
from pairsurv.inference._units import Units

_UNITS_PER_TASK = 50

# An estimate as a function of the weights of some rows, and those rows.
Statistic = tuple[Callable[[Floats], float], Ints]


def check_jackknife_size(units: Units) -> None:
    if units.n_clusters > _limits.JACKKNIFE_UNITS:
        raise ArgumentError(
            f"The jackknife would need {units.n_clusters:,} fits; the limit is {_limits.JACKKNIFE_UNITS:,}. "
            'Use se="influence" or se="bootstrap".'
        )


def jackknife(statistics: list[Statistic], units: Units, n_jobs: int | None, progress: bool | None) -> Floats:
    """The covariance of the statistics; NaN for one that some deletion leaves undefined.

    A unit is a cluster, a row, or one of the subjects that a count stands for. Each statistic is centred and
    scaled over the units that it uses, so a group's error is what that group alone would give.
    """
    from joblib import delayed

    unit = np.arange(len(units.weights)) if units.cluster is None else units.cluster
    used = [np.unique(unit[rows]) for _, rows in statistics]
    tasks = [
        (k, members[start : start + _UNITS_PER_TASK])
        for k, members in enumerate(used)
        for start in range(0, len(members), _UNITS_PER_TASK)
    ]
    jobs = (delayed(_without)(statistics[k], units, unit, deleted) for k, deleted in tasks)
    deviations = np.zeros((len(statistics), units.n_clusters))
    with progress_bar(sum(map(len, used)), "jackknife", progress) as bar:
        for (k, deleted), values in zip(tasks, in_order(jobs, n_jobs), strict=True):
            deviations[k, deleted] = values
            bar.update(len(deleted))
    for row, members in zip(deviations, used, strict=True):
        repeats = units.case_weights[members] if units.are_counts else np.ones(len(members))
        centred = row[members] - np.average(row[members], weights=repeats)
        row[members] = centred * np.sqrt(repeats * (1 - 1 / repeats.sum()))
    return deviations @ deviations.T


def _without(statistic: Statistic, units: Units, unit: Ints, deleted: Ints) -> Floats:
    """Return the statistic without each of the ``deleted`` units in turn. ``unit`` (n,) is each row's unit."""
    estimator, rows = statistic
    weights = units.case_weights
    values = np.full(len(deleted), np.nan)
    for k, one in enumerate(deleted):
        with suppress(FitError):
            remaining = weights - (unit == one) if units.are_counts else weights * (unit != one)
            values[k] = estimator(units.reweight(remaining)[rows])
    return values
