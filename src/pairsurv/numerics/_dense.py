"""A log likelihood in a few parameters, as a weighted sum of smooth terms. It serves ``_bordered_newton``."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.numerics._jet import Number
from pairsurv.numerics._predictors import Predictor, add_products
from pairsurv.numerics._segments import totals
from pairsurv.numerics._smooth import Curvatures, Smooth


@dataclass(frozen=True)
class Summand:
    """m terms of a log likelihood. Each is weighted by the weight of its ``owner`` (m,) times its ``share``."""

    owner: Ints
    share: Floats | float
    terms: Smooth | None  # None where the likelihood is zero


class Dense:
    """An ``Expansion`` with no nuisance parameters."""

    def __init__(self, size: int, weights: Floats) -> None:
        self.value = 0.0
        self.gradient = np.zeros(size)
        self.corner = np.zeros((size, size))
        self.diagonal = np.zeros(0)
        self.border = np.zeros((size, 0))
        self._weights = weights
        self._scores: list[tuple[Ints, Floats | float, Mapping[Predictor, Number]]] = []

    @classmethod
    def of(cls, summands: Iterable[Summand], size: int, weights: Floats) -> "Dense | None":
        """Add up the summands, one at a time. Return None if the likelihood is zero or overflows."""
        at = cls(size, weights)
        with np.errstate(all="ignore"):
            for part in summands:
                terms = part.terms
                if terms is None or not np.isfinite(terms.value).all():
                    return None
                term_weights = weights[part.owner] * part.share
                at.value += float(term_weights @ terms.value)
                for predictor, slope in terms.slopes.items():
                    at.gradient[predictor.span] += predictor.times((term_weights * slope)[None])[:, 0]
                curvatures: Curvatures = {}
                if terms.add_curvatures:
                    terms.add_curvatures(-term_weights, curvatures)
                for (one, other), row_weights in curvatures.items():
                    add_products(one, other, row_weights, at.corner)
                at._scores.append((part.owner, part.share, terms.slopes))
            at.corner = at.corner + at.corner.T
        return at if (np.abs(at.corner) < 1e150).all() and np.isfinite(at.gradient).all() else None

    def multiplier(self) -> Callable[[Floats], Floats]:
        return np.copy

    def scores_along(self, directions: Floats) -> Floats:
        """Return the derivative (r, n) of each owner's log likelihood along each of r directions."""
        along = [
            sum(predictor.at(directions) * (slope * share) for predictor, slope in slopes.items())
            for _, share, slopes in self._scores
        ]
        return totals(np.concatenate([owner for owner, *_ in self._scores]), np.hstack(along), len(self._weights))
