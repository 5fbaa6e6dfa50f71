"""What a registry sees of a population."""

from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, check_numbers
from pairsurv.simulate._setting import COLUMNS, generator
from pairsurv.tables._table import as_frame


def registry(
    population: object,
    origins: Any,
    window: tuple[float, float],
    end: float | None = None,
    *,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Sample a simulated population as :class:`pairsurv.IntervalSampling` describes.

    Parameters
    ----------
    population : table
        With ``x1``, the age at onset, ``x2``, the time after it, and ``d1`` and ``d2``; say from :func:`copula`.
    origins : distribution or array
        The calendar times of birth. ``scipy.stats.uniform`` is a constant intensity, and
        ``scipy.stats.weibull_max(1, loc=stop, scale=1 / growth)`` an exponential one.
    window : tuple of two
        Those whose onset falls in it are kept.
    end : float, optional
        When follow-up ends, if later than the window.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        The cases, with ``x2`` censored at the end of follow-up, and a column ``birth``.

    References
    ----------
    Zhu and Wang (2009), Johns Hopkins University, Department of Biostatistics, Working Paper 201.

    Examples
    --------
    >>> import pairsurv as ps
    >>> population = {"x1": [2.0, 9.0, 1.0], "d1": 1, "x2": [1.0, 1.0, 8.0], "d2": 1}
    >>> ps.simulate.registry(population, origins=[0, 3, 4], window=(0, 10))
        x1  d1   x2  d2  birth
    0  2.0   1  1.0   1    0.0
    1  1.0   1  5.0   0    4.0
    """
    people = as_frame(population, "population")
    limits = check_numbers("window", window)
    if not set(COLUMNS) <= set(people) or "birth" in people:
        raise ArgumentError("population needs the columns x1, d1, x2 and d2, and none named birth.")
    last = limits[-1] if end is None else check_numbers("end", end)[0]
    if limits.shape != (2,) or not limits[0] < limits[1] <= last:
        raise ArgumentError("window is (start, stop), and follow-up cannot end before it does.")
    drawn = origins.rvs(size=len(people), random_state=generator(seed)) if hasattr(origins, "rvs") else origins
    birth = check_numbers("origins", drawn)
    if birth.shape != (len(people),):
        raise ArgumentError(f"origins must be a distribution or {len(people):,} calendar times.")
    onset = birth + people["x1"]
    seen = people["x2"] <= last - onset
    cases = people.assign(x2=people["x2"].where(seen, last - onset), d2=people["d2"] * seen, birth=birth)
    return cases[(people["d1"] == 1) & onset.between(*limits)].reset_index(drop=True)
