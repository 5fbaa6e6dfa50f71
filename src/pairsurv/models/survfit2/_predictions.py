"""The step surfaces of a sample's groups, as ``predict`` needs them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats, Ints
from pairsurv.inference._joint_survival import Linear
from pairsurv.inference._parallel import seeded_runs, whole_seed
from pairsurv.inference._units import Units
from pairsurv.inference._variance import VarianceOptions
from pairsurv.models.survfit2._estimator._steps import Steps

_REPLICATES_PER_TASK = 50


@dataclass(frozen=True)
class Group:
    """The surface of one group, and the sample's rows that belong to it."""

    steps: Steps
    rows: Ints
    n_units: int  # rows or clusters; one leaves no spread to measure
    ends: Floats  # (2,): the end of each member's follow-up


# A group, the points asked for that belong to it, and their positions on its axes.
Request = tuple[Group, Ints, tuple[Ints, Ints]]


def _values(requests: Sequence[Request], size: int, weights: Floats) -> Floats:
    values = np.full(size, np.nan)
    for group, points, positions in requests:
        group_weights = weights[group.rows]
        if group_weights.any():
            values[points] = group.steps.values(group_weights, *positions)
    return values


def _replicate(requests: Sequence[Request], size: int, units: Units, rng: np.random.Generator) -> Floats:
    try:
        return _values(requests, size, units.resample(rng))
    except FitError:  # a registry's intensity had no estimate
        return np.full(size, np.nan)


@dataclass(frozen=True)
class StepSurface:
    """The surfaces of some subjects' groups.

    Gradients are influences (m, n), or under the bootstrap the replicates' departures (m, replicates).
    Replicates are drawn anew for the points asked for, always from the fit's seed, so no grid is ever kept.
    """

    groups: Sequence[Group]
    covariates: Ints  # each subject's group
    units: Units
    options: VarianceOptions
    types: Sequence[str] = ("joint", "given_survival", "given_between", "either")

    @property
    def width(self) -> int:
        # Gradients in the censoring's curve are (points, points), which a small sample alone would not keep small.
        widths = {"none": 0, "influence": max(len(self.units.weights), 2_000), "bootstrap": self.options.n_boot}
        return widths[self.options.method]

    def variances(self, gradient: Floats) -> Floats:
        if self.options.method == "influence":
            return self.units.variances(gradient)
        # A replicate that drew none of a group's rows is NaN there.
        drawn = np.isfinite(gradient).sum(axis=1)
        count = np.where(drawn > 1, drawn, np.nan)
        centred = gradient - (np.nansum(gradient, axis=1) / count)[:, None]
        return np.nansum(np.square(centred), axis=1) / (count - 1)

    def df(self, gradient: Floats) -> Floats:
        if self.options.method == "influence":
            return self.units.df(gradient)
        fewest = min(max(self.groups[k].n_units - 1, 1) for k in np.unique(self.covariates))
        return np.full(len(gradient), fewest if self.units.corrected else np.inf)

    def follow_up(self) -> Floats:
        return np.array([group.ends for group in self.groups])[self.covariates].T

    def second_times(self, subject: int) -> Floats:
        return self.groups[self.covariates[subject]].steps.axes[1][1:]

    def _requests(self, t1: Floats, t2: Floats, subject: Ints) -> list[Request]:
        requests = []
        whose = self.covariates[subject]
        for k in np.unique(whose):
            points = np.flatnonzero(whose == k)
            requests.append((self.groups[k], points, self.groups[k].steps.locate(t1[points], t2[points])))
        return requests

    def evaluate(self, what: str, t1: Floats, t2: Floats, subject: Ints, gradient: bool) -> Linear:
        requests = self._requests(t1, t2, subject)
        values = _values(requests, len(t1), self.units.weights)
        if not gradient:
            return Linear(values)
        if self.options.se == "bootstrap":
            slopes = self.replicates(t1, t2, subject) - values[:, None]
        else:
            slopes = self.influence(t1, t2, subject)
        for group, points, _ in requests:
            if group.n_units == 1:
                slopes[points] = np.nan
            elif self.units.corrected and self.options.se == "bootstrap":  # as for the influence of equal clusters
                slopes[points] *= group.n_units / (group.n_units - 1)
        return Linear(values, slopes)

    def influence(self, t1: Floats, t2: Floats, subject: Ints) -> Floats:
        influence = np.zeros((len(t1), len(self.units.weights)))
        for group, points, positions in self._requests(t1, t2, subject):
            influence[np.ix_(points, group.rows)] = group.steps.influence(self.units.weights[group.rows], *positions)
        return influence

    def replicates(self, t1: Floats, t2: Floats, subject: Ints) -> Floats:
        replicates = seeded_runs(
            partial(_replicate, self._requests(t1, t2, subject), len(t1), self.units),
            self.options.n_boot,
            per_task=_REPLICATES_PER_TASK,
            seed=whole_seed(self.options.seed),
            n_jobs=self.options.n_jobs,
            progress=self.options.progress,
            description="bootstrap",
        )
        return np.column_stack(replicates)
