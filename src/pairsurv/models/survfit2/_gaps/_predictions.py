"""The gap surfaces of a sample's groups, as ``predict`` needs them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.inference._joint_survival import Linear
from pairsurv.inference._parallel import seeded_runs, whole_seed
from pairsurv.inference._units import Units
from pairsurv.inference._variance import VarianceOptions
from pairsurv.models.survfit2._gaps._estimator import GapSurface

_REPLICATES_PER_TASK = 50


@dataclass(frozen=True)
class GapGroup:
    surface: GapSurface
    rows: Ints
    n_units: int  # rows or clusters; one leaves no spread to measure


@dataclass(frozen=True)
class GapSurfaces:
    """Gradients are influences (m, n), or under the bootstrap the replicates' departures (m, replicates)."""

    groups: Sequence[GapGroup]
    group_of: Ints  # each subject's
    units: Units
    options: VarianceOptions
    types: Sequence[str] = ("joint", "given_survival", "given_between", "either")

    @property
    def width(self) -> int:
        return {"none": 0, "influence": len(self.units.weights), "bootstrap": self.options.n_boot}[self.options.method]

    def variances(self, gradient: Floats) -> Floats:
        if self.options.method == "influence":
            return self.units.variances(gradient)
        # A replicate that drew none of a group's rows is NaN there.
        return np.ma.masked_invalid(gradient).var(axis=1, ddof=1).filled(np.nan)

    def df(self, gradient: Floats) -> Floats:
        return self.units.df(gradient)

    def follow_up(self) -> Floats:
        """Infinite, since the fit itself refuses what lies past follow-up."""
        return np.full((2, len(self.group_of)), np.inf)

    def second_times(self, subject: int) -> None:
        return None

    def evaluate(self, what: str, t1: Floats, t2: Floats, subject: Ints, gradient: bool) -> Linear:
        by_influence = gradient and self.options.method == "influence"
        values, slopes = self.joint(self.units.weights, t1, t2, subject, by_influence)
        if not gradient:
            return Linear(values)
        if not by_influence:
            slopes = self._replicates(t1, t2, subject) - values[:, None]
        n_units = np.array([group.n_units for group in self.groups])
        slopes[n_units[self.group_of[subject]] == 1] = np.nan
        return Linear(values, slopes)

    def joint(self, weights: Floats, t1: Floats, t2: Floats, subject: Ints, gradient: bool) -> tuple[Floats, Floats]:
        """The joint survival (m,), and with ``gradient`` its influence (m, n)."""
        values = np.full(len(t1), np.nan)
        influence = np.zeros((len(t1), len(weights) if gradient else 0))
        for k in np.unique(self.group_of[subject]):
            group = self.groups[k]
            points = np.flatnonzero(self.group_of[subject] == k)
            if weights[group.rows].any():
                values[points], of_group = group.surface.evaluate(weights[group.rows], t1[points], t2[points], gradient)
                if gradient:
                    influence[np.ix_(points, group.rows)] = of_group
        return values, influence

    def _replicate(self, t1: Floats, t2: Floats, subject: Ints, rng: np.random.Generator) -> Floats:
        return self.joint(self.units.resample(rng), t1, t2, subject, gradient=False)[0]

    def _replicates(self, t1: Floats, t2: Floats, subject: Ints) -> Floats:
        replicates = seeded_runs(
            partial(self._replicate, t1, t2, subject),
            self.options.n_boot,
            per_task=_REPLICATES_PER_TASK,
            seed=whole_seed(self.options.seed),
            n_jobs=self.options.n_jobs,
            progress=self.options.progress,
            description="bootstrap",
        )
        return np.column_stack(replicates)
