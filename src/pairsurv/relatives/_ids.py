"""Ids that come from several columns, and may be numbers in one and text in another."""

import numpy as np
import pandas as pd

from pairsurv.tables._values import Factor, Numbers, as_factor, levels_as_numbers

# Whole numbers from here on are not all different as floats.
_EXACT = 2.0**53


def comparable(*columns: Numbers | Factor) -> list[pd.Index]:
    """The columns as numbers if one has numbers and the others can be read so, and otherwise as text.

    So 7, 7.0 and "007" are one id, unless all columns are text. A blank is missing.
    """
    if any(isinstance(column, Numbers) and not column.missing.all() for column in columns):
        numbers = [_as_numbers(column) for column in columns]
        if all(values is not None for values in numbers):
            return numbers
    return [_as_text(column) for column in columns]


def _as_numbers(column: Numbers | Factor) -> pd.Index | None:
    if isinstance(column, Numbers):
        return pd.Index(column.values)
    numbers = levels_as_numbers(column)
    blank = np.array([not name.strip() for name in column.labels], dtype=bool)
    if not (blank | (np.abs(numbers) < _EXACT)).all():
        return None
    return pd.Index(column.spread(numbers, np.nan))


def _as_text(column: Numbers | Factor) -> pd.Index:
    factor = as_factor(column)
    names = np.array([name.strip() or np.nan for name in factor.labels], dtype=object)
    return pd.Index(factor.spread(names, np.nan), dtype=object)


def is_zero(ids: pd.Index) -> np.ndarray:
    return np.asarray(ids.isin([0, "0"]))


def as_column(ids: pd.Index) -> Numbers | Factor:
    """From distinct ids that ``comparable`` gave."""
    if ids.dtype.kind != "f":
        return Factor(np.arange(len(ids)), ids.to_numpy(dtype=object), is_text=True)
    return Numbers(ids.to_numpy())
