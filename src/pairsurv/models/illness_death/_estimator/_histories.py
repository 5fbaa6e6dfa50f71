"""What is known of each patient's course, and the three transitions as survival data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._margin import Covariates
from pairsurv.numerics._ties import merge_near_ties
from pairsurv.observations._observations import Observations

TRANSITIONS = ("healthy to ill", "healthy to dead", "ill to dead")

# The covariates of the third transition for some rows (m,), had they fallen ill at some times (m,).
AfterIllness: TypeAlias = Callable[[Ints, Floats], Covariates]


@dataclass(frozen=True)
class Patients:
    """The covariates of real or hypothetical patients in the three transitions."""

    to_ill: Covariates
    to_dead: Covariates
    after_illness: AfterIllness


@dataclass(frozen=True)
class Histories:
    """Each of n patients was healthy from ``entry`` to ``last_healthy``, and followed for death until ``exit``.

    One who is known to be ``ill`` became so between ``last_healthy`` and ``ill_by``, which are equal if the time is
    exact. For any other ``ill_by`` is the exit, so that the same interval holds an illness that nobody saw.
    """

    entry: Floats | None
    last_healthy: Floats
    ill_by: Floats
    ill: Bools
    exit: Floats
    dead: Bools
    same_day: Bools  # the illness was recorded at the exit
    shift: float  # how much earlier such an illness is taken to be
    unit: str | None

    @classmethod
    def of(cls, illness: Observations, death: Observations, entry: Floats | None) -> "Histories":
        """An illness that is recorded at the exit is moved back by half the smallest step between recorded times."""
        upper = illness.time if illness.upper is None else illness.upper
        columns = [illness.time, np.where(illness.event, upper, death.time), death.time]
        if entry is not None:
            columns.append(entry)
        merged = merge_near_ties(np.concatenate(columns))
        last_healthy, ill_by, exit, *entries = np.split(merged, len(columns))
        steps = np.diff(np.unique(np.append(merged, 0.0)))
        shift = float(steps.min()) / 2 if len(steps) else 0.0

        # Whoever was seen to be healthy or to fall ill was alive then.
        exit = np.maximum(exit, np.maximum(last_healthy, ill_by))
        ill_by = np.where(illness.event, ill_by, exit)
        same_day = illness.event & (last_healthy == exit) & (exit > 0)
        return cls(
            entry=entries[0] if entries else None,
            last_healthy=last_healthy - shift * same_day,
            ill_by=ill_by - shift * same_day,
            ill=illness.event,
            exit=exit,
            dead=death.event,
            same_day=same_day,
            shift=shift,
            unit=death.unit,
        )

    @property
    def uncertain(self) -> Bools:
        """The patients whose state is unknown for some time."""
        return self.last_healthy < self.ill_by

    @property
    def ended_early(self) -> Bools:
        """The patients whose follow-up for illness ended before that for death."""
        return self.uncertain & ~self.ill

    @property
    def illness_time(self) -> Floats:
        """For those who are ill, the exact time or the middle of its interval."""
        return (self.last_healthy + self.ill_by) / 2

    @property
    def followed_ill(self) -> Ints:
        """The rows of the third transition."""
        return np.flatnonzero(self.ill & (self.illness_time < self.exit))

    def transitions(self, reset: bool, censor_early: bool) -> list[Observations]:
        """The first two have all n rows, and the third has ``followed_ill``.

        With ``censor_early``, a patient leaves when follow-up for illness ends. Otherwise the patient counts as healthy
        until the exit, which like the middle of an interval serves only to start the search of a likelihood.
        """
        leaves = np.where(self.ill, self.illness_time, self.last_healthy if censor_early else self.exit)
        died_healthy = self.dead & ~self.ill & (leaves == self.exit)
        rows = self.followed_ill
        onset = self.illness_time[rows]
        if reset:
            durations = merge_near_ties(self.exit[rows] - onset) if len(rows) else onset
            third = Observations(TRANSITIONS[2], durations, self.dead[rows], unit=self.unit)
        else:
            third = Observations(TRANSITIONS[2], self.exit[rows], self.dead[rows], onset, unit=self.unit)
        return [
            Observations(TRANSITIONS[0], leaves, self.ill, self.entry, unit=self.unit),
            Observations(TRANSITIONS[1], leaves, died_healthy, self.entry, unit=self.unit),
            third,
        ]
