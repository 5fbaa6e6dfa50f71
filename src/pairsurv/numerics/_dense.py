"""A log likelihood in a few parameters, as a weighted sum of smooth terms. It serves ``_bordered_newton``."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.numerics._segments import totals
from pairsurv.numerics._smooth import Smooth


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
        self._scores: list[tuple[Ints, Floats | float, slice, Floats]] = []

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
                at.gradient[terms.span] += terms.slope @ term_weights
                if terms.add_hessian:
                    terms.add_hessian(-term_weights, at.corner)
                at._scores.append((part.owner, part.share, terms.span, terms.slope))
        return at if (np.abs(at.corner) < 1e150).all() and np.isfinite(at.gradient).all() else None

    def multiplier(self) -> Callable[[Floats], Floats]:
        return np.copy

    def scores_along(self, directions: Floats) -> Floats:
        """Return the derivative (r, n) of each owner's log likelihood along each of r directions."""
        along = [directions[:, span] @ slope * share for _, share, span, slope in self._scores]
        return totals(np.concatenate([owner for owner, *_ in self._scores]), np.hstack(along), len(self._weights))
