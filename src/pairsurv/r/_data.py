"""R's data frames as pandas tables."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, DataError, listing, suggestion
from pairsurv.r._session import RError, evaluate, versions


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
    >>> not ps.r.available("survival") or ps.r.data("diabetic", package="survival").shape == (394, 8)
    True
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
    if not isinstance(path, str | os.PathLike) or not (file := Path(path).expanduser()).is_file():
        raise ArgumentError(f"There is no file {path!r}.")
    try:
        found = evaluate("table_values(readRDS(path))", path=str(file.resolve()))
    except RError as error:
        raise DataError(f"{file} cannot be read as a file from saveRDS(); one from save() is not. {error}") from None
    return _table(found, str(file))


def _table(found: dict[str, Any], what: str) -> pd.DataFrame:
    if "class" in found:
        raise DataError(f"{what} holds an R object of class {listing(found['class'])}, not a data frame.")
    columns = [_column(name, column) for name, column in zip(found["names"], found["columns"], strict=True)]
    table = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(int(found["n"][0])))
    return table.set_axis(found["names"], axis=1).set_axis(found["rows"] or table.index)


def _column(name: str, column: dict[str, Any]) -> Any:
    values = column["values"]
    match column["kind"][0]:
        case "factor":
            codes = np.nan_to_num(values).astype(int) - 1
            return pd.Categorical.from_codes(codes, column["levels"], ordered=bool(column["ordered"][0]))
        case "integer" | "logical" as kind:
            plain, nullable = ("int64", "Int64") if kind == "integer" else ("bool", "boolean")
            return pd.Series(values).astype(nullable if np.isnan(values).any() else plain)
        case "integer64":
            integers = values.astype(np.uint8).view("<i8")
            return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
        case "duration":
            return as_durations(values)
        case "time":
            times = pd.Series(np.datetime64(0, "us") + as_durations(values))
            if "zone" in column:
                times = times.dt.tz_localize("UTC")
                # The same instants stay in UTC if R names no zone, or one that pandas lacks.
                with suppress(KeyError):
                    times = times.dt.tz_convert((column["zone"] or [""])[0] or "UTC")
            return times
        case "double":
            return values
        case "character" | "list" as kind:
            return pd.Series(values, dtype=object if kind == "list" else None)
    raise DataError(f"Column {name!r} is of R's type {column['kind'][0]}, which a table here cannot hold.")


def as_durations(seconds: Any) -> Any:
    """In microseconds, whose range holds any date. What is not finite is missing."""
    finite = np.isfinite(seconds)
    durations = np.round(np.where(finite, seconds, 0) * 1e6).astype(np.int64).astype("m8[us]")
    durations[~finite] = np.timedelta64("NaT", "us")
    return durations
