"""Dates and durations in a formula."""

import numpy as np
import pandas as pd

from pairsurv._errors import listing
from pairsurv._types import Floats
from pairsurv.numerics._durations import SECONDS
from pairsurv.tables._values import (
    Numbers,
    State,
    Unusable,
    Value,
    as_labels,
    as_numbers,
    is_first_use,
    kind_of,
)

_YEAR_FIRST = r"\d{4}[-/]\d{1,2}[-/]\d{1,2}(?:[ T].*)?"


def days_since_1970(dates: pd.Series) -> Floats:
    instants = pd.to_datetime(dates, utc=True).dt.tz_localize(None).to_numpy()
    return (instants - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def converted(values: Floats, unit: str, to: Value) -> Floats:
    if not isinstance(to, str) or to not in SECONDS:
        raise Unusable(f"units must be one of {listing(SECONDS)}")
    return values if unit == to else values * SECONDS[unit] / SECONDS[to]


def as_dates(value: Value, layout: str | None = None) -> Floats:
    """Convert dates, or text that spells them, to days since 1970.

    Other text is refused. R would read 01/02/2003 as a day in the year 1, and the rest as missing.
    """
    if isinstance(value, Numbers) and value.kind == "date":
        return value.values
    if kind_of(value) not in ("text", "factor", "missing"):
        advice = 'Write a date as "2020-01-31". For a length of time, subtract the start: end - start is in days.'
        raise Unusable("dates are not numbers", advice=advice)
    factor = as_labels(value)
    texts = pd.Series(factor.labels, dtype=object).str.strip()
    readable = texts if layout else texts.where(texts.str.fullmatch(_YEAR_FIRST).astype(bool))
    try:
        days = days_since_1970(pd.to_datetime(readable, format=layout or "ISO8601", errors="coerce", utc=True))
    except ValueError as error:
        raise Unusable(f"the format cannot be used: {error}") from None
    stray = np.isnan(days) & (texts != "").to_numpy(dtype=bool)
    rows = np.asarray(factor.spread(stray, False), dtype=bool)
    if rows.any():
        advice = 'Write them as "2020-01-31", or give their layout, as in as.Date(x, format = "%d/%m/%Y").'
        found = listing(factor.levels[np.unique(factor.codes[rows])])
        raise Unusable(f"these values are not dates: {found}", rows if rows.ndim else None, advice)
    return np.asarray(factor.spread(days, np.nan))


def as_date(state: State, x: Value, format: Value = None, *, origin: Value = None) -> Value:
    if isinstance(x, tuple) or isinstance(origin, tuple) or not isinstance(format, str | None):
        raise Unusable("one date, or a column of them, and at most one format are needed")
    if kind_of(x) != "number":
        return Numbers(np.asarray(np.floor(as_dates(x, format))), "date")
    if origin is None:
        raise Unusable("a number needs its origin", advice='SAS and Stata count days from origin = "1960-01-01".')
    return Numbers(np.asarray(as_dates(origin) + as_numbers(x)), "date")


def difftime(state: State, time1: Value, time2: Value, *, units: Value = "auto") -> Value:
    if isinstance(time1, tuple) or isinstance(time2, tuple):
        raise Unusable("one date, or a column of them, is needed")
    days = np.asarray(as_dates(time1) - as_dates(time2))
    if isinstance(units, str) and units == "auto":
        if is_first_use(state) and (np.abs(days) < 1).any():
            raise Unusable(
                "a difference is under a day, so R would choose a smaller unit", advice='Give units = "days".'
            )
        units = "days"
    return Numbers(np.asarray(converted(days, "days", units)), "duration", str(units))
