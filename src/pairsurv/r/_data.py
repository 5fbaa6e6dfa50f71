"""R's data frames as pandas tables."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, DataError, listing, suggestion
from pairsurv.r._session import RError, Scope, evaluate, versions
from pairsurv.tables._table import READERS, Table


def data(name: str, package: str = "survival") -> pd.DataFrame:
    """A data set of an installed R package.

    Parameters
    ----------
    name : str
    package : str

    Returns
    -------
    DataFrame
        A factor is a Categorical with the same levels in the same order. Integers and logicals with missing values
        have pandas' nullable types. Dates, times and durations keep their meaning, and row names are the index. A
        matrix or ``Surv`` column becomes several, named as in ``y.time``.

    Examples
    --------
    >>> import pairsurv as ps
    >>> ps.r.data("diabetic", package="survival").shape
    (394, 8)
    """
    if not (isinstance(name, str) and isinstance(package, str) and name and package):
        raise ArgumentError(f"name and package must be text; got {name!r} and {package!r}.")
    versions(package)
    found = evaluate("package_table(name, package)", name=name, package=package)
    if "known" in found:
        hint = suggestion(name, found["known"]) or f" It has {listing(found['known'], 12) or 'none'}."
        raise ArgumentError(f"The R package {package} has no data set {name!r}.{hint}")
    return _table(found, name)


def read_rds(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A data frame that R saved with ``saveRDS``, converted as by :func:`data`.

    Like a pickle, such a file can hold code. Read only those that you trust.

    Parameters
    ----------
    path : str or path
    """
    if not isinstance(path, str | os.PathLike) or not Path(path).expanduser().is_file():
        raise ArgumentError(f"There is no file {path!r}.")
    file = Path(path).expanduser()
    try:
        found = evaluate("table_values(readRDS(path))", path=str(file.resolve()))
    except RError as error:
        raise DataError(f"{file} cannot be read as a file from saveRDS(); one from save() is not. {error}") from None
    return _table(found, str(file))


def _table(found: dict[str, Any], what: str) -> pd.DataFrame:
    if "class" in found:
        raise DataError(f"{what} holds an R object of class {listing(found['class'])}, not a data frame.")
    columns = [as_array(name, column) for name, column in zip(found["names"], found["columns"], strict=True)]
    table = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(int(found["n"][0])))
    return table.set_axis(found["names"], axis=1).set_axis(found["rows"] or table.index)


def _lazy_table(data: Any, what: str) -> Table | None:
    """An rpy2 data frame, of which a column is converted when it is asked for."""
    if "data.frame" not in tuple(getattr(data, "rclass", ())):
        return None
    scope = Scope()
    scope.assign(x=data)
    found = scope.value("columns <- flat_columns(x, NULL); table_outline(x, columns)")

    def fetch(k: int) -> pd.Series:
        return pd.Series(as_array(found["names"][k], scope.value(f"column_values(columns[[{k + 1}]])")))

    return Table(found["names"], pd.Index(found["rows"] or range(int(found["n"][0]))), fetch, what)


READERS.append(_lazy_table)


def as_array(name: str, column: dict[str, Any]) -> Any:
    """The one converter of R's vectors, from what ``column_values`` in tables.R says of them."""
    values = column["values"]
    match column["kind"][0]:
        case "factor":
            codes = np.nan_to_num(values).astype(int) - 1
            return pd.Categorical.from_codes(codes, column["levels"], ordered=bool(column["ordered"][0]))
        case "integer" | "logical" as kind:
            plain, nullable = ("int64", "Int64") if kind == "integer" else ("bool", "boolean")
            return pd.array(values, dtype=nullable) if np.isnan(values).any() else values.astype(plain)
        case "integer64":
            integers = values.astype(np.uint8).view("<i8")
            return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
        case "duration":
            return _as_durations(values)
        case "time":
            times = pd.Series(np.datetime64(0, "us") + _as_durations(values))
            if "zone" in column:
                times = times.dt.tz_localize("UTC")
                # The same instants stay in UTC if R names no zone, or one that pandas lacks.
                with suppress(KeyError):
                    times = times.dt.tz_convert((column["zone"] or [""])[0] or "UTC")
            return times.array
        case "double":
            return values
        case "character" | "list":
            return pd.Series(values, dtype=object).to_numpy()
    raise DataError(f"Column {name!r} is of R's type {column['kind'][0]}, which a table here cannot hold.")


def _as_durations(seconds: Any) -> Any:
    """In microseconds, whose range holds any date. What is not finite is missing."""
    finite = np.isfinite(seconds)
    durations = np.round(np.where(finite, seconds, 0) * 1e6).astype(np.int64).astype("m8[us]")
    durations[~finite] = np.timedelta64("NaT", "us")
    return durations
