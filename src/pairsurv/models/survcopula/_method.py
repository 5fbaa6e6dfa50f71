"""All that differs between the methods of ``survcopula``, between the estimator and the result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats
from pairsurv.frames._study import Study
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance
from pairsurv.margins._margin import Curves, Margin
from pairsurv.models._margin_fit import MarginFit
from pairsurv.models._margins import MIDPOINT, MarginKind
from pairsurv.models.survcopula._scales import dropped_out
from pairsurv.numerics._linalg import inverse
from pairsurv.solvers._estimate import CopulaEstimate
from pairsurv.solvers._problem import CopulaProblem
from pairsurv.solvers._two_stage import TwoStage


@dataclass(frozen=True)
class Sample:
    """All that the fits of different families share."""

    study: Study
    kinds: Sequence[MarginKind]
    alone: Sequence[Margin]  # each margin's own fit
    units: Units
    robust: bool | None
    valid_alone: int | None = None  # of events in order, the margin whose censoring the other time does not set

    def result_alone(self, which: int, robust: bool | None = None) -> MarginFit:
        kind = self.kinds[which]
        return kind.result(self.alone[which], kind.robust_beside(self.units.corrected) or robust)


@dataclass(frozen=True)
class Errors(ABC):
    """Turns the gradients of quantities, a row for each, into their variances."""

    estimate: CopulaEstimate
    units: Units
    method: ClassVar[str]
    description: ClassVar[str]

    @abstractmethod
    def covariance(self, gradient: Floats) -> Floats: ...

    @abstractmethod
    def variances(self, gradient: Floats) -> Floats: ...

    def df(self, gradient: Floats) -> Floats:
        return self.units.df(self.estimate.influence_of(gradient) if self.units.corrected else gradient)

    def variance(self, gradient: Floats) -> Variance:
        description = self.description + self.units.correction
        return Variance(
            self.method, self.covariance(gradient), description, None, self.df(gradient), self.units.most_df
        )


class Sandwich(Errors):
    """Variances from the influence of each cluster."""

    method = "influence"
    description = "from the influence function"

    def _influence(self, gradient: Floats) -> Floats:
        return self.estimate.influence_of(gradient)

    def covariance(self, gradient: Floats) -> Floats:
        return self.units.covariance(self._influence(gradient))

    def variances(self, gradient: Floats) -> Floats:
        return self.units.variances(self._influence(gradient))


class Method(ABC):
    """A method, applied to one problem."""

    name: str
    title: str

    def __init__(self, sample: Sample, problem: CopulaProblem) -> None:
        self.sample = sample
        self.estimate, self.errors = self._fit(problem, sample.units)

    @abstractmethod
    def _fit(self, problem: CopulaProblem, units: Units) -> tuple[CopulaEstimate, Errors]: ...

    @abstractmethod
    def margin_results(self, call: str) -> tuple[MarginFit, ...]: ...

    @abstractmethod
    def convention(self) -> str:
        """What the summary says of the margins, after their names."""

    @abstractmethod
    def profile_limits(self, level: float) -> Floats:
        """The lower and the upper limit of each of the q reported coefficients, as (q, 2)."""

    def compare(self, other: Method) -> HypothesisTest | None:
        """The method's own test between nested fits, if it has one."""
        return None

    def facts(self) -> dict[str, str]:
        """Further lines of the summary."""
        return {}

    def further_tables(self, level: float) -> dict[str, pd.DataFrame]:
        """The tables that follow those of the margins in the summary."""
        return {}

    @property
    def curves(self) -> Sequence[Curves]:
        """The margins as they are reported, each of which knows whether it converged."""
        return self.estimate.margins

    @property
    def converged(self) -> bool:
        return not self.estimate.no_maximum

    @cached_property
    def df(self) -> float:
        """The parameters that AIC counts. A pairwise likelihood uses each member several times, so there it is the
        trace of the true covariance over that which the likelihood's curvature claims."""
        estimate = self.estimate
        if not estimate.problem.is_composite or estimate.no_maximum:
            return estimate.n_parameters
        naive, gradient = estimate.naive_covariance()
        return estimate.n_parameters - len(naive) + float(np.trace(inverse(naive) @ self.errors.covariance(gradient)))

    def convergence(self) -> dict[str, object]:
        message = " ".join(self.warnings()) or "The likelihood is at an interior maximum."
        return {"converged": self.converged, "message": message, "iterations": self.estimate.iterations}

    def warnings(self) -> list[str]:
        margins = zip(self.sample.kinds, self.curves, strict=True)
        return [*(note for kind, margin in margins for note in kind.warnings(margin)), *self.problems()]

    def problems(self) -> list[str]:
        """Why the dependence cannot be trusted, if it cannot."""
        estimate = self.estimate
        family = estimate.problem.family
        matrix = estimate.problem.dependence.matrix
        if not estimate.no_maximum:
            return dropped_out(estimate)
        if any(margin.failure for margin in self.curves):
            cause = "a margin did not converge"
        elif not estimate.n_double:
            cause = f"none of the {estimate.problem.clusters.complete.sum():,} pairs has both events"
        elif estimate.problem.whole and np.min(estimate.parameters(matrix)) < 0:
            largest = estimate.problem.clusters.largest
            cause = f"it is as negative as clusters of up to {largest} allow, or more; try a pairwise fit with frank"
        elif estimate.at_independence:
            cause = f"it is at independence, beyond which the {family.name} family has no values; try frank or normal"
        elif family.name == "clayton" and np.max(estimate.parameters(matrix)) < 0:
            cause = "the likelihood has no interior maximum at the edge of Clayton's support; try frank, or crossreg()"
        elif family.unrotated_name == "amh":
            cause = "Kendall's tau of this family lies between {:.2f} and {:.2f}; try frank".format(*family.tau_range)
        elif estimate.problem.dependence.is_constant:
            cause = "the likelihood has no interior maximum; the family may not suit the data"
        else:
            cause = "the likelihood has no interior maximum, as when one group is at the edge of the family's range"
        return [f"The dependence is a boundary value with no standard error: {cause}."]


class TwoStageMethod(Method):
    """Fits each margin alone, and then the copula with the margins held fixed."""

    name = "two-stage"
    title = "two-stage fit"

    def _fit(self, problem: CopulaProblem, units: Units) -> tuple[CopulaEstimate, Errors]:
        if self.sample.robust is not None and not self.sample.robust:
            raise ArgumentError("A two-stage fit has only the sandwich variance. robust=False needs a joint fit.")
        estimate = TwoStage(problem, self.sample.alone, units.weights)
        return estimate, Sandwich(estimate, units)

    def margin_results(self, call: str) -> tuple[MarginFit, ...]:
        return tuple(map(self.sample.result_alone, range(len(self.sample.kinds))))

    def convention(self) -> str:
        has_steps = self.sample.alone[0].log_likelihood is None
        return f"; {MIDPOINT}" if has_steps else ""

    def profile_limits(self, level: float) -> Floats:
        raise ArgumentError(
            "A two-stage likelihood takes the margins as known, so its profile is too narrow. "
            'Fit with method="spmle" or "mle".'
        )
