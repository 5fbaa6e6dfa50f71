"""The joint solver: the maximum over margins and copula at once, and the inverse of its information."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.margins._margin import Margin
from pairsurv.numerics._bordered_newton import Elimination, Search, eliminate
from pairsurv.numerics._conjugate_gradients import solve
from pairsurv.numerics._linalg import inverse
from pairsurv.solvers._estimate import CopulaEstimate, HazardSlopes
from pairsurv.solvers._layout import JointCurves, JointExpansion, JointLayout
from pairsurv.solvers._problem import CopulaProblem
from pairsurv.solvers._two_stage import rough_start


class Joint(CopulaEstimate):
    """``alone`` are the margins' own fits, which start the search. Gradients are in the point of the layout.

    The problem's ``first_stage`` margin, if it has one, stays at its own fit. The influence then allows for that fit,
    and the information takes it as known.
    """

    margins: Sequence[JointCurves]

    def __init__(
        self, kind: type[JointLayout], problem: CopulaProblem, alone: Sequence[Margin], weights: Floats
    ) -> None:
        self.problem = problem
        self.weights = weights
        self.alone = alone
        layout = kind(problem, alone, weights)
        self.layout = layout
        first, self.n_double = rough_start(problem, problem.hazard_intervals(alone), weights)
        start = kind.first_guess(problem, alone, weights, first)
        search = self._search(start)
        self.search = search
        self.finite: Floats = search.point[layout.n_jumps :]
        self.point = self.finite[len(layout.lower) :]
        self.n_parameters = len(self.finite)
        self.iterations = search.steps
        self.margins = layout.curves(search)
        self._judge(search.no_maximum[len(layout.lower) :])
        if search.failure or (problem.first_stage is not None and alone[problem.first_stage].failure):
            self.reduced[:] = False
            self.no_maximum = True

    def _search(self, start: Floats | None) -> Search:
        """Search from the first guess; or, if there is none or it leads nowhere, from weak dependence."""
        problem = self.problem

        def search_from(dependence: Floats) -> Search:
            return self.layout.maximise(problem, np.append(self.layout.start(), dependence))

        found = [] if start is None else [search_from(start)]
        if not found or found[0].failure:
            found.append(search_from(problem.point_at(problem.family.start(0.1))))
        best = max(found, key=lambda search: search.value - 1e-6 if search.failure else search.value)
        if best.value == -np.inf:
            raise FitError("The likelihood overflows at the start. Look for a covariate with an extreme value.")
        return best

    def refit(self, weights: Floats) -> "Joint":
        return self.of(self.problem, self.problem.fit_margins(weights, self.alone), weights)

    def of(self, problem: CopulaProblem, alone: Sequence[Margin], weights: Floats) -> "Joint":
        """Another fit with this kind of margin."""
        return Joint(type(self.layout), problem, alone, weights)

    @property
    def log_likelihood(self) -> float:
        return self.layout.unit * self.search.value + self.layout.constant

    def under_independence(self) -> tuple[CopulaProblem, Search]:
        """The maximum over the margins alone."""
        problem = self.problem.with_one_parameter()
        start = np.append(self.layout.start(), problem.point_at(problem.family.independence))
        return problem, self.layout.maximise(problem, start, fixed=True)

    @cached_property
    def _against_independence(self) -> tuple[float, Floats]:
        problem, null = self.under_independence()
        common = self if self.problem.dependence.is_constant else self.of(problem, self.alone, self.weights)
        at = self.layout.expand(problem, null.point)
        if at is None or null.failure or common.search.failure:
            return np.nan, np.zeros(len(self.weights))
        along = (np.arange(len(null.point)) == self.layout.n_jumps + len(self.layout.lower)).astype(float)
        gain = self.layout.unit * (common.search.value - null.value)
        return (0.0 if common.at_independence else 2 * gain), at.scores_along(along[None])[0]

    def against_independence(self) -> tuple[float, Floats]:
        return self._against_independence

    def gradient(self, in_dependence: Floats, in_hazards: Sequence[HazardSlopes] = ()) -> Floats:
        gradient = self.gradient_in(slice(len(self.layout.lower), None), in_dependence)
        for part in in_hazards:
            self.margins[part.margin].add_gradient(part.times, part.slopes, part.covariates, gradient)
        return gradient

    def gradient_in(self, span: slice, slopes: Floats) -> Floats:
        """A gradient in the whole point, from derivatives in a ``span`` of the parameters that follow the jumps."""
        gradient = np.zeros((len(slopes), len(self.search.point)))
        gradient[:, self.layout.n_jumps :][:, span] = slopes
        return gradient

    @cached_property
    def _information(self) -> tuple[JointExpansion, Elimination] | None:
        """None if nothing has a variance. An estimate at independence leaves the margins theirs."""
        if self.search.failure or (self.no_maximum and not self.at_independence):
            return None
        at = self.layout.expand(self.problem, self.search.point)
        parts = at and eliminate(self.layout.in_second_stage(at), np.empty((0, self.layout.n_jumps)))
        return (at, parts) if at and parts else None

    def _solve(self, gradient: Floats) -> Floats:
        """The inverse information times each row. It is NaN for a row that involves a parameter with no maximum."""
        size = self.layout.n_jumps
        lower = self.layout.lower
        if self._information is None:
            return np.full(gradient.shape, np.nan)
        at, parts = self._information
        free = ~self.layout.stuck(self.search)
        free[len(lower) :] &= ~self.held
        held_jumps, held_coefficients = self.layout.first_stage
        free[: len(lower)] &= ~held_coefficients
        known = np.append((self.finite[: len(lower)] <= lower) | held_coefficients, self.held & (not self.no_maximum))
        good = np.isfinite(gradient).all(axis=1) & ~gradient[:, size:][:, ~free & ~known].any(axis=1)
        in_jumps, finite = np.split(gradient[good], [size], axis=1)
        in_jumps[:, held_jumps] = 0.0
        found = solve(self.layout.in_second_stage(at).multiplier(), at.diagonal, in_jumps)
        result = np.full(gradient.shape, np.nan)
        if found:
            finite = (finite - in_jumps @ parts.response.T) * free
            finite[:, free] = finite[:, free] @ inverse(parts.profile[np.ix_(free, free)])
            result[good] = np.hstack([found.values - finite @ parts.response, finite])
        return result / self.layout.unit

    def influence_of(self, gradient: Floats) -> Floats:
        if self._information is None:
            return np.full((len(gradient), len(self.weights)), np.nan)
        at = self._information[0]
        directions = self._solve(gradient)
        influence = at.scores_along(directions)
        if self.problem.first_stage is None:
            return influence
        # A change in the first stage acts directly, and by moving the maximum of the second.
        in_jumps, finite = np.split(directions, [self.layout.n_jumps], axis=1)
        border = at.border[:]
        moved = np.hstack([at.multiplier()(in_jumps) + finite @ border, in_jumps @ border.T + finite @ at.corner])
        return influence + self.layout.influence_alone(self.problem.first_stage, gradient - self.layout.unit * moved)

    def model_covariance(self, gradient: Floats) -> Floats:
        """From the observed information, with weights as counts."""
        covariance = self._solve(gradient) @ gradient.T
        return (covariance + covariance.T) / 2

    def naive_covariance(self) -> tuple[Floats, Floats]:
        gradient = self.gradient_in(slice(None), np.eye(self.n_parameters)[~self.search.no_maximum])
        return self.model_covariance(gradient), gradient

    def model_variances(self, gradient: Floats) -> Floats:
        # Rounding can leave a variance of 0 just below it.
        return np.maximum(np.vecdot(self._solve(gradient), gradient), 0.0)
