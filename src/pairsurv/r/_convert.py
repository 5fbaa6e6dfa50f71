"""Values to and from R, through rpy2's low-level interface ``r``, which has no global converters."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd


def to_r(r: Any, value: Any) -> Any:
    """Tables become data frames, mappings lists, arrays vectors or matrices, and scalars vectors of one."""
    if value is None:
        return r.NULL
    if isinstance(value, r.Sexp):
        return value
    if isinstance(value, pd.DataFrame):
        return r.baseenv["list2DF"](_list(r, value.items()))
    if isinstance(value, Mapping):
        return _list(r, value.items())
    if np.ndim(value) == 2:
        return r.baseenv["matrix"](to_r(r, np.ravel(value, order="F")), nrow=len(value))
    return _vector(r, pd.Series(value if np.ndim(value) else [value]))


def _list(r: Any, items: Iterable[tuple[Any, Any]]) -> Any:
    pairs = [(str(name), to_r(r, item)) for name, item in items]
    values = r.ListSexpVector([item for _, item in pairs])
    return r.baseenv["structure"](values, names=r.StrSexpVector([name for name, _ in pairs]))


def _vector(r: Any, column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = r.StrSexpVector([str(level) for level in column.cat.categories])
        codes = _vector(r, column.cat.codes)
        known = _vector(r, pd.Series(range(len(levels))))
        return r.baseenv["factor"](codes, levels=known, labels=levels, ordered=bool(column.cat.ordered))
    if column.dtype.kind == "O":
        column = column.convert_dtypes()  # numbers or logicals with a None among them
    if column.dtype.kind == "M":
        seconds = (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC").as_unit("s")).dt.total_seconds()
        if column.dt.tz is None and (seconds.dropna() % 86_400 == 0).all():
            return r.baseenv[".Date"](_vector(r, seconds / 86_400))
        return r.baseenv[".POSIXct"](_vector(r, seconds), tz=getattr(column.dt.tz, "key", "UTC"))
    if column.dtype.kind == "m":
        return r.baseenv[".difftime"](_vector(r, column / pd.Timedelta(days=1)), "days")
    if column.dtype.kind in "iuf":
        numbers = r.FloatSexpVector(column.to_numpy(dtype=float, na_value=np.nan))
        # NA, not NaN, which factor() would take for a level.
        return r.baseenv["replace"](numbers, r.baseenv["is.nan"](numbers), r.NA_Real)
    if column.dtype.kind == "b":
        return r.baseenv["as.logical"](_vector(r, column.astype("Float64")))
    return r.StrSexpVector([r.NA_Character if pd.isna(x) else str(x) for x in column])


def from_r(r: Any, value: Any) -> Any:
    """Named lists become dicts, other lists and text become lists, and numbers and logicals float arrays."""
    if value is r.NULL or value.typeof == r.RTYPES.NILSXP:
        return None
    if value.typeof == r.RTYPES.VECSXP:
        items = [from_r(r, item) for item in value]
        names = from_r(r, r.baseenv["names"](value))
        return items if names is None else dict(zip(names, items, strict=True))
    if value.typeof == r.RTYPES.STRSXP or r.baseenv["is.factor"](value)[0]:
        text = r.baseenv["enc2utf8"](r.baseenv["as.character"](value))
        return [None if x is r.NA_Character else x for x in text]
    # R's own coercion turns its integer NA, which is just a large negative number, into NaN.
    numbers = np.array(r.baseenv["as.double"](value).memoryview(), dtype=float) if len(value) else np.empty(0)
    numbers[np.isnan(numbers)] = np.nan  # R's NA is a signalling NaN, on which NumPy warns
    shape = r.baseenv["dim"](value)
    return numbers if shape.typeof == r.RTYPES.NILSXP else numbers.reshape(tuple(shape), order="F")
