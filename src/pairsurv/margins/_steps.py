"""What the margins share whose curves step at the event times. They keep a time as its slot in the risk sets."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._margin import Covariates, Curves, Margin
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.observations._hazard_intervals import HazardIntervals

Gradient: TypeAlias = Floats | Sequence[Floats]


class Pull(NamedTuple):
    """The gradient of k sums in the baseline hazard at m slots, and in the p standardised coefficients."""

    slots: Ints
    in_baseline: Floats  # (k, m)
    in_coefficients: Floats  # (k, p)


class HazardTerm(NamedTuple):
    """The cumulative hazard of m subjects at their slots, with a sign. That along a path is a sum of such terms."""

    sign: float
    slots: Ints
    covariates: Covariates

    def take(self, rows: Ints) -> "HazardTerm":
        return HazardTerm(self.sign, self.slots[rows], self.covariates.take(rows))


class StepCurves(Curves):
    """A fitted margin whose curves step at the times of its ``risk_sets``."""

    risk_sets: RiskSets

    @abstractmethod
    def hazard(self, slots: Ints, profiles: Covariates | None = None) -> Floats:
        """The cumulative hazard of each of m subjects at its slot. ``profiles=None`` means the n fitted rows."""

    def total_hazard(self, terms: Sequence[HazardTerm]) -> Floats:
        hazards = [sign * self.hazard(slots, covariates) for sign, slots, covariates in terms]
        return np.maximum(np.sum(hazards, axis=0), 0.0)

    @property
    def last_times(self) -> Floats:
        return self.risk_sets.last_times

    @property
    def first_times(self) -> Floats:
        return self.risk_sets.times[self.risk_sets.first_event]

    def steps(self, stratum: int) -> Floats:
        return self.risk_sets.times_of(stratum)

    def cumulative_hazard(self, times: Floats, covariates: Covariates) -> Floats:
        return self.hazard(self.risk_sets.locate(times, covariates.stratum), covariates)

    def time_at(self, hazards: Floats, covariates: Covariates) -> tuple[Floats, Bools]:
        bounds = self.risk_sets.strata.bounds
        low = bounds[covariates.stratum]
        high = bounds[covariates.stratum + 1] - 1
        event = self.hazard(high, covariates) >= hazards
        while (high - low > 1).any():  # bisection, for all subjects at once: each has its own curve
            middle = (low + high + 1) // 2
            reached = self.hazard(middle, covariates) >= hazards
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)
        return self.risk_sets.times[high], event

    @cached_property
    def pseudo(self) -> "PseudoObservations":
        return PseudoObservations(self)

    def hazard_intervals(self) -> HazardIntervals:
        return HazardIntervals(self.pseudo.hazard, self.risk_sets.event)


class StepMargin(StepCurves, Margin):
    """A margin of steps that was fitted alone."""

    @abstractmethod
    def influence(self, slots: Ints, gradient: Gradient, profiles: Covariates | None = None) -> Floats:
        """The derivative of ``gradient @ hazard(slots)`` in each row's weight.

        ``gradient`` is (k, m) and the result (k, n). ``slots`` and ``gradient`` may have a leading axis, which
        is summed over: several times for each subject. The cost is linear; no (m, n) array is formed.
        """

    def influence_of_hazards(self, times: Floats, gradient: Floats, covariates: Covariates) -> Floats:
        return self.influence(self.risk_sets.locate(times, covariates.stratum), gradient, covariates)

    def influence_of_intervals(self, gradient: Floats) -> Floats:
        return self.through_intervals()(gradient[0], None)

    # The methods below are those of a margin without covariates.

    def baseline(self, slots: Ints) -> Floats:
        return self.hazard(slots)

    def influence_of_pull(self, pull: Pull) -> Floats:
        """The influence (k, n) on k sums with this gradient in the baseline and the coefficients."""
        return self.influence(pull.slots, pull.in_baseline)

    def risks(self) -> Floats:
        """The relative risks of its own rows."""
        return np.ones(len(self.risk_sets.exit))

    def covariates(self, rows: Ints) -> Floats:
        """(p, m): those of some of its own rows, standardised."""
        return np.empty((0, len(rows)))

    def through_intervals(self) -> Callable[[Floats, Pull | None], Floats]:
        """From a gradient (k, n) in the hazards of ``hazard_intervals``, and perhaps a further one, to the influence.

        The function may hold large arrays, which it prepares once for many calls.
        """

        def influence(gradient: Floats, also: Pull | None) -> Floats:
            of_intervals = self.influence(self.pseudo.slots, self.pseudo.split(gradient))
            return of_intervals if also is None else of_intervals + self.influence(also.slots, also.in_baseline)

        return influence


def layers(slots: Ints, gradient: Gradient) -> Iterator[tuple[Ints, Floats]]:
    """The arguments of ``StepMargin.influence``, one time for each subject at a time."""
    return zip(slots, gradient, strict=True) if slots.ndim > 1 else iter([(slots, np.asarray(gradient))])


def midpoint(before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """The hazard half way down a jump in survival, and its derivative in ``before``. That in ``after`` is the rest."""
    # A row of weight zero can lie where the curve is already 0. Its hazard is infinite, with no jump.
    fall = np.expm1(np.subtract(before, after, out=np.zeros(after.shape), where=before < np.inf))
    return before - np.log1p(fall / 2), 1 / (2 + fall)


class PseudoObservations:
    """Each row's own ``-log S``: at its time if censored, and at the midpoint of the jump if an event.

    The midpoint is never 0, and stays nearly unbiased when times are tied.
    """

    def __init__(self, margin: StepCurves) -> None:
        self._sets = margin.risk_sets
        self.hazard, self._share = midpoint(*margin.hazard(self.slots))

    @property
    def slots(self) -> Ints:
        return np.stack([self._sets.exit - self._sets.event, self._sets.exit])

    def split(self, gradient: Floats) -> list[Floats]:
        """A gradient (k, n) in ``hazard`` as one in the hazards at each row of ``slots``."""
        return [gradient * self._share, gradient * (1 - self._share)]
