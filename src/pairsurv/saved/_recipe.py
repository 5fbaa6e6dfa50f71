"""A call and its arguments as plain data. What is written here is a stored format: add to it, and change nothing.

None, logicals, numbers, text and lists stand for themselves. Anything else is a dict with a ``type``.
"""

from __future__ import annotations

import dataclasses
import datetime
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import SavedFitError
from pairsurv.saved import _arrays
from pairsurv.saved._arrays import Objects, Plain
from pairsurv.saved._origin import MAKERS, Origin, UsedTable
from pairsurv.tables._values import Factor, Numbers


def write(value: Any, objects: Objects) -> Any:
    match value:
        case None | bool():
            return value
        case np.bool_():
            return bool(value)
        case str():
            return str.__str__(value)  # a subclass would be saved by its name
        case datetime.datetime() | np.datetime64():
            return {"type": "instant", "text": pd.Timestamp(value).isoformat()}
        case datetime.date():
            return {"type": "day", "text": value.isoformat()}
        case datetime.timedelta() | np.timedelta64():
            return {"type": "duration", "text": pd.Timedelta(value).isoformat()}
        case numbers.Integral():
            return int(value)
        case numbers.Real():
            return float(value)
        case list():
            return [write(item, objects) for item in value]
        case tuple():
            return {"type": "tuple", "items": write(list(value), objects)}
        case Mapping():
            keys = write(list(value), objects)
            return {"type": "dict", "keys": keys, "items": write(list(value.values()), objects)}
        case Origin():
            return _write_origin(value, objects)
        case UsedTable() | Numbers() | Factor() | pd.DataFrame() | pd.Series():
            return _write_data(value, objects)
        case np.ndarray() if value.dtype.kind in _arrays.PLAIN_KINDS:
            return {"type": "object", "at": objects.add(value)}
        case _ if hasattr(value, "__array__"):
            return write(np.asarray(value).tolist(), objects)
        case _ if MAKERS.get(type(value).__name__) is type(value):
            return _write_origin(origin_in_fields(value), objects)
    return {"type": "object", "at": objects.add(value)}


def origin_in_fields(value: Any) -> Origin:
    """The call of a dataclass that makes an equal one."""
    names = [field.name for field in dataclasses.fields(value) if field.init]
    return Origin(type(value).__name__, {name: getattr(value, name) for name in names})


def _write_origin(origin: Origin, objects: Objects) -> Plain:
    arguments = {name: write(value, objects) for name, value in origin.arguments.items()}
    if origin.owner is None:
        return {"type": "call", "name": origin.name, "arguments": arguments}
    owner = _write_origin(origin.owner, objects)
    item = write(origin.item, objects)
    return {"type": "part", "of": owner, "name": origin.name, "arguments": arguments, "item": item}


def _write_data(value: Any, objects: Objects) -> Plain:
    if isinstance(value, Numbers | Factor):
        return _arrays.write_column(value, objects)
    index = _arrays.write_index(value.index, objects)
    if isinstance(value, UsedTable):
        columns = {name: _arrays.write_column(column, objects) for name, column in value.columns.items()}
        return {"type": "table", "index": index, "columns": columns}
    if isinstance(value, pd.Series):
        return {"type": "series", "index": index, "values": _arrays.write_vector(value, objects)}
    vectors = [_arrays.write_vector(column, objects) for _, column in value.items()]
    return {"type": "frame", "index": index, "names": _arrays.write_index(value.columns, objects), "columns": vectors}


def read(plain: Any, objects: list[Any]) -> Any:
    """The value that ``write`` was given. For an origin that is the result, which is made again."""
    if isinstance(plain, list):
        return [read(item, objects) for item in plain]
    if not isinstance(plain, dict):
        return plain
    match plain["type"]:
        case "instant":
            return pd.Timestamp(plain["text"])
        case "day":
            return datetime.date.fromisoformat(plain["text"])
        case "duration":
            return pd.Timedelta(plain["text"])
        case "tuple":
            return tuple(read(plain["items"], objects))
        case "dict":
            return dict(zip(read(plain["keys"], objects), read(plain["items"], objects), strict=True))
        case "object":
            return objects[plain["at"]]
        case "call" | "part":
            return _make(plain, objects)
        case "column":
            return _arrays.read_column(plain, objects)
        case "table" | "series" | "frame":
            return _read_data(plain, objects)
    raise SavedFitError(f"This version has no kind of argument {plain['type']!r}. Upgrade pairsurv.")


def _make(plain: Plain, objects: list[Any]) -> Any:
    name = plain["name"]
    arguments = {key: read(value, objects) for key, value in plain["arguments"].items()}
    if plain["type"] == "call":
        if name not in MAKERS:
            raise SavedFitError(f"This version has no {name}(). Upgrade pairsurv.")
        return MAKERS[name](**arguments)
    part = getattr(read(plain["of"], objects), name)
    if callable(part):
        part = part(**arguments)
    return part if plain["item"] is None else part[plain["item"]]


def _read_data(plain: Plain, objects: list[Any]) -> pd.DataFrame | pd.Series:
    index = _arrays.read_index(plain["index"], objects)
    if plain["type"] == "table":
        columns = {name: _arrays.read_column(column, objects) for name, column in plain["columns"].items()}
        return pd.DataFrame(columns, index=index)
    if plain["type"] == "series":
        return pd.Series(_arrays.read_vector(plain["values"], objects), index=index)
    vectors = [pd.Series(_arrays.read_vector(column, objects)) for column in plain["columns"]]
    frame = pd.DataFrame(dict(enumerate(vectors)), index=range(len(index)))
    return frame.set_axis(index).set_axis(_arrays.read_index(plain["names"], objects), axis=1)
