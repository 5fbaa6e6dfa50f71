"""The estimate as a function of the weights: which coefficients exist, their values and their influence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats
from pairsurv.models.crossreg._estimator._layout import CrossRegProblem
from pairsurv.models.crossreg._estimator._likelihood import PartialLikelihood
from pairsurv.models.crossreg._estimator._search import search
from pairsurv.numerics._linalg import independent_columns

# A direction that keeps less than this share of its information under independence has no maximum.
_FLAT = 1e-6
# A cosine below this is rounding error, or what is left of a parameter on its way to infinity.
_ORTHOGONAL = 1e-5


@dataclass(frozen=True)
class CrossRegEstimate:
    """The p coefficients and their influence on n pairs.

    ``values`` and ``influence`` are finite throughout. A combination of them has a meaning only if it does not move
    along ``unseen`` or ``runaway``.
    """

    values: Floats  # (p,); 0 where aliased
    aliased: Bools
    influence: Floats | None  # (p, n)
    information_variance: Floats  # (p,): the inverse information's diagonal, as a yardstick
    iterations: int
    basis: Floats  # (p, p): maps a design to coordinates of order one
    unseen: Floats  # (k, p): unit directions, in those coordinates, that do not change the likelihood
    runaway: Floats  # (k, p): those along which it has no maximum

    def moves_along(self, directions: Floats, design: Floats) -> Bools:
        """Which of the combinations ``design`` (p, m) change along some of the ``directions``."""
        working = self.basis @ design
        return np.linalg.norm(directions @ working, axis=0) > _ORTHOGONAL * np.linalg.norm(working, axis=0)

    @property
    def no_maximum(self) -> Bools:
        return self.moves_along(self.runaway, np.eye(len(self.values))) & ~self.aliased

    @property
    def has_maximum(self) -> Bools:
        return ~self.no_maximum & ~self.aliased


def _quiet(share: float) -> None:
    """No progress is shown."""


def solve(
    problem: CrossRegProblem, weights: Floats, influence: bool, tick: Callable[[float], None] = _quiet, threads: int = 1
) -> CrossRegEstimate:
    if not weights[problem.doubles].any():
        raise FitError("No pair has both events.")
    unit = weights[weights > 0].mean()
    n_orders = problem.profiles.n_orders
    likelihood = PartialLikelihood(problem, np.tile(weights / unit, n_orders), tick, threads)
    size = len(likelihood.basis)
    (value, gradient, hessian), total, sample = likelihood.at_independence()
    keep = independent_columns(-hessian, np.maximum(-np.diag(hessian), total))
    if total < 1e-8 or not keep.any():
        raise FitError(
            "The data hold no information on the coefficients: wherever both events can happen, no pair is at risk "
            "beside a matching pair to compare it with. Use fewer covariates or strata, or a wider bandwidth."
        )
    # In these coordinates the information under independence is the same in all directions.
    root = np.linalg.cholesky(-hessian[np.ix_(keep, keep)] / total)
    whiten = np.zeros((keep.sum(), size))
    # Not by SciPy, whose BLAS has threads of its own. Once woken, they compete with NumPy's for the cores.
    whiten[:, keep] = np.linalg.inv(root.T).T

    maximum, (_, score, final), slopes = search(likelihood, whiten, (value, gradient, hessian), sample, influence)
    curvature, axes = np.linalg.eigh(-whiten @ final @ whiten.T)
    flat = curvature < _FLAT * total
    remaining = (whiten @ score @ axes)[~flat] / curvature[~flat]
    if maximum.no_maximum.any() and (not flat.any() or np.abs(remaining).max(initial=0) > 1e-4):
        # The search stopped short, even along the axes that have a maximum.
        flat[:] = True

    # An aliased column is this combination of the others, wherever there is information.
    basis = likelihood.basis
    unseen = np.eye(size)[~keep] + hessian[~keep] @ whiten.T @ whiten / total
    # The basis mixes earlier columns into later ones, so aliased coefficients are moved to 0 along those directions.
    to_coefficients = whiten @ basis
    if len(unseen):
        shifts = unseen @ basis
        to_coefficients -= np.linalg.solve(np.triu(shifts[:, ~keep].T), to_coefficients[:, ~keep].T).T @ shifts
        to_coefficients[:, ~keep] = 0.0
    runaway = np.linalg.solve(basis.T, (axes[:, flat].T @ to_coefficients).T).T
    spread = axes[:, ~flat].T @ to_coefficients / np.sqrt(curvature[~flat, None] * unit)
    if slopes is not None:
        scores = axes[:, ~flat].T @ whiten / np.sqrt(curvature[~flat, None] * unit)
        slopes = spread.T @ scores @ slopes
        slopes = slopes.reshape(size, n_orders, -1).sum(axis=1)  # a pair's weight is that of each of its orders
    return CrossRegEstimate(
        values=maximum.point @ to_coefficients,
        aliased=~keep,
        influence=slopes,
        information_variance=np.square(spread).sum(axis=0) * n_orders,
        iterations=maximum.iterations,
        basis=basis,
        unseen=_unit_rows(unseen),
        runaway=_unit_rows(runaway),
    )


def _unit_rows(directions: Floats) -> Floats:
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def replicate(problem: CrossRegProblem, aliased: Bools, weights: Floats) -> Floats:
    """The coefficients under bootstrap weights; NaN for those that have no estimate."""
    estimate = solve(problem, weights, influence=False)
    if (estimate.aliased != aliased).any():
        raise FitError("A level or a strip had no information.")
    return np.where(estimate.has_maximum, estimate.values, np.nan)
