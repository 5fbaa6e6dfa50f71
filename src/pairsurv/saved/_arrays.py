"""Columns, indexes and tables as plain data. What is written here is a stored format: add to it, and change nothing."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pairsurv.tables._values import Factor, Numbers, label

Plain = dict[str, Any]
# The kinds of NumPy array that hold no Python objects.
PLAIN_KINDS = "biufmM"
_SEPARATOR = "\0"
_MOST_DAYS_IN_NANOSECONDS = 100_000


class Objects:
    """The arrays of an envelope, and any objects of the caller's own, such as a function.

    Both the recipe and the state refer to these by position, so each is stored once. They are left to the caller's
    pickler, which may map an array into a worker's memory, or know how to send a lambda.
    """

    def __init__(self) -> None:
        self.items: list[Any] = []
        self.positions: dict[int, int] = {}

    def add(self, item: object) -> int:
        if id(item) not in self.positions:
            self.positions[id(item)] = len(self.items)
            self.items.append(item)
        return self.positions[id(item)]


def write_column(column: Numbers | Factor | None, objects: Objects) -> Plain:
    """A column as a call read it. Dates are days since 1970, and durations are days."""
    if column is None:
        return {"type": "column", "kind": "unused"}
    if isinstance(column, Numbers):
        return {"type": "column", "kind": column.kind, "values": objects.add(column.values)}
    levels = column.levels.tolist()
    if not column.is_text:
        levels = [x if type(x) in (bool, int, float, str) else label(x) for x in levels]
    return {
        "type": "column",
        "kind": "text" if column.is_text else "factor",
        "codes": objects.add(column.codes),
        "levels": _write_labels(levels),
        "ordered": column.ordered,
    }


def read_column(plain: Plain, objects: list[Any]) -> Any:
    """An array that a call reads as the saved column; for one that was unused, a missing value."""
    kind = plain["kind"]
    if kind == "unused":
        return np.nan
    if kind in ("text", "factor"):
        codes = np.array(objects[plain["codes"]])
        levels = _read_labels(plain["levels"])
        if kind == "text":
            return np.array([*levels, None], dtype=object)[codes]
        return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object), ordered=plain["ordered"])
    values = np.array(objects[plain["values"]])
    if kind == "number":
        return values
    if kind == "logical":
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))
    if kind == "date":
        return np.datetime64("1970-01-01", "us") + _duration(values, "us")
    if kind == "duration":
        is_long = (np.abs(values) > _MOST_DAYS_IN_NANOSECONDS).any()
        return _duration(values, "us" if is_long else "ns")
    raise ValueError(f"There is no kind of column {kind!r}.")


def _duration(days: NDArray[Any], unit: str) -> NDArray[Any]:
    dtype = np.dtype(f"timedelta64[{unit}]")
    per_day = np.timedelta64(1, "D").astype(dtype).astype(float)
    return np.round(days * per_day).astype(dtype)


def write_index(index: pd.Index, objects: Objects) -> Plain:
    names = [_plain_label(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        levels = [write_vector(level, objects) for level in index.levels]
        return {"names": names, "levels": levels, "codes": [objects.add(np.asarray(x)) for x in index.codes]}
    return {"names": names, "values": write_vector(index, objects)}


def read_index(plain: Plain, objects: list[Any]) -> pd.Index:
    if "range" in plain:
        index = pd.RangeIndex(*plain["range"])
    elif "levels" in plain:
        levels = [read_vector(level, objects) for level in plain["levels"]]
        index = pd.MultiIndex(levels, [objects[position] for position in plain["codes"]])
    else:
        index = read_vector(plain["values"], objects)
    return index.set_names(plain["names"])


def write_vector(vector: pd.Index | pd.Series, objects: Objects) -> Plain:
    """The values of an index, or of a column that no call has read. Labels of any rare type become text."""
    dtype = vector.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = objects.add(np.asarray(vector.array.codes))
        return {"codes": codes, "levels": write_vector(dtype.categories, objects), "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        instants = pd.DatetimeIndex(vector).tz_convert(None)
        return {"array": objects.add(instants.to_numpy()), "zone": str(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in PLAIN_KINDS:
        return {"array": objects.add(_owner(vector.to_numpy()))}
    labels = vector.to_numpy(dtype=object).tolist()
    return {"labels": _write_labels(labels), "objects": bool(dtype == np.dtype(object))}


def read_vector(plain: Plain, objects: list[Any]) -> pd.Index:
    if "codes" in plain:
        levels = read_vector(plain["levels"], objects)
        return pd.Index(pd.Categorical.from_codes(objects[plain["codes"]], levels, ordered=plain["ordered"]))
    if "labels" in plain:
        dtype = object if plain["objects"] else None
        return pd.Index(_read_labels(plain["labels"]), dtype=dtype, tupleize_cols=False)
    values = pd.Index(np.array(objects[plain["array"]]))
    if "zone" not in plain:
        return values
    instants = values.tz_localize("UTC")
    try:
        return instants.tz_convert(plain["zone"])
    except (KeyError, ValueError, OSError):  # a zone that has no name on this machine
        return instants


def _owner(values: NDArray[Any]) -> NDArray[Any]:
    """pandas hands out a view. The state holds the array behind it, which then need not be stored twice."""
    base = values.base
    if isinstance(base, np.ndarray) and all(
        getattr(base, x) == getattr(values, x) for x in ("dtype", "shape", "strides")
    ):
        return base
    return values


def _write_labels(labels: list[Any]) -> str | list[Any]:
    """A million ids pickle many times faster as one text than as a list."""
    try:
        joined = _SEPARATOR.join(labels)
    except TypeError:
        return [_plain_label(x) for x in labels]
    if joined.count(_SEPARATOR) == len(labels) - 1:
        return str(joined)
    return [_plain_label(x) for x in labels]


def _read_labels(plain: str | list[Any]) -> list[Any]:
    return plain.split(_SEPARATOR) if isinstance(plain, str) else plain


def _plain_label(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, tuple):
        return tuple(map(_plain_label, value))
    if value is pd.NA or value is pd.NaT:
        return None
    return str(value)
