"""Whether one set of parametric margins is a special case of another."""

from collections.abc import Sequence

import numpy as np

from pairsurv._errors import ArgumentError, FitError
from pairsurv._types import Floats, Ints
from pairsurv.inference._anova import require_nested
from pairsurv.margins._distributions import Spline
from pairsurv.margins._parametric_model import ParametricModel
from pairsurv.numerics._bordered_newton import Search

ON_SHARED_KNOTS = ", on the former's knots"
# A log likelihood that can rise by no more than this is at its highest.
_LEVEL = 1e-6


def same_baselines(a: Sequence[ParametricModel], b: Sequence[ParametricModel]) -> bool:
    """Whether the two differ in their covariates alone."""
    return len(a) == len(b) and all(
        x.distribution.contains(y.distribution)
        and y.distribution.contains(x.distribution)
        and np.array_equal(x.covariates.stratum, y.covariates.stratum)
        and np.array_equal(x.covariates.offset, y.covariates.offset)
        for x, y in zip(a, b, strict=True)
    )


def locations(models: Sequence[ParametricModel]) -> Floats:
    """The estimable columns of all locations, over all rows."""
    from scipy.linalg import block_diag

    return block_diag(*(model.columns(model.covariates)[model.kept] for model in models))


def _groups(models: Sequence[ParametricModel]) -> Ints:
    return np.concatenate([k + 2 * model.covariates.stratum for k, model in enumerate(models)])


def require_special_case(smaller: Sequence[ParametricModel], larger: Sequence[ParametricModel]) -> None:
    inner = np.concatenate([model.covariates.offset for model in smaller])
    outer = np.concatenate([model.covariates.offset for model in larger])
    fine = _groups(larger)
    coarse = _groups(smaller)
    nested = np.array_equal(inner, outer) and len(np.unique(fine)) == np.unique([fine, coarse], axis=1).shape[1]
    for small, large in (
        (smaller[0].distribution, larger[0].distribution),
        (smaller[-1].distribution, larger[-1].distribution),
    ):
        # An offset, or a slope shared by strata of different scales, means another thing on the scale of the hazard.
        alike = small.accelerated == large.accelerated or not (inner.any() or (small.names and small.n_strata > 1))
        nested &= large.contains(small) and alike
    if not nested:
        raise ArgumentError(
            "The fits are not nested: one's distributions, strata or offsets are no special case of the other's. "
            "Compare their AIC."
        )
    require_nested(locations(smaller), locations(larger))


def on_shared_knots(
    smaller: Sequence[ParametricModel], larger: Sequence[ParametricModel]
) -> list[ParametricModel] | None:
    """The larger margins with the smaller ones' knots, or None if they contain those margins as they are.

    Each margin and stratum puts its knots at its own quantiles. So separate splines contain a common one only when they
    are fitted again on its knots. The margins have passed ``require_special_case``.
    """
    coarse = _groups(smaller)
    shared = list(larger)
    first_row = 0
    for k, model in enumerate(larger):
        parents = coarse[first_row + np.unique(model.covariates.stratum, return_index=True)[1]]
        first_row += len(model.covariates)
        if not isinstance(model.distribution, Spline):
            continue
        knots = model.distribution.knots.copy()
        for stratum, parent in enumerate(parents):
            distribution = smaller[parent % 2].distribution
            # With one slope a spline is the Weibull, whatever its knots.
            if not isinstance(distribution, Spline) or len(distribution.names) == 1:
                continue
            if len(distribution.names) == len(model.distribution.names):
                knots[stratum] = distribution.knots[parent // 2]
            else:
                _require_among(distribution.knots[parent // 2], knots[stratum])
        if not np.array_equal(knots, model.distribution.knots):
            shared[k] = model.with_knots(knots)
    return None if shared == list(larger) else shared


def require_highest(search: Search) -> None:
    """For a fit on shared knots, of which the test needs only the likelihood.

    A margin with no times among some knots has no estimate of its slopes there, but its likelihood still levels off.
    """
    if not abs(search.gain) < _LEVEL:
        raise FitError(
            "The test fits the larger model again on the smaller one's knots, and that fit did not converge. "
            "Lower df=, or compare the AIC."
        )


def _require_among(smaller: Floats, larger: Floats) -> None:
    equal = np.abs(smaller[:, None] - larger) < 1e-10
    if not (equal.any(axis=1).all() and equal[0, 0] and equal[-1, -1]):
        raise ArgumentError(
            "The fits are not nested: the knots of one spline are not among those of the other. "
            "Give both the same df=, or compare their AIC."
        )
