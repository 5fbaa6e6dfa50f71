"""The measures of each group at any times, with their errors."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from pairsurv._errors import DataWarning, warn
from pairsurv._types import Bools, Floats, Ints
from pairsurv.inference._joint_survival import in_blocks
from pairsurv.inference._units import Units
from pairsurv.inference._variance import VarianceOptions, blank
from pairsurv.models.cuminc2._estimator import Incidence, IncidentCases
from pairsurv.models.cuminc2._measures import Measure
from pairsurv.numerics._ties import TOLERANCE

# Which of the two times each of the three shares depends on.
_TIMES = (slice(0, 2), slice(0, 1), slice(1, 2))
# A relative variance below this is rounding noise, as when every second member has had the cause.
_VANISHED = 1e-16


@dataclass(frozen=True)
class GroupOfPairs(ABC):
    """The n pairs of one group, and an estimator of their shares. ``units`` are the whole fit's."""

    rows: Ints
    complete: Bools  # (n,): the pairs that count in the joint incidence
    frontier: Floats  # (2, m): the corners of the region to which some pair is followed
    units: Units

    def reaches(self, times: Floats) -> Bools:
        corner = np.searchsorted(self.frontier[0] * (1 + TOLERANCE), times[0])
        return times[1] <= np.append(self.frontier[1] * (1 + TOLERANCE), -np.inf)[corner]

    @cached_property
    def group_units(self) -> Units | None:
        """None if the complete pairs lie in one unit, whose influence sums to zero."""
        units = self.units
        complete = self.complete
        weights = units.weights[self.rows]
        cluster = units.cluster
        if cluster is None:
            n = weights[complete].sum() if units.are_counts else complete.sum()
            return replace(units, weights=weights, rows_are_units=not units.are_counts) if n > 1 else None
        cluster = np.unique(cluster[self.rows], return_inverse=True)[1]
        return replace(units, weights=weights, cluster=cluster) if np.ptp(cluster[complete]) else None

    @abstractmethod
    def shares(self, times: Floats, uses: int, weights: Floats | None = None) -> Floats:
        """The joint incidence and the two marginal ones (3, k), at k points. Only the first ``uses`` are computed."""

    @abstractmethod
    def influence(self, times: Floats, slopes: Floats) -> Floats:
        """The influence (k, n) of a measure with these slopes in the first shares."""

    def joint(self, times: Floats) -> Floats:
        return self.shares(times, 1)[0]

    def steps(self, times: Floats, uses: int) -> Floats:
        """Columns that are equal for any two points at which the shares are sure to be."""
        return times

    def variances(self, times: Floats, slopes: Floats) -> Floats:
        """(2, k): those of the measure, and their degrees of freedom."""
        units = self.group_units
        assert units is not None

        def compute(block: slice) -> Floats:
            influence = self.influence(times[:, block], slopes[:, block])
            return np.array([units.variances(influence), units.df(influence)])

        return in_blocks(times.shape[1], len(self.rows), compute)


@dataclass(frozen=True)
class IncidenceGroup(GroupOfPairs):
    """Pairs who are followed from time 0. ``cases`` are the joint ones and each member's, which may be one object."""

    cases: tuple[IncidentCases, IncidentCases, IncidentCases]

    def joint(self, times: Floats) -> Floats:
        # Not through ``fits``, which would fit the margins too, and keep all three to be saved.
        return Incidence(self.cases[0], self.units.weights[self.rows]).at(times)

    def steps(self, times: Floats, uses: int) -> Floats:
        return np.vstack([fit.latest(times[span]) for fit, span in zip(self.fits[:uses], _TIMES, strict=False)])

    def fit(self, weights: Floats) -> list[Incidence]:
        fits = {id(cases): cases for cases in self.cases}
        found = {key: Incidence(cases, weights[self.rows]) for key, cases in fits.items()}
        return [found[id(cases)] for cases in self.cases]

    @cached_property
    def fits(self) -> list[Incidence]:
        return self.fit(self.units.weights)

    def shares(self, times: Floats, uses: int, weights: Floats | None = None) -> Floats:
        shares = np.zeros((3, times.shape[1]))
        fits = self.fits if weights is None else self.fit(weights)
        for share, fit, cases, axes in zip(shares[:uses], fits, self.cases, _TIMES, strict=False):
            share[:] = in_blocks(times.shape[1], len(cases.pair), partial(_at, fit, times[axes]))
        return shares

    @cached_property
    def _summing(self) -> sparse.csr_array:
        """Takes the rows' influence to the contributions of their units."""
        assert self.group_units is not None
        n = len(self.rows)
        cluster = self.group_units.cluster
        return sparse.csr_array(
            (self.group_units._multipliers, (np.arange(n) if cluster is None else cluster, np.arange(n)))
        )

    @cached_property
    def _known(self) -> dict[tuple[int, bool], sparse.csr_array]:
        return {}

    def influence(self, times: Floats, slopes: Floats, by_unit: bool = False) -> Floats:
        """Return the influence (k, rows or units) of a measure that has these slopes in the first few shares."""
        parts: dict[Incidence, Floats] = {}
        for slope, fit, axes in zip(slopes, self.fits, _TIMES, strict=False):
            part = fit.loadings(times[axes], slope)
            parts[fit] = parts[fit] + part if fit in parts else part
        key = (len(parts), by_unit)
        if key not in self._known:
            features = sparse.hstack([fit.features for fit in parts], format="csr")
            plain = not by_unit or (self.units.cluster is None and (self.units.weights == 1).all())
            self._known[key] = features if plain else self._summing @ features
        return (self._known[key] @ np.concatenate(list(parts.values()))).T

    def variances(self, times: Floats, slopes: Floats) -> Floats:
        """Return the measure's variances and their degrees of freedom, as an array (2, k)."""
        units = self.group_units
        assert units is not None

        def compute(block: slice) -> Floats:
            parts = self.influence(times[:, block], slopes[:, block], by_unit=not units.corrected)
            df = units.df(parts)
            parts = units.contributions(parts) if units.corrected else parts
            return np.array([np.einsum("kn,kn->k", parts, parts), df])

        return in_blocks(times.shape[1], len(self.rows), compute)


