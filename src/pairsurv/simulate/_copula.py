"""Pairs whose survival functions a copula joins."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_numbers
from pairsurv.families._family import Theta
from pairsurv.families._lookup import get_family
from pairsurv.simulate._setting import Setting, generator


def copula(
    n: int,
    family: str = "clayton",
    parameter: ArrayLike | None = None,
    *,
    tau: ArrayLike | None = None,
    rotation: int = 0,
    margins: Any = None,
    covariates: object = None,
    coef: Mapping[str, float] | Sequence[Mapping[str, float] | None] | None = None,
    censoring: Any = None,
    entry: Any = None,
    visits: Any = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate pairs from the model of :func:`pairsurv.survcopula`.

    Parameters
    ----------
    n : int
        The number of pairs.
    family, rotation
        As in :func:`pairsurv.survcopula`.
    parameter, tau : float or array
        The dependence, as the copula's parameter or as Kendall's tau: one value, or one for each pair. For
        ``"bb1"`` the parameter is ``(theta, delta)``, and a ``tau`` gives Clayton's and Gumbel's part equal strength.
    margins, covariates, coef, censoring, seed
        As in :func:`piecewise`.
    entry : distribution, float or array, or tuple of two, optional
        The times of entry, in the forms of ``censoring``. Only the pairs whose two times exceed them are returned, with
        columns ``entry1`` and ``entry2``.
    visits : distribution, float or array, or tuple of two, optional
        The gaps between visits, which run from the entry until the censoring. The columns ``l1, r1, l2, r2`` then give
        the visits between which each event lies.

    Returns
    -------
    DataFrame
        ``x1, d1, x2, d2`` and the covariates.

    Examples
    --------
    >>> import pairsurv as ps
    >>> pairs = ps.simulate.copula(20_000, "gumbel", tau=0.5, censoring=2.0, seed=1)
    >>> ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", pairs, "gumbel").coef().round(1).to_dict()
    {'theta': 2.0}
    """
    chosen = get_family(family, rotation)
    setting = Setting(n, margins, covariates, coef, censoring)
    if (parameter is None) == (tau is None):
        raise ArgumentError("Give the dependence once: as parameter, or as tau.")
    theta: Theta
    if tau is not None:
        theta = chosen.from_tau(check_numbers("tau", tau))
    elif len(chosen.parameters) > 1 and np.iterable(parameter):
        theta = tuple(check_numbers("parameter", x) for x in parameter)
    else:
        theta = check_numbers("parameter", parameter)
    rng = generator(seed)
    return setting.observe(chosen.simulate(n, theta, rng), rng, entry, visits)
