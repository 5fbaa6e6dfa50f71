"""Times that are passed as an argument, such as a horizon, and that may be durations."""

import datetime
from typing import Any

import numpy as np

from pairsurv._errors import ArgumentError

SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}


def in_unit(name: str, values: Any, unit: str | None) -> Any:
    """Durations as numbers of ``unit``, in the same shape. Any other values are returned as they are."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):  # the check of numbers says what is wrong
        return values
    if np.ma.is_masked(values) or not _holds_durations(array):
        return values
    if unit is None:
        raise ArgumentError(
            f"{name} must be a number in the unit of the table's times. It is a duration, but those are plain "
            "numbers, so their unit is not known."
        )
    one = np.timedelta64(SECONDS[unit], "s")
    try:
        if array.dtype.kind == "m":
            return array / one
        return np.reshape([np.timedelta64(x) / one for x in array.flat], array.shape)
    except TypeError:  # months and years
        raise ArgumentError(f"{name} must be a number or a duration of fixed length; got {values!r}.") from None


def _holds_durations(array: np.ndarray) -> bool:
    if array.dtype != np.dtype(object):
        return array.dtype.kind == "m"
    return array.size > 0 and all(isinstance(x, datetime.timedelta | np.timedelta64) for x in array.flat)
