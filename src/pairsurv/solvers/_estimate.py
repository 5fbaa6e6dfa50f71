"""What results, predictions and the bootstrap need of a fitted copula model, by whichever solver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.margins._margin import Covariates, Curves
from pairsurv.observations._hazard_intervals import HazardIntervals
from pairsurv.solvers._problem import CopulaProblem


@dataclass(frozen=True)
class HazardSlopes:
    """The derivative of each of m quantities in one subject's cumulative hazard at one time."""

    margin: int
    times: Floats  # (m,)
    covariates: Covariates
    slopes: Floats  # (m,)


class CopulaEstimate(ABC):
    """A fit to n clusters. A gradient of m quantities is (m, q), in whatever the solver finds convenient."""

    problem: CopulaProblem
    weights: Floats  # (n,), and may hold zeros
    margins: Sequence[Curves]
    point: Floats  # the dependence
    n_double: int  # clusters with two events or more
    n_parameters: int  # that AIC counts
    iterations: int
    no_maximum: bool  # the dependence has no interior maximum, or did not reach it
    reduced: Bools  # the parameters that ran to the end of their range at which they drop out of the family

    def _judge(self, ran_away: Bools) -> None:
        """Set ``reduced`` and ``no_maximum``. ``ran_away`` marks the coordinates that the search could not pin down."""
        problem = self.problem
        ran_away = ran_away & ~self.pinned
        flags = []
        predictors = problem.predictors(self.point, problem.dependence.matrix[:, self.informative])
        for parameter, span, predictor in zip(problem.family.parameters, problem.spans, predictors, strict=True):
            low, high = parameter.link_bounds
            at_bound = predictor >= high
            # Rows that a regression puts at independence are harmless, where that is the end of the range.
            if not parameter.independence_is_edge:
                at_bound = at_bound | (predictor <= low)
            is_stuck = ran_away[span].any() or at_bound.any() or not self.n_double
            drops_out = is_stuck and parameter.independence_is_edge and (predictor < -12).all()
            flags.append((is_stuck, drops_out))
        stuck, self.reduced = np.array(flags, dtype=bool).T
        self.no_maximum = bool((stuck & ~self.reduced).any() or self.at_independence)

    @property
    def informative(self) -> Bools:
        """The pairs that bear on the dependence."""
        return self.problem.pairs.complete & (self.pair_weights > 0)

    @property
    def pair_weights(self) -> Floats:
        """The weight of each pair's cluster."""
        return self.weights[self.problem.pairs.cluster]

    @property
    def at_independence(self) -> bool:
        return bool(self.reduced.all())

    @property
    def pinned(self) -> Bools:
        """The coordinates that are shares, and whose maximum is at 0 or 1."""
        return ((self.point <= 0) | (self.point >= 1)) & self.problem.dependence.are_shares

    @property
    def held(self) -> Bools:
        """The coordinates that are ``pinned`` or ``reduced``. The errors of the others take them as known."""
        return self.pinned | np.repeat(self.reduced, [span.stop - span.start for span in self.problem.spans])

    def parameters(self, matrix: Floats) -> tuple[Floats, ...]:
        """The copula's parameters for the columns of a whitened design.

        One that ran to the end of its range is exactly that end.
        """
        theta = self.problem.parameters(self.point, matrix).theta
        limits = self.problem.family.independence
        return tuple(limit if done else x for x, limit, done in zip(theta, limits, self.reduced, strict=True))

    def in_point(self, matrix: Floats, in_parameters: Sequence[Floats]) -> Floats:
        """(m, size): the derivatives of m quantities in ``point``, from those in their own parameters."""
        parts = zip(self.problem.designs(matrix), self.problem.parameters(self.point, matrix).slopes, strict=True)
        return np.vstack([x * (slope * outer) for ((_, x), slope), outer in zip(parts, in_parameters, strict=True)]).T

    def hazard_intervals(self) -> HazardIntervals:
        """The hazard intervals of all rows."""
        return self.problem.hazard_intervals(self.margins)

    @cached_property
    def influence(self) -> Floats:
        """The influence (size, n) of each cluster on ``point``. It is NaN if the estimate has no maximum."""
        return self.influence_of(self.gradient(np.eye(len(self.point))))

    @property
    @abstractmethod
    def log_likelihood(self) -> float: ...

    @abstractmethod
    def gradient(self, in_dependence: Floats, in_hazards: Sequence[HazardSlopes] = ()) -> Floats:
        """From the derivatives (m, size) in ``point`` and those in the margins."""

    @abstractmethod
    def influence_of(self, gradient: Floats) -> Floats:
        """(m, n): the derivative of each quantity in each cluster's weight."""

    @abstractmethod
    def naive_covariance(self) -> tuple[Floats, Floats]:
        """For the free parameters that the likelihood was maximised over: its inverse curvature, and their gradient."""

    @abstractmethod
    def refit(self, weights: Floats) -> Self:
        """The same estimator under new weights."""

    @abstractmethod
    def against_independence(self) -> tuple[float, Floats]:
        """Twice the gain of one copula for all over independence, and each cluster's score at independence."""
