"""A rough Cox score, for matching and adjusting. It is never reported, and never fails."""

from contextlib import suppress

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats, Ints
from pairsurv.margins._cox import Cox, CoxData
from pairsurv.margins._margin import Covariates
from pairsurv.margins._risk_sets import RiskSets

_TAIL = 0.01


def without_tails(columns: Floats, counts: Floats) -> Floats:
    """Clip the tails of ``columns`` (p, n), so that one wild value sets neither a scale nor a Cox coefficient.

    A column that would become constant stays as it is.
    """
    low = np.quantile(columns, _TAIL, axis=1, weights=counts, method="inverted_cdf", keepdims=True)
    high = -np.quantile(-columns, _TAIL, axis=1, weights=counts, method="inverted_cdf", keepdims=True)
    return np.where(low < high, np.clip(columns, low, high), columns)


def log_risks(sets: RiskSets, design: Floats, group: Ints, counts: Floats) -> Floats:
    """Each row's Cox score; 0 if there is no finite fit."""
    with suppress(FitError):
        fit = Cox(
            CoxData(sets, Covariates(without_tails(design, counts), np.zeros(len(group)), group), "breslow"), counts
        )
        return np.where(fit.estimable & ~fit.no_maximum, fit.coefficients, 0.0) @ (design - design[:, :1])
    return np.zeros(len(group))
