"""A margin before its weights are known, so that the bootstrap sorts nothing twice."""

from pairsurv._errors import FitError
from pairsurv._types import Floats
from pairsurv.margins._cox import Cox, CoxData
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._margin import Margin, Profiles
from pairsurv.margins._risk_sets import RiskSets


class MarginModel:
    """Cox, or Kaplan-Meier if ``profiles`` is None."""

    def __init__(self, risk_sets: RiskSets, profiles: Profiles | None, ties: str) -> None:
        self.risk_sets = risk_sets
        self._cox = None if profiles is None else CoxData(risk_sets, profiles, ties)

    def fit(self, weights: Floats, start: Margin | None = None) -> KaplanMeier | Cox:
        if not weights @ self.risk_sets.event > 0:
            raise FitError("A margin has no events.")
        if self._cox is None:
            return KaplanMeier(self.risk_sets, weights)
        return Cox(self._cox, weights, start if isinstance(start, Cox) else None)
