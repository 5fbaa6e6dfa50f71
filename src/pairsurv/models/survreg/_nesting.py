"""Whether one set of parametric margins is a special case of another."""

from collections.abc import Sequence

import numpy as np

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats, Ints
from pairsurv.inference._anova import require_nested
from pairsurv.margins._parametric_model import ParametricModel


def same_baselines(a: Sequence[ParametricModel], b: Sequence[ParametricModel]) -> bool:
    """Whether the two differ in their covariates alone."""
    return len(a) == len(b) and all(
        x.law.contains(y.law)
        and y.law.contains(x.law)
        and np.array_equal(x.who.stratum, y.who.stratum)
        and np.array_equal(x.who.offset, y.who.offset)
        for x, y in zip(a, b, strict=True)
    )


def locations(models: Sequence[ParametricModel]) -> Floats:
    """The estimable columns of all locations, over all rows."""
    from scipy.linalg import block_diag

    return block_diag(*(model.columns(model.who)[model.kept] for model in models))


def _groups(models: Sequence[ParametricModel]) -> Ints:
    return np.concatenate([k + 2 * model.who.stratum for k, model in enumerate(models)])


def require_special_case(smaller: Sequence[ParametricModel], larger: Sequence[ParametricModel]) -> None:
    inner, outer = (np.concatenate([model.who.offset for model in models]) for models in (smaller, larger))
    fine = _groups(larger)
    coarse = _groups(smaller)
    nested = np.array_equal(inner, outer) and len(np.unique(fine)) == np.unique([fine, coarse], axis=1).shape[1]
    for small, large in ((smaller[0].law, larger[0].law), (smaller[-1].law, larger[-1].law)):
        # An offset, or a slope shared by strata of different scales, means another thing on the scale of the hazard.
        alike = small.accelerated == large.accelerated or not (inner.any() or (small.names and small.n_strata > 1))
        nested &= large.contains(small) and alike
    if not nested:
        raise ArgumentError(
            "The fits are not nested: one's distributions, strata or offsets are no special case of the other's. "
            "Compare their AIC."
        )
    require_nested(locations(smaller), locations(larger))
