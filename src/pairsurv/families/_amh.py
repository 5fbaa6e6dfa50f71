"""The copula of Ali, Mikhail and Haq: ``C = u v / (1 - theta (1 - u) (1 - v))``."""

from dataclasses import replace

import numpy as np

from pairsurv._types import Floats
from pairsurv.families._formulas import FormulaFamily
from pairsurv.families._links import ATANH, Parameter
from pairsurv.numerics._jet import Jet, exp, expm1, log, log1p
from pairsurv.numerics._unit_rule import NODES, WEIGHTS


def _log_denominator(a: Jet, b: Jet, theta: Jet) -> Jet:
    return log1p(-theta * expm1(-a) * expm1(-b))


class AliMikhailHaq(FormulaFamily):
    name = "amh"
    is_smooth_at_one = True
    tau_range = ((5 - 8 * float(np.log(2))) / 3, 1 / 3)
    parameters = (
        Parameter(replace(ATANH, name="atanh(theta)"), independence=0.0, range=(-1.0, 1.0), bounds=(-0.9999, 0.9999)),
    )

    def _log_distribution(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        return -a - b - _log_denominator(a, b, theta)

    def _log_conditional(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        return log1p(theta * expm1(-b)) - b - 2 * _log_denominator(a, b, theta)

    def _log_density(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        below = _log_denominator(a, b, theta)
        return log(1 - theta + 2 * theta * exp(-a - b - below)) - 2 * below

    def _log_cross_ratio(self, a: Jet, b: Jet, theta: Jet) -> Jet:
        joint = exp(self._log_distribution(a, b, theta))
        return log1p(theta * joint / (1 - theta + theta * joint))

    def _tau(self, theta: Floats) -> tuple[Floats, Floats]:
        # The closed form is 0/0 at independence, and this integral is not.
        kernel = 1 / (1 - np.outer(theta, NODES))
        weights = 2 / 3 * (1 - NODES) ** 2 * WEIGHTS
        return theta * (kernel @ weights), kernel**2 @ weights

    def _predictor_bound(self, tau: Floats) -> float:
        return 18.0
