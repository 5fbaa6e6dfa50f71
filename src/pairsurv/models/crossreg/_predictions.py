"""The fitted cross-ratio at any times and covariates."""

from dataclasses import dataclass

import numpy as np

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats, Ints
from pairsurv.formula._baseline import Baseline
from pairsurv.inference._joint_survival import Linear, in_blocks
from pairsurv.models.crossreg._estimator._estimate import CrossRegEstimate


@dataclass(frozen=True)
class RatioSurface:
    """The fitted cross-ratio of some subjects, as a function of the two times.

    ``root`` (k, p) is a square root of the covariance, which raw powers of time leave too ill-conditioned to use.
    It has no rows if there are no standard errors, and NaN in the column of a coefficient that has none.
    """

    baseline: Baseline
    estimate: CrossRegEstimate
    covariates: Floats  # (covariates, subjects)
    root: Floats
    ends: Floats  # (2,): the end of each member's follow-up
    least_df: float  # the fewest degrees of freedom of any coefficient

    types = ("crossratio",)

    @property
    def width(self) -> int:
        return self.root.shape[1] if len(self.root) else 0

    def _design(self, t1: Floats, t2: Floats, subject: Ints) -> Floats:
        return np.concatenate([self.baseline.at(t1, t2), self.covariates[:, subject]])

    def _ratio(self, design: Floats) -> Floats:
        with np.errstate(over="ignore"):
            ratio = np.exp(self.estimate.values @ design)
        return np.where(self.estimate.moves_along(self.estimate.unseen, design), np.nan, ratio)

    def evaluate(self, what: str, t1: Floats, t2: Floats, subject: Ints, gradient: bool) -> Linear:
        if not ((np.minimum(t1, t2) >= 0) & (np.maximum(t1, t2) < np.inf)).all():
            raise ArgumentError("t1 and t2 must be finite and not negative.")
        if not gradient:
            size = len(self.estimate.values)
            return Linear(in_blocks(len(t1), size, lambda at: self._ratio(self._design(t1[at], t2[at], subject[at]))))
        design = self._design(t1, t2, subject)
        ratio = self._ratio(design)
        # Far outside the data the variance would overflow. It is then as unknown as along a runaway direction.
        unknown = self.estimate.moves_along(self.estimate.runaway, design) | (ratio > 1e100) | (ratio < 1e-100)
        return Linear(ratio, (design * np.where(unknown, np.nan, ratio)).T)

    def variances(self, gradient: Floats) -> Floats:
        unknown = np.isnan(self.root).any(axis=0)
        variances = np.square(self.root[:, ~unknown] @ gradient.T[~unknown]).sum(axis=0)
        return np.where(gradient[:, unknown].any(axis=1) | (variances == 0) & gradient.any(axis=1), np.nan, variances)

    def df(self, gradient: Floats) -> Floats:
        return np.full(len(gradient), self.least_df)

    def follow_up(self) -> Floats:
        return np.repeat(self.ends[:, None], self.covariates.shape[1], axis=1)

    def second_times(self, subject: int) -> Floats:
        return np.empty(0)  # the model has no survival curve to step
