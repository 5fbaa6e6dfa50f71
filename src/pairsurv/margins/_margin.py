"""What an estimator on pairs needs of a margin, whatever its kind."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.observations._hazard_intervals import HazardIntervals


@dataclass(frozen=True)
class Covariates:
    """The covariates of m subjects, real or hypothetical."""

    matrix: Floats  # (p, m)
    offset: Floats  # (m,)
    stratum: Ints  # (m,)

    def __len__(self) -> int:
        return len(self.stratum)

    def take(self, rows: Ints) -> "Covariates":
        return Covariates(self.matrix.take(rows, axis=1), self.offset[rows], self.stratum[rows])


class Curves(ABC):
    """A fitted margin, asked by time. Its hazard is ``-log S``; ``covariates`` has one subject for each time."""

    estimable: Bools  # (p,) the covariates that are not constant, nor collinear with earlier ones
    no_maximum: Bools  # (p,) those whose coefficient is infinite, or did not converge

    @property
    def failure(self) -> str:
        """Why the margin's own search found no maximum, if it did not."""
        return ""

    @property
    @abstractmethod
    def coefficients(self) -> Floats:
        """(p,), NaN unless estimable."""

    @property
    @abstractmethod
    def last_times(self) -> Floats:
        """The end of follow-up in each stratum."""

    @property
    @abstractmethod
    def first_times(self) -> Floats:
        """In each stratum, the earliest time at which the hazard is not 0."""

    @abstractmethod
    def steps(self, stratum: int) -> Floats | None:
        """The times at which a curve can step; None if it is smooth."""

    @abstractmethod
    def cumulative_hazard(self, times: Floats, covariates: Covariates) -> Floats: ...

    @abstractmethod
    def time_at(self, hazards: Floats, covariates: Covariates) -> tuple[Floats, Bools]:
        """When each hazard is reached, and whether it is. If not, the time is the end of follow-up."""

    @abstractmethod
    def hazard_intervals(self) -> HazardIntervals:
        """What a second stage sees of the margin's own n rows."""


class Margin(Curves):
    """A margin that was fitted alone. An influence is the derivative in the weight of each of its n rows."""

    n_parameters = 0  # behind ``log_likelihood``

    @property
    def log_likelihood(self) -> float | None:
        """On the scale of the times, if the margin has a density."""
        return None

    @property
    @abstractmethod
    def coefficient_influence(self) -> Floats:
        """The influence (p, n) of each row on each coefficient."""

    @abstractmethod
    def influence_of_hazards(self, times: Floats, gradient: Floats, covariates: Covariates) -> Floats:
        """The influence (k, n) on k sums that have this gradient (k, m) in the cumulative hazards at m times."""

    def influence_at(self, times: Floats, slopes: Floats, covariates: Covariates) -> Floats:
        """The influence (m, n) on each of the cumulative hazards at m times, times its slope."""
        return self.influence_of_hazards(times, np.diag(slopes), covariates)

    @abstractmethod
    def influence_of_intervals(self, gradient: Floats) -> Floats:
        """The influence (k, n) on k sums with this gradient (1 or 2, k, n) in the rows' starts, and in any widths."""


class MarginModel(Protocol):
    """A margin before its weights are known, so that the bootstrap prepares nothing twice."""

    @property
    def covariates(self) -> Covariates:
        """The covariates of the rows to which it is fitted."""

    def fit(self, weights: Floats, start: Curves | None = None) -> Margin:
        """``weights`` may hold zeros. ``start`` is another fit to the same rows, and only starts the search."""

    def with_covariates(self, covariates: Covariates) -> "MarginModel": ...
