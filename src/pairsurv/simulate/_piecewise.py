"""Pairs whose cross-ratio is a step function of the first time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_numbers
from pairsurv.families._clayton import second_hazard
from pairsurv.numerics._strips import check_breaks
from pairsurv.simulate._setting import Setting, generator


def piecewise(
    n: int,
    crossratio: ArrayLike,
    breaks: ArrayLike | None = None,
    *,
    margins: Any = None,
    covariates: object = None,
    coef: Mapping[str, float] | Sequence[Mapping[str, float] | None] | None = None,
    censoring: Any = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate pairs from the model of :func:`pairsurv.crossratio`.

    Parameters
    ----------
    n : int
        The number of pairs.
    crossratio : array
        One positive value for each strip; or an (n, strips) array, to give each pair its own.
    breaks : sequence of float, optional
        The inner cut points on the first time.
    margins : distribution or tuple of two, optional
        The distributions of the times at covariates 0: anything with ``logsf`` and ``isf``, such as
        ``scipy.stats.weibull_min(1.5)``. The default is the unit exponential.
    covariates : table, optional
        n rows, which are copied to the result.
    coef : dict or tuple of two, optional
        Log hazard ratios by column of ``covariates``, for both margins or for each.
    censoring : distribution, float or array, or tuple of two, optional
        One value censors both members at the same time. A tuple censors each on its own, and may hold None.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        ``x1, d1, x2, d2`` and the covariates.

    References
    ----------
    Nan, Lin, Lisabeth and Harlow (2006), Journal of the American Statistical Association 101, 65-77.

    Examples
    --------
    >>> import pairsurv as ps
    >>> pairs = ps.simulate.piecewise(20_000, [0.9, 3.0], breaks=[0.5], censoring=2.0, seed=1)
    >>> ps.crossratio("Surv2(x1, d1, x2, d2) ~ 1", pairs, breaks=[0.5]).coef().round(1).tolist()
    [0.9, 3.0]
    """
    setting = Setting(n, margins, covariates, coef, censoring)
    rng = generator(seed)
    cuts = check_breaks(breaks)
    given = check_numbers("crossratio", crossratio)
    if given.shape not in {(len(cuts) + 1,), (n, len(cuts) + 1)} or not ((given > 0) & (given < np.inf)).all():
        raise ArgumentError(f"crossratio needs {len(cuts) + 1} positive value(s): one more than there are breaks.")
    theta = np.broadcast_to(given, (n, len(cuts) + 1)).T

    first, second = rng.standard_exponential((2, n))
    edges = np.array([np.zeros(n), *(setting.hazard(0, cut) for cut in cuts)])
    # Given T1 = t1, survival is that given T1 > t1 to the power of the cross-ratio. So draw the latter's
    # hazard, and undo the strips one by one back to the margin.
    second /= theta[(edges <= first).sum(axis=0) - 1, np.arange(n)]
    lengths = np.diff(np.vstack([np.minimum(edges, first), first]), axis=0)
    for length, ratio in zip(lengths[::-1], theta[::-1], strict=True):
        second = np.where(length > 0, second_hazard(length, second, ratio - 1), second)
    return setting.observe((first, second), rng)