def _at(fit: Incidence, points: Floats, block: slice) -> Floats:
    return fit.at(points[:, block])


def end_of_follow_up(groups: Sequence[GroupOfPairs]) -> float:
    """The latest time to which every group has a pair with both members followed."""
    return float(min(group.frontier.min(axis=0).max() for group in groups))


def warn_if_unreached(groups: Sequence[GroupOfPairs], times: Floats) -> None:
    past = sum(int((~group.reaches(times)).sum()) for group in groups)
    if not past:
        return
    reason = (
        "among the pairs that they rest on, or those with an early first event, nobody is followed so far. The "
        "estimate lacks any later cases, and the interval does not allow for that."
    )
    if isinstance(groups[0], IncidenceGroup):
        reason = (
            "no pair has both members followed so far. The joint incidence lacks any later cases, and the interval "
            f"does not allow for that. Along t1 = t2, follow-up ends at {end_of_follow_up(groups):.6g}."
        )
    warn(f"{past:,} result(s) are past the end of follow-up: {reason}", DataWarning)


def _replicate(groups: Sequence[GroupOfPairs], times: Floats, uses: int, weights: Floats) -> Floats:
    return np.ravel([group.shares(times, uses, weights) for group in groups])


class Estimates:
    """A measure in g groups at k times (2, k). ``values`` is (g, k), and each error is NaN at the end of a range."""

    def __init__(
        self, groups: Sequence[GroupOfPairs], measure: Measure, times: Floats, options: VarianceOptions
    ) -> None:
        self._groups = groups
        self._times = times
        self._options = options
        self._uses = measure.uses
        self.shares = np.array([group.shares(times, measure.uses) for group in groups])
        self.values, self._slopes = map(np.array, zip(*map(measure.of, self.shares), strict=True))
        self.lacking = np.isnan(self._slopes).any(axis=1) | np.array([[x.group_units is None] for x in groups])

    def _deviations(self) -> Floats:
        """Return the deviations (g, k, replicates).

        The shares are resampled, since a ratio of them can fail in a replicate.
        """
        estimator = partial(_replicate, self._groups, self._times, self._uses)
        values = self._options.bootstrap(estimator, self._groups[0].units, np.ones(self.shares.size, bool)).values
        values = values[~np.isnan(values).any(axis=1)].reshape(-1, *self.shares.shape)
        if len(values) < 2:
            return np.full((*self.values.shape, 1), np.nan)
        return np.einsum("bgsk,gsk->gkb", values - values.mean(axis=0), self._slopes) / np.sqrt(len(values) - 1)

    def errors(self) -> tuple[Floats, Floats]:
        """The standard errors, and their degrees of freedom."""
        variance = np.full(self.values.shape, np.nan)
        df = np.full(self.values.shape, np.inf)
        if self._options.se == "bootstrap" and self.values.size:
            variance = np.square(self._deviations()).sum(axis=2)
        elif self._options.method == "influence":
            for g, group in enumerate(self._groups):
                wanted = np.flatnonzero(~self.lacking[g])
                if len(wanted):
                    # A curve is level between its cases, and so is its error.
                    steps = group.steps(self._times[:, wanted], self._uses)
                    new = np.append(True, (steps[:, 1:] != steps[:, :-1]).any(axis=0))
                    kept = np.flatnonzero(new)
                    which = np.cumsum(new) - 1
                    found = group.variances(self._times[:, wanted[kept]], self._slopes[g][: self._uses, wanted[kept]])
                    variance[g, wanted], df[g, wanted] = found[:, which]
        self.lacking |= variance < _VANISHED * self.values**2
        return np.where(self.lacking, np.nan, np.sqrt(variance)), df

    def influence(self) -> Floats:
        """Return the influence (g k, n) of all values."""
        influence = np.zeros((*self.values.shape, len(self._groups[0].units.weights)))
        for block, group, slopes in zip(influence, self._groups, self._slopes, strict=True):
            block[:, group.rows] = group.influence(self._times, slopes[: self._uses])
        return influence.reshape(self.values.size, -1)

    def covariance(self) -> tuple[Floats, float]:
        """Return the covariance (g k, g k), and the least degrees of freedom of a variance."""
        units = self._groups[0].units
        lacking = self.lacking.ravel() | (self._options.se == "none")
        if self._options.se == "bootstrap":
            parts = self._deviations().reshape(len(lacking), -1)
            df = np.inf
        else:
            influence = np.nan_to_num(self.influence())
            parts = units.contributions(influence)
            df = units.df(influence)[~lacking].min(initial=np.inf)
        covariance = parts @ parts.T
        return blank(covariance, lacking | (np.diag(covariance) < _VANISHED * self.values.ravel() ** 2)), float(df)
