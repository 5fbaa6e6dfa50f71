"""A margin of steps, before its weights are known."""

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.margins._cox import Cox, CoxData
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._margin import Covariates, Curves
from pairsurv.margins._risk_sets import RiskSets


class StepModel:
    """Cox, or Kaplan-Meier if there is no rule for ``ties``."""

    def __init__(self, risk_sets: RiskSets, covariates: Covariates, ties: str | None) -> None:
        self.risk_sets = risk_sets
        self.covariates = covariates
        self.cox = None if ties is None else CoxData(risk_sets, covariates, ties)

    def fit(self, weights: Floats, start: Curves | None = None) -> KaplanMeier | Cox:
        if not weights @ self.risk_sets.event > 0:
            raise FitError("A margin has no events.")
        if self.cox is None:
            return KaplanMeier(self.risk_sets, weights)
        return Cox(self.cox, weights, start if isinstance(start, Cox) else None)

    def with_covariates(self, covariates: Covariates) -> "StepModel":
        return StepModel(self.risk_sets, covariates, "efron")
