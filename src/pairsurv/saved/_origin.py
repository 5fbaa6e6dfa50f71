"""How a result came about: the call that made it, or the result that it is a part of."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from pairsurv._inputs import Inputs, noting_inputs
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, Numbers

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# The calls and the classes that a saved result may name. A name that has been released must stay.
MAKERS: dict[str, Callable[..., Any]] = {}
# These change no number, and suit only the machine on which the fit was made.
_NOT_SAVED = ("n_jobs", "progress")


@dataclass(frozen=True)
class Origin:
    """A call by its name, or with an ``owner`` an attribute or a method of that result.

    ``arguments`` are those that were given. ``item`` is the result's place, if a tuple or a dict of them came back.
    """

    name: str
    arguments: dict[str, Any]
    owner: Origin | None = None
    item: int | str | None = None


@dataclass(frozen=True)
class UsedTable:
    """The columns that a call read, in the table's order, with all their rows.

    They are the conversions that the fit holds anyway, so they take no further memory, and the caller cannot change
    them. A column that an argument names and nothing reads, as ``z`` in ``~ . - z``, is None.
    """

    columns: dict[str, Numbers | Factor | None]
    index: pd.Index


class HasOrigin:
    """A result to which :func:`savable` and :func:`derived` give an origin."""

    _origin: Origin | None = None


def savable(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a fitting call: keep with the result what is needed to make it again."""
    names = list(inspect.signature(call).parameters)

    @wraps(call)
    def recorded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with noting_inputs() as inputs:
            result = call(*arguments, **keywords)
        given = dict(zip(names, arguments, strict=False)) | keywords
        _attach(result, Origin(call.__name__, _kept_arguments(given, names, inputs)))
        return result

    MAKERS[call.__name__] = recorded
    return recorded


def derived(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public method or property that returns a fit, or a tuple or a dict of fits."""
    names = list(inspect.signature(method).parameters)

    @wraps(method)
    def recorded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with noting_inputs() as inputs:
            result = method(*arguments, **keywords)
        given: dict[str, Any] = dict(zip(names, arguments, strict=False)) | keywords
        owner = vars(given.pop(names[0])).get("_origin")
        if owner is not None:
            _attach_parts(result, Origin(method.__name__, _kept_arguments(given, names, inputs), owner))
        return result

    return recorded


def defaults_of(origin: Origin) -> dict[str, Any]:
    """Today's defaults of the arguments that the call at the root of ``origin`` was not given."""
    while origin.owner is not None:
        origin = origin.owner
    parameters = inspect.signature(MAKERS[origin.name]).parameters
    return {name: x.default for name, x in parameters.items() if name not in (*origin.arguments, *_NOT_SAVED)}


def _attach(result: object, origin: Origin) -> None:
    attributes = vars(result)
    attributes["_origin"] = origin
    # A public field may hold a fit, and so may a cached property that was read before the result had its origin.
    for name, value in list(attributes.items()):
        if not name.startswith("_"):
            _attach_parts(value, Origin(name, {}, origin))


def _attach_parts(value: Any, origin: Origin) -> None:
    parts: dict[Any, Any] = {None: value}
    if isinstance(value, Mapping):
        parts = dict(value)
    elif isinstance(value, tuple | list):
        parts = dict(enumerate(value))
    for item, part in parts.items():
        if isinstance(part, HasOrigin) and part._origin is None:
            _attach(part, replace(origin, item=item))


def _kept_arguments(given: dict[str, Any], names: list[str], inputs: Inputs) -> dict[str, Any]:
    texts = _texts(given)
    kept = {name: _kept(value, inputs, texts) for name, value in given.items() if name not in _NOT_SAVED}
    if "seed" in names and inputs.seed is not None:
        kept["seed"] = inputs.seed
    return kept


def _texts(arguments: dict[str, Any]) -> str:
    """All text among the arguments, which is where a column can be named."""
    return "\n".join(value for value in arguments.values() if isinstance(value, str))


def _kept(value: Any, inputs: Inputs, texts: str) -> Any:
    """An argument in a form that the caller cannot change later."""
    readings = [read for given, read in inputs.readings if given is value]
    if readings:
        tables = [read for read in readings if isinstance(read, Table)]
        return _used_table(tables, texts) if tables else readings[-1]
    if isinstance(value, HasOrigin):
        return value._origin or value
    if isinstance(value, np.random.Generator):
        return None  # if the call drew from it, the seed that it drew takes this place
    if isinstance(value, str | bytes | np.generic):
        return value
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy()
    if hasattr(value, "__array__"):
        return np.asarray(value).copy()
    if isinstance(value, Mapping):
        return {key: _kept(item, inputs, texts) for key, item in value.items()}
    if isinstance(value, Collection):
        items = [_kept(item, inputs, texts) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    return value


def _used_table(tables: list[Table], texts: str) -> UsedTable:
    """``tables`` are the readings of one table. A call may read it more than once."""
    read: dict[int, Numbers | Factor] = {}
    for table in tables:
        read |= table.columns_read()
    columns: dict[str, Numbers | Factor | None] = {}
    for position, name in enumerate(tables[-1].names):
        if position in read or name in texts:
            columns[name] = read.get(position)
    return UsedTable(columns, tables[-1].index)
