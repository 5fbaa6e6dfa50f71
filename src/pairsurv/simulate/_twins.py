"""Twins who may have a disease, or die first."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pairsurv._errors import ArgumentError, check_numbers
from pairsurv.simulate._setting import Setting, generator


def twins(
    n: int,
    heritability: float = 0.5,
    shared: float = 0.2,
    risk: float = 0.1,
    *,
    identical: float = 0.5,
    censoring: Any = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate twins under the model of :meth:`pairsurv.CumInc2.heritability`.

    A twin has had the disease by age t if a standard normal liability is below the quantile of
    ``risk * (1 - exp(-(t / 78) ** 8))``, which is so the cumulative incidence. The shares of the liability are the same
    at every age. All others die free of the disease, at independent Weibull ages with shape 7 and scale 84.

    Parameters
    ----------
    n : int
        The number of pairs.
    heritability, shared : float
        The shares A and C of the variance in liability.
    risk : float
        The lifetime risk of the disease.
    identical : float
        The chance that a pair is identical.
    censoring, seed
        As in :func:`piecewise`.

    Returns
    -------
    DataFrame
        ``x1, d1, x2, d2`` and ``zygosity``, which is "MZ" or "DZ". A status is 0 for censoring, 1 for the disease and
        2 for death without it.

    Examples
    --------
    >>> import pairsurv as ps
    >>> pairs = ps.simulate.twins(50_000, risk=0.2, seed=1)
    >>> pairs["d1"].value_counts(normalize=True).round(2).to_dict()
    {2: 0.8, 1: 0.2}
    """
    for name, value in {"heritability": heritability, "shared": shared, "risk": risk, "identical": identical}.items():
        if check_numbers(name, value).shape != (1,) or np.ndim(value) or not 0 <= float(value) <= 1:
            raise ArgumentError(f"{name} must be one number from 0 to 1; got {value!r}.")
    if heritability + shared > 1:
        raise ArgumentError("heritability and shared are shares of one variance, so their sum can be at most 1.")
    setting = Setting(n, None, None, None, censoring)
    rng = generator(seed)
    is_identical = rng.random(n) < identical
    correlation = shared + heritability * np.where(is_identical, 1.0, 0.5)
    rank = special.ndtr(np.sqrt(correlation) * rng.normal(size=n) + np.sqrt(1 - correlation) * rng.normal(size=(2, n)))
    ill = rank < risk
    ages = 84 * rng.weibull(7, (2, n))
    ages[ill] = 78 * (-np.log1p(-rank[ill] / risk)) ** (1 / 8)
    table = setting.observe(list(ages), rng)
    table[["d1", "d2"]] *= np.where(ill.T, 1, 2)
    return table.assign(zygosity=np.where(is_identical, "MZ", "DZ"))
