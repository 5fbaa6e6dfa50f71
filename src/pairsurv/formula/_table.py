"""Reads columns from the kinds of table that users hold. The caller's data is never written to."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import DataError, FormulaError, listing, suggestion
from pairsurv._types import Bools, Ints
from pairsurv.formula._values import Factor, Numbers, text_factor

_R_INTEGER_NA = -(2**31)
_DAY = np.timedelta64(1, "D")


class Table:
    """Columns by name, each converted once, when it is first asked for."""

    def __init__(self, frame: pd.DataFrame, what: str = "data", rows: Ints | None = None) -> None:
        self._frame, self.what, self._rows = frame, what, rows
        self.index: pd.Index = frame.index if rows is None else frame.index[rows]
        self.names = [str(name) for name in frame.columns]
        self._columns: dict[int, Numbers | Factor] = {}

    @classmethod
    def of(cls, data: object, what: str = "data") -> Table:
        return cls(as_frame(data, what), what)

    @classmethod
    def from_columns(cls, columns: Mapping[str, Numbers | Factor], index: pd.Index, what: str) -> Table:
        table = cls(pd.DataFrame(np.nan, index=index, columns=list(columns)), what)
        table._columns = dict(enumerate(columns.values()))
        return table

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Ints) -> Table:
        subset = Table(self._frame, self.what, rows if self._rows is None else self._rows[rows])
        subset._columns = {position: column.take(rows) for position, column in self._columns.items()}
        return subset

    def position(self, name: str) -> int:
        # An accent can be one character or two, and looks the same either way.
        wanted = unicodedata.normalize("NFC", name)
        found = [i for i, known in enumerate(self.names) if unicodedata.normalize("NFC", known) == wanted]
        if len(found) > 1:
            raise DataError(f"{self.what} has {len(found)} columns named {name!r}. Rename or drop one.")
        if not found:
            hint = suggestion(name, self.names) or f" Its columns are {listing(self.names, 12)}."
            raise FormulaError(f"{self.what} has no column {name!r}.{hint}")
        return found[0]

    def column(self, name: str) -> Numbers | Factor:
        position = self.position(name)
        if position not in self._columns:
            column = read_column(self._frame.iloc[:, position], name)
            self._columns[position] = column if self._rows is None else column.take(self._rows)
        return self._columns[position]

    def describe(self, rows: Bools) -> str:
        """The first of these rows by their labels, for a message."""
        count = int(rows.sum())
        labels = listing(self.index[rows][:6])
        return f"row {labels}" if count == 1 else f"{count:,} rows: {labels}"


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """A pandas view of a pandas, polars or R table, a mapping of arrays or a structured array."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series) and what == "newdata":  # one row, as table.iloc[0] gives
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping):
        return _from_mapping(data, what)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if "data.frame" in tuple(getattr(data, "rclass", ())):
        return pd.DataFrame(dict(zip(data.names, map(_from_r, data), strict=True)))
    raise DataError(
        f"{what} must be a pandas, polars or R data frame, or a dict of columns; got a {type(data).__name__}."
    )


def _from_mapping(data: Mapping[Any, Any], what: str) -> pd.DataFrame:
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise DataError(f"The Series in {what} have different indexes, so it is unclear which rows go together.")
    try:
        return pd.DataFrame(dict(data), index=[0] if all(np.ndim(x) == 0 for x in data.values()) else None)
    except (TypeError, ValueError) as error:
        raise DataError(f"The columns of {what} must be one-dimensional and equally long: {error}") from None


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list())  # as floats, long ids would merge
    return column.to_numpy()


def _from_r(column: Any) -> Any:
    classes = tuple(column.rclass)
    if "character" in classes:
        return np.array([x if type(x) is str else None for x in column], dtype=object)
    if "list" in classes or "AsIs" in classes or "matrix" in classes:
        return pd.Series([[]] * len(column), dtype=object)  # an error only if a formula uses it
    numbers = np.array(column.memoryview(), dtype=float) if len(column) else np.empty(0)
    numbers[np.isnan(numbers) | (numbers == _R_INTEGER_NA)] = np.nan
    if "factor" in classes:
        return pd.Categorical.from_codes(np.nan_to_num(numbers).astype(int) - 1, list(column.do_slot("levels")))
    if "Date" in classes or "POSIXct" in classes:
        return pd.to_datetime(numbers, unit="D" if "Date" in classes else "s")
    return pd.array(numbers, dtype="boolean") if "logical" in classes else numbers


def read_column(column: pd.Series, name: str) -> Numbers | Factor:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Factor(column.cat.codes.to_numpy(dtype=np.intp), column.cat.categories.to_numpy(dtype=object))
    kind = column.dtype.kind
    if kind == "O":
        column, kind = _infer(column, name)
    if kind == "M":
        dates = pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()
        return Numbers((dates - np.datetime64("1970-01-01")) / _DAY, "date")
    if kind == "m":
        return Numbers(pd.to_timedelta(column).to_numpy() / _DAY, "duration")
    if kind not in "biuf":
        if kind == "c":
            raise DataError(f"Column {name!r} holds complex numbers.")
        return text_factor(column.to_numpy(dtype=object))
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if kind in "iu" and (np.abs(values) >= 2**53).any():
        return text_factor(column.to_numpy(dtype=object))  # ids, which would merge as floats
    values[np.isnan(values) | (values == _R_INTEGER_NA)] = np.nan
    return Numbers(values, "logical" if kind == "b" else "number")


def _infer(column: pd.Series, name: str) -> tuple[pd.Series, str]:
    """A column of Python objects, with the NumPy kind of what it holds."""
    present = column.dropna()
    inferred = pd.api.types.infer_dtype(present)
    if inferred.startswith(("mixed", "unknown")) and not all(map(pd.api.types.is_scalar, present)):
        raise DataError(f"Column {name!r} must hold one number or label in each row.")
    kinds = {
        **dict.fromkeys(["floating", "mixed-integer-float", "decimal", "empty"], "f"),
        **dict.fromkeys(["date", "datetime", "datetime64"], "M"),
        **dict.fromkeys(["timedelta", "timedelta64"], "m"),
        **{"integer": "i", "boolean": "b", "complex": "c"},
    }
    return column, kinds.get(inferred, "O")
