"""What the joint solver needs of a kind of margin.

A point starts with the K jumps of the baseline hazards, if there are any. The finite-dimensional parameters follow: the
margins' coefficients, and then the dependence.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._margin import Covariates, Curves, Margin
from pairsurv.numerics._bordered_newton import Expansion, Holding, Search, maximise
from pairsurv.solvers._problem import CopulaProblem


class JointExpansion(Expansion, Protocol):
    """An ``Expansion`` that also gives the score of each cluster."""

    def scores_along(self, directions: Floats) -> Floats:
        """(r, n): each cluster's own derivative along each of r directions."""


class JointCurves(Curves):
    """One margin of a joint fit."""

    span: slice  # its coefficients among the parameters that follow the jumps

    @property
    @abstractmethod
    def to_coefficients(self) -> Floats:
        """(p, span): the derivative of ``coefficients`` in those, NaN unless estimable."""

    @abstractmethod
    def add_gradient(self, times: Floats, slopes: Floats, covariates: Covariates, out: Floats) -> None:
        """Add to each of m rows the derivative in the point of a hazard, times its slope."""


class JointLayout(ABC):
    """Arranges the parameters of one kind of margin in a point, and expands the joint likelihood there.

    ``alone`` are the margins' separate fits. The likelihood divides the weights by ``unit``, their mean.
    """

    n_jumps: int
    lower: Floats  # the bound of each of the margins' coefficients, at which the others' errors take it as known
    constant = 0.0  # of the log likelihood, which ``expand`` leaves out

    def __init__(self, problem: CopulaProblem, alone: Sequence[Margin], weights: Floats) -> None:
        self.unit = float(weights[weights > 0].mean())
        self._first_stage = problem.first_stage

    @staticmethod
    def first_guess(problem: CopulaProblem, alone: Sequence[Margin], weights: Floats, rough: Floats) -> Floats | None:
        """The dependence at which to start. ``rough`` comes from the residuals' correlation."""
        return rough

    @abstractmethod
    def _under_independence(self) -> Floats:
        """The margins' part of the point, at or near its maximum under independence."""

    @abstractmethod
    def _alone_in_point(self, margin: int) -> tuple[Ints, Floats]:
        """A margin's coordinates in the point, and their values in its fit alone."""

    @abstractmethod
    def influence_alone(self, margin: int, gradient: Floats) -> Floats:
        """(m, n): the influence, through that margin's fit alone, of m sums with this gradient in the point."""

    def start(self) -> Floats:
        """The margins' part of the point at which a search starts."""
        point = self._under_independence()
        if self._first_stage is not None:
            coordinates, values = self._alone_in_point(self._first_stage)
            point[coordinates] = values
        return point

    @cached_property
    def first_stage(self) -> tuple[Bools, Bools]:
        """The jumps and the margins' coefficients that stay as the first stage left them."""
        held = np.zeros(self.n_jumps + len(self.lower), dtype=bool)
        if self._first_stage is not None:
            held[self._alone_in_point(self._first_stage)[0]] = True
        return held[: self.n_jumps], held[self.n_jumps :]

    def in_second_stage(self, at: Expansion) -> Expansion:
        held = self.first_stage[0]
        return Holding(at, held) if held.any() else at

    @abstractmethod
    def expand(self, problem: CopulaProblem, point: Floats) -> JointExpansion | None:
        """None where the likelihood is zero, or overflows."""

    @abstractmethod
    def curves(self, search: Search) -> Sequence[JointCurves]: ...

    def stuck(self, search: Search) -> Bools:
        """Among the parameters that follow the jumps, those that the information leaves out."""
        return search.no_maximum

    def maximise(self, problem: CopulaProblem, start: Floats, fixed: Bools | bool = False) -> Search:
        """The maximum from ``start``, over all but the ``fixed`` coordinates of the dependence."""
        low, high, longest = problem.limits()
        size = len(self.lower)

        def objective(point: Floats) -> Expansion | None:
            at = self.expand(problem, point)
            return None if at is None else self.in_second_stage(at)

        return maximise(
            objective,
            start,
            lower=np.append(self.lower, low),
            upper=np.append(np.full(size, np.inf), high),
            longest_step=np.append(np.full(size, 5.0), longest),
            fixed=np.append(self.first_stage[1], np.broadcast_to(fixed, len(low))),
        )
