"""The kinds of table that users hold. Only the columns that are asked for are read, and none is written to."""

from __future__ import annotations

import copy
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import DataError, FormulaError, listing, suggestion
from pairsurv._inputs import note_reading
from pairsurv._types import Bools, Ints
from pairsurv.tables._columns import as_series, from_narwhals, read_column
from pairsurv.tables._values import Factor, Numbers

# Each gives a Table of the objects that it knows, and None of others. The bridge to R adds one for its data frames.
READERS: list[Callable[[Any, str], Table | None]] = []


class Table:
    """Columns by name, each converted once, when it is first asked for. ``fetch`` gets one by its position."""

    def __init__(self, names: Sequence[Any], index: pd.Index, fetch: Callable[[int], pd.Series], what: str) -> None:
        self.names = [str(name) for name in names]
        self.index = index
        self.fetch = fetch
        self.what = what
        self._rows: Ints | None = None
        self._whole: dict[int, Numbers | Factor] = {}  # shared with every table that is taken from this one
        self._columns: dict[int, Numbers | Factor] = {}
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            self._positions.setdefault(_composed(name), []).append(position)

    @classmethod
    def of(cls, data: Any, what: str = "data") -> Table:
        table = data if isinstance(data, Table) else cls._read(data, what)
        note_reading(data, table)
        return table

    @classmethod
    def _read(cls, data: Any, what: str) -> Table:
        frame = _as_pandas(data, what)
        if frame is not None:
            return cls(frame.columns, frame.index, lambda k: frame.iloc[:, k], what)
        for reader in (*READERS, _through_narwhals):
            table = reader(data, what)
            if table is not None:
                return table
        raise DataError(
            f"{what} must be a pandas, polars or R data frame, an Arrow table or a dict of columns; "
            f"got a {type(data).__name__}."
        )

    @classmethod
    def from_columns(cls, columns: Mapping[str, Numbers | Factor], index: pd.Index, what: str) -> Table:
        table = cls(list(columns), index, NotImplemented, what)
        table._whole = dict(enumerate(columns.values()))
        return table

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: object) -> bool:
        return _composed(str(name)) in self._positions

    def take(self, rows: Ints) -> Table:
        subset = copy.copy(self)
        subset.index = self.index[rows]
        subset._columns = {}
        subset._rows = rows if self._rows is None else self._rows[rows]
        return subset

    def position(self, name: str) -> int:
        found = self._positions.get(_composed(name), [])
        if len(found) > 1:
            raise DataError(f"{self.what} has {len(found)} columns named {name!r}. Rename or drop one.")
        if not found:
            hint = suggestion(name, self.names) or f" Its columns are {listing(self.names, 12)}."
            raise FormulaError(f"{self.what} has no column {name!r}.{hint}")
        return found[0]

    def column(self, name: str) -> Numbers | Factor:
        position = self.position(name)
        if position not in self._columns:
            if position not in self._whole:
                self._whole[position] = read_column(self.fetch(position), name)
            column = self._whole[position]
            self._columns[position] = column if self._rows is None else column.take(self._rows)
        return self._columns[position]

    def columns_read(self) -> dict[int, Numbers | Factor]:
        """The columns that have been asked for, by position, without those that were adopted."""
        return {position: self.column(self.names[position]) for position in self._whole if position >= 0}

    def adopt(self, values: Any, argument: str, entries: str) -> str:
        """Make a column of an argument that has one value for each row, and return its name. No . stands for it."""
        if isinstance(values, pd.Series) and not values.index.equals(self.index):
            raise DataError(
                f"{argument} is a Series whose index differs from that of data. "
                f"Align it, or pass {argument}.to_numpy() to match by position."
            )
        shape = np.shape(np.array(values, dtype=object) if isinstance(values, list | tuple) else values)
        if shape != (len(self),):
            raise DataError(
                f"{argument} must be a column name or {len(self):,} {entries}, one for each row; got shape {shape}."
            )
        name = f"({argument})"
        position = -1 - len(self._positions)
        while name in self:
            name += "_"
        self._positions[name] = [position]
        self._whole[position] = read_column(as_series(values), argument)
        note_reading(values, self._whole[position])
        return name

    def describe(self, rows: Bools) -> str:
        """The first of these rows by their labels, for a message."""
        count = int(rows.sum())
        labels = listing(self.index[rows][:6])
        return f"row {labels}" if count == 1 else f"{count:,} rows: {labels}"


def _composed(name: str) -> str:
    """Return one standard spelling. An accent can be one character or two, and looks the same either way."""
    return unicodedata.normalize("NFC", name)


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """All columns of any table, for the calls that return them."""
    frame = _as_pandas(data, what)
    if frame is not None:
        return frame
    table = Table.of(data, what)
    columns = {k: table.fetch(k).set_axis(table.index) for k in range(len(table.names))}
    return pd.DataFrame(columns, index=table.index).set_axis(table.names, axis=1)


def _as_pandas(data: Any, what: str) -> pd.DataFrame | None:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series) and what == "newdata":  # one row, as table.iloc[0] gives
        return data.to_frame().T.infer_objects()
    if isinstance(data, np.ma.MaskedArray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if not isinstance(data, Mapping):
        return None
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise DataError(f"The Series in {what} have different indexes, so it is unclear which rows go together.")
    try:
        columns = {name: as_series(x).array if np.ma.isMaskedArray(x) and x.ndim else x for name, x in data.items()}
        return pd.DataFrame(columns, index=[0] if all(np.ndim(x) == 0 for x in data.values()) else None)
    except (TypeError, ValueError) as error:
        raise DataError(f"The columns of {what} must be one-dimensional and equally long: {error}") from None


def _through_narwhals(data: Any, what: str) -> Table | None:
    import narwhals as nw

    try:
        frame = nw.from_native(data, eager_only=True, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise DataError(f"Two columns of {what} have the same name. Rename or drop one. {error}") from None
    if not isinstance(frame, nw.DataFrame):
        return None
    # pandas saves an unnamed index under such a name, and a . must not take it for a covariate.
    names = [name for name in frame.columns if not name.startswith("__index_level_")]
    return Table(names, pd.RangeIndex(len(frame)), lambda k: from_narwhals(frame.get_column(names[k])), what)
