"""Patients who may fall ill, and die with or without the illness."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, check_choice, check_count, check_numbers
from pairsurv._types import Floats
from pairsurv.simulate._setting import Setting, generator


def illness_death(
    n: int,
    rates: Sequence[float] = (0.8, 0.25, 1.0),
    shapes: float | Sequence[float] = 1.0,
    *,
    clock: str = "forward",
    frailty: float = 0.0,
    covariates: object = None,
    coef: Mapping[str, float] | Sequence[Mapping[str, float] | None] | None = None,
    censoring: Any = None,
    visits: Any = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate the model of :func:`pairsurv.illness_death`, with Weibull hazards.

    Parameters
    ----------
    n : int
        The number of patients.
    rates, shapes : three numbers
        For healthy to ill, healthy to dead and ill to dead. The cumulative hazard at covariates 0 is
        ``(rate * t) ** shape``. One shape serves all three.
    clock : {"forward", "reset"}
        As in :func:`pairsurv.illness_death`.
    frailty : float
        The variance of a gamma frailty of mean 1, which multiplies a patient's three hazards.
    covariates : table, optional
        One row for each patient.
    coef : dict, or three of them, optional
        The log hazard ratios of the columns, in all transitions or in each.
    censoring : distribution, float or array, optional
        The end of each patient's follow-up.
    visits : distribution or float, optional
        The gaps between the scans at which an illness is found.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        ``x1, d1`` for the illness, which death censors; ``x2, d2`` for death; and the covariates. With ``visits`` it
        also has ``l1, r1, l2, r2``, the intervals that the scans and the dates of death give.

    Examples
    --------
    >>> import pairsurv as ps
    >>> patients = ps.simulate.illness_death(50_000, rates=(3, 1, 2), seed=1)
    >>> round(float(patients["d1"].mean()), 2)
    0.75
    """
    check_choice("clock", clock, ("forward", "reset"))
    rate = _three("rates", rates)
    shape = _three("shapes", shapes)
    variance = check_numbers("frailty", frailty)
    if variance.shape != (1,) or not 0 <= variance[0] < np.inf:
        raise ArgumentError(f"frailty must be one variance, 0 or more; got {frailty!r}.")
    slopes = coef if isinstance(coef, tuple | list) else [coef] * 3
    if len(slopes) != 3:
        raise ArgumentError(f"coef is one dict for all transitions, or three; got {len(slopes)}.")
    if isinstance(censoring, tuple | list) or isinstance(visits, tuple | list):
        raise ArgumentError("A patient has one censoring and one schedule of visits, so neither can be a tuple.")
    check_count("n", n, least=1)
    rng = generator(seed)
    shared = rng.gamma(1 / variance[0], variance[0], n) if variance[0] else 1.0
    hazards = [Setting(n, None, covariates, slope, None).time(0, rng.exponential(size=n) / shared) for slope in slopes]

    with np.errstate(over="ignore"):
        onset = hazards[0] ** (1 / shape[0]) / rate[0]
        direct = hazards[1] ** (1 / shape[1]) / rate[1]
        if clock == "reset":
            later = onset + hazards[2] ** (1 / shape[2]) / rate[2]
        else:
            later = ((rate[2] * onset) ** shape[2] + hazards[2]) ** (1 / shape[2]) / rate[2]
    falls_ill = onset < direct
    death = np.where(falls_ill, later, direct)
    recorded = Setting(n, None, None, None, censoring).observe([death], rng)
    exit = recorded["x1"].to_numpy()
    dead = recorded["d1"].to_numpy()
    # The exit ends follow-up for the illness, and the scans too.
    ends = (exit, exit)
    onset = np.where(falls_ill, onset, np.inf)
    table = Setting(n, None, covariates, None, ends).observe([onset, exit], rng, visits=visits).assign(d2=dead)
    return table if visits is None else table.assign(l2=exit, r2=np.where(dead, exit, np.inf))


def _three(name: str, values: object) -> Floats:
    numbers = check_numbers(name, values)
    if numbers.shape not in {(1,), (3,)} or not ((numbers > 0) & (numbers < np.inf)).all():
        raise ArgumentError(f"{name} must be one or three positive numbers; got {values!r}.")
    return np.broadcast_to(numbers, 3)
