"""Quantiles of a step survival curve, by ``survival``'s rule."""

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, check_numbers
from pairsurv._types import Floats
from pairsurv.numerics._ties import TOLERANCE


def check_probs(probs: ArrayLike) -> Floats:
    values = check_numbers("probs", probs).ravel()
    if ((values <= 0) | (values > 1)).any():
        raise ArgumentError(f"probs must be above 0 and at most 1, as 0.5 is for the median; got {probs!r}.")
    return values


def step_quantiles(times: Floats, survival: Floats, probs: Floats) -> Floats:
    """The first time at which the curve reaches ``1 - probs``, or NaN if it never does.

    Where the curve rests at exactly that level, the middle of that stretch. It may hold NaN, and need not be
    monotone: a confidence limit is neither.
    """
    fallen = np.fmax.accumulate(np.nan_to_num(1 - survival, nan=0.0))
    reached = np.searchsorted(fallen, probs - TOLERANCE)
    left = np.minimum(np.searchsorted(fallen, probs + TOLERANCE), len(times) - 1)
    return (np.append(times, np.nan)[reached] + times[left]) / 2
