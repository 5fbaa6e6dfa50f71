"""Values to and from R, through rpy2's low-level interface ``r``, which has no global converters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def to_r(r: Any, value: Any) -> Any:
    """Tables become data frames, mappings lists, arrays vectors or matrices, and scalars vectors of one."""
    if value is None:
        return r.NULL
    if isinstance(value, pd.DataFrame):
        return r.baseenv["list2DF"](to_r(r, {name: value[name] for name in value.columns}))
    if isinstance(value, Mapping):
        items = r.ListSexpVector([to_r(r, item) for item in value.values()])
        return r.baseenv["structure"](items, names=r.StrSexpVector([str(name) for name in value]))
    if np.ndim(value) == 2:
        return r.baseenv["matrix"](to_r(r, np.ravel(value, order="F")), nrow=len(value))
    return _vector(r, pd.Series(value if np.ndim(value) else [value]))


def _vector(r: Any, column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = r.StrSexpVector([str(level) for level in column.cat.categories])
        return r.baseenv["factor"](_vector(r, column.astype("string")), levels=levels)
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
        return [None if x is r.NA_Character else x for x in r.baseenv["as.character"](value)]
    # R's own coercion turns its integer NA, which is just a large negative number, into NaN.
    numbers = np.array(r.baseenv["as.double"](value).memoryview(), dtype=float) if len(value) else np.empty(0)
    numbers[np.isnan(numbers)] = np.nan  # R's NA is a signalling NaN, on which NumPy warns
    shape = r.baseenv["dim"](value)
    return numbers if shape.typeof == r.RTYPES.NILSXP else numbers.reshape(tuple(shape), order="F")
