"""The mean times of a parametric fit, with their errors."""

import numpy as np
import pandas as pd

from pairsurv._errors import DataWarning, warn
from pairsurv._types import Floats
from pairsurv.inference._intervals import LOG
from pairsurv.inference._joint_survival import check_size
from pairsurv.margins._margin import Covariates
from pairsurv.margins._mean import means
from pairsurv.margins._parametric import ParametricCurves
from pairsurv.models.rmst._result import within

_SUBJECTS_PER_BLOCK = 200
_MOST_EXTRAPOLATED = 0.2


def mean_columns(
    curves: ParametricCurves, covariates: Covariates, horizon: float, covariance: Floats, level: float, df: float
) -> pd.DataFrame:
    """``covariance`` is that of the parameters."""
    check_size(len(covariates))
    blocks = np.array_split(np.arange(len(covariates)), 1 + (len(covariates) - 1) // _SUBJECTS_PER_BLOCK)
    found = [means(curves, covariates.take(block), horizon) for block in blocks]
    estimate = np.minimum(np.concatenate([part.estimate for part in found]), horizon)
    extrapolated = np.concatenate([part.extrapolated for part in found])
    slopes = np.where(np.isinf(estimate), np.nan, np.hstack([part.slopes for part in found]))
    with np.errstate(over="ignore"):
        se = estimate * np.sqrt(np.maximum(np.sum(slopes * (covariance @ slopes), axis=0), 0.0))
    scale = LOG if horizon == np.inf else within(horizon)
    lower, upper = scale.interval(estimate, se, level, df)

    advice = "Give a horizon= within follow-up, or report quantiles."
    if np.isinf(estimate).any():
        warn(f"The fitted curve falls so slowly that the mean is infinite, or as good as that. {advice}", DataWarning)
    elif extrapolated.max() > _MOST_EXTRAPOLATED:
        warn(
            f"Up to {extrapolated.max():.0%} of a mean lies past the end of follow-up. It rests on the distribution "
            f"alone there, and the interval does not allow for that. {advice}",
            DataWarning,
        )
    return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper, "extrapolated": extrapolated})
