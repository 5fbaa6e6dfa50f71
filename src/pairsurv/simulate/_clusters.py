"""Clusters of any size, in which every two members have the same copula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pairsurv._errors import ArgumentError, check_choice, check_numbers
from pairsurv._types import Floats, Ints
from pairsurv.families._lookup import get_family
from pairsurv.simulate._setting import Setting, generator


def clusters(
    sizes: ArrayLike,
    family: str = "clayton",
    parameter: ArrayLike | None = None,
    *,
    tau: ArrayLike | None = None,
    margin: Any = None,
    covariates: object = None,
    coef: Mapping[str, float] | None = None,
    censoring: Any = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate clusters whose members share a frailty, or for ``"normal"`` a normal score.

    Parameters
    ----------
    sizes : array
        The number of members of each cluster.
    family : {"clayton", "gumbel", "frank", "normal"}
    parameter, tau : float or array
        The dependence, which must be positive: one value, or one for each cluster.
    margin, covariates, coef, censoring, seed
        As in :func:`piecewise`, but for one member, and with a row of ``covariates`` for each member.

    Returns
    -------
    DataFrame
        ``id, time, status`` and the covariates, with a row for each member.

    Examples
    --------
    >>> import pairsurv as ps
    >>> litters = ps.simulate.clusters([2, 3, 5] * 3000, parameter=1.0, censoring=2.0, seed=1)
    >>> ps.survcopula("Surv(time, status) ~ cluster(id)", litters).coef().round(1).to_dict()
    {'theta': 1.0}
    """
    check_choice("family", family, ("clayton", "gumbel", "frank", "normal"))
    counts = check_numbers("sizes", sizes)
    chosen = get_family(family)
    if counts.ndim > 1 or not len(counts) or not ((counts >= 1) & (counts % 1 == 0)).all():
        raise ArgumentError("sizes must be whole numbers, at least 1: one for each cluster.")
    if (parameter is None) == (tau is None):
        raise ArgumentError("Give the dependence once: as parameter, or as tau.")
    theta = check_numbers("parameter", parameter) if tau is None else chosen.from_tau(check_numbers("tau", tau))[0]
    if theta.shape not in {(1,), counts.shape} or not (chosen.tau(theta) > 0).all():
        raise ArgumentError("The dependence must be positive, and one value or one for each cluster.")
    ids = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    rng = generator(seed)
    hazards = _hazards(family, np.broadcast_to(theta, counts.shape), ids, rng)
    table = Setting(len(ids), margin, covariates, coef, censoring).observe([hazards], rng)
    if {"id", "time", "status"} & set(table):
        raise ArgumentError("covariates cannot have a column id, time or status: the result uses those names.")
    return pd.concat([pd.DataFrame({"id": ids}), table.rename(columns={"x1": "time", "d1": "status"})], axis=1)


def _hazards(family: str, theta: Floats, ids: Ints, rng: np.random.Generator) -> Floats:
    """Given the frailty the members are independent, and its Laplace transform takes them to unit exponentials."""
    size = len(theta)
    member_theta = theta[ids]
    if family == "normal":
        scores = np.sqrt(member_theta) * rng.standard_normal(size)[ids] + np.sqrt(
            1 - member_theta
        ) * rng.standard_normal(len(ids))
        return -special.log_ndtr(scores)
    draws = rng.standard_exponential(len(ids))
    if family == "clayton":  # in logs, since a gamma of small shape underflows
        log_frailty = np.log(rng.gamma(1 + 1 / theta)) - theta * rng.standard_exponential(size)
        return np.logaddexp(0.0, np.log(draws) - log_frailty[ids]) / member_theta
    if family == "frank":  # a logarithmic frailty: geometric, given a uniform
        frailty = 1 + np.floor(-rng.standard_exponential(size) / np.log1p(-np.exp(-theta * rng.uniform(size=size))))
        ratio = draws / frailty[ids]
        return -np.log(-np.log(np.exp(-member_theta - ratio) - np.expm1(-ratio)) / member_theta)
    # A positive stable frailty, by Kanter's form, to the power 1 / theta.
    angle = rng.uniform(0, np.pi, size)
    power = 1 / theta
    rest = (np.sin((1 - power) * angle) / rng.standard_exponential(size)) ** (1 - power)
    return draws ** (1 / member_theta) / (np.sin(power * angle) ** power * rest / np.sin(angle))[ids]
