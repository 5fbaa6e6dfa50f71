"""The two variances of a joint fit."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pairsurv._types import Floats
from pairsurv.models.copula._method import Errors, Sandwich
from pairsurv.models.copula.spmle._estimator import Spmle


@dataclass(frozen=True)
class Information(Errors):
    estimate: Spmle
    method: ClassVar[str] = "information"
    description: ClassVar[str] = "from the observed information"

    def covariance(self, gradient: Floats) -> Floats:
        return self.estimate.model_covariance(gradient)

    def variances(self, gradient: Floats) -> Floats:
        return self.estimate.model_variances(gradient)


class Robust(Sandwich):
    """NaN where the influences cancel within each cluster, as for a parameter that one cluster alone informs."""

    def _influence(self, gradient: Floats) -> Floats:
        influence = self.estimate.influence_of(gradient)
        apart = replace(self.units, cluster=None).variances(influence)
        influence[self.units.variances(influence) < 1e-12 * apart] = np.nan
        return influence
