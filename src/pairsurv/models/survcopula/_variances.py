"""The two variances of a joint fit."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pairsurv._types import Floats
from pairsurv.inference._variance import blank
from pairsurv.models.survcopula._method import Errors, Sandwich
from pairsurv.solvers._joint import Joint


@dataclass(frozen=True)
class Information(Errors):
    """Variances from the inverse of the observed information."""

    estimate: Joint
    method: ClassVar[str] = "information"
    description: ClassVar[str] = "from the observed information"

    def covariance(self, gradient: Floats) -> Floats:
        return self.estimate.model_covariance(gradient)

    def variances(self, gradient: Floats) -> Floats:
        return self.estimate.model_variances(gradient)


class Robust(Sandwich):
    """The sandwich variance of a joint fit. It is NaN where it vanishes, which would pass for precision.

    Influences cancel within clusters for a parameter that one cluster alone informs. And in a tiny sample every
    pair's score can be 0, which only the information shows; that costs a solve, so it is kept for coefficients.
    """

    estimate: Joint

    def covariance(self, gradient: Floats) -> Floats:
        covariance = super().covariance(gradient)
        model = self.estimate.model_variances(gradient) * min(self.estimate.layout.unit, 1.0)
        return blank(covariance, np.diag(covariance) < 1e-12 * model)

    def _influence(self, gradient: Floats) -> Floats:
        influence = self.estimate.influence_of(gradient)
        apart = replace(self.units, cluster=None).variances(influence)
        influence[self.units.variances(influence) < 1e-12 * apart] = np.nan
        return influence
