"""From one row a member to one row a pair."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataError, DataWarning, check_flag, listing, warn
from pairsurv._types import Ints
from pairsurv.formula._spellings import alike_labels, describe_alike
from pairsurv.frames._gaps import first_two_gaps
from pairsurv.observations._clusters import Clusters
from pairsurv.tables._table import Table, as_frame
from pairsurv.tables._values import Factor, as_factor, label


def pair(
    data: object,
    id: str,
    member: str | None = None,
    *,
    order: Sequence[Any] | None = None,
    all_pairs: bool = False,
    gaps: str | None = None,
) -> pd.DataFrame:
    """Turn a table with one row for each member into one with a row for each pair.

    Parameters
    ----------
    data : table
        One row for each member.
    id : str
        The column that identifies the pair.
    member : str, optional
        The column that tells the members apart. It has two values, and the one that sorts first (or a
        Categorical's first) is member 1. If omitted, a pair's first row is its member 1.
    order : sequence of two, optional
        The values of ``member`` that are members 1 and 2. Rows with any other value are left out, as are the other
        endpoints of a CDISC ADTTE table with ``member="PARAMCD", order=["PFS", "OS"]``.
    all_pairs : bool
        For clusters of any size: a row for every two members of each, the earlier one first. ``member`` then only
        orders them, and a cluster of one has no row. Fit the result with ``cluster(id)``.
    gaps : str, optional
        For a table of recurrent events, its response: ``"Surv(start, stop, status)"``, or ``"Surv(time, status)"``
        with times since the start of follow-up, in the order of the rows or of ``member``. The result has each
        subject's first two gaps as ``gap1, d1, gap2, d2``, for ``Surv2(gap1, d1, gap2, d2, serial=TRUE)``. The other
        columns are those of the row with which each gap starts.

    Returns
    -------
    DataFrame
        A row for each id, in order of first appearance. A column that differs within any pair becomes two, with
        the suffixes 1 and 2; the others keep their names. An absent member's columns are missing.

    Examples
    --------
    >>> import pairsurv as ps
    >>> eyes = {"id": [1, 1, 2, 2], "eye": ["left", "right"] * 2, "age": [61, 61, 48, 48], "x": [3, 5, 9, 4]}
    >>> ps.pair(eyes, id="id", member="eye")
       id  eye1   eye2  age  x1  x2
    0   1  left  right   61   3   5
    1   2  left  right   48   9   4
    """
    frame = as_frame(data)
    table = Table.of(frame)
    if not len(table):
        raise DataError("data has no rows.")
    chosen = None if order is None or member is None else _rows_of(table, member, order)
    if chosen is not None:
        frame = frame.iloc[chosen]
        table = Table.of(frame)
    ids = _key(table, id)
    alike = alike_labels(ids, are_ids=True)
    if alike:
        warn(describe_alike(id, alike), DataWarning)
    number, _ = pd.factorize(ids.codes)
    check_flag("all_pairs", all_pairs)
    if gaps is not None:
        if order is not None or all_pairs:
            raise ArgumentError("gaps takes the first two gaps in time, and cannot go with order or all_pairs.")
        return first_two_gaps(frame, table, number, None if member is None else _key(table, member).codes, gaps)
    if order is not None and (member is None or all_pairs):
        raise ArgumentError("order needs member, the column whose two values it orders, and no all_pairs.")
    if not all_pairs:
        crowded = np.bincount(number)[number] > 2
        if crowded.any():
            raise DataError(
                f"A pair has at most two rows, but {id} {_levels(ids, crowded)} has more. See all_pairs=True."
            )
    if member is None:
        side = Clusters.of_ids(number, 0 * number).member
    else:
        side = _key(table, member).codes if all_pairs else _sides(table, member, order)
        twice = pd.Series(number * (side.max() + 1) + side).duplicated(keep=False).to_numpy()
        if twice.any():
            raise DataError(f"{id} {_levels(ids, twice)} has the same {member} twice ({table.describe(twice)}).")

    if all_pairs:
        clusters = Clusters.of_ids(number, side)
        check_pairs(clusters, "Use survcopula() with Clayton's full likelihood.")
        rows = clusters.pairs().rows
        rows = rows[:, rows[1] >= 0]
    else:
        rows = np.full((2, number.max() + 1), -1)
        rows[side, number] = np.arange(len(table))
    whole = (rows >= 0).all(axis=0)
    if not whole.any():
        raise DataError(f"No value of {id} has two rows, so there is no pair.")
    columns: list[tuple[Any, pd.Series]] = []
    for name, column in frame.reset_index(drop=True).items():
        first, second = (column.iloc[r[whole]].reset_index(drop=True) for r in rows)
        if first.equals(second):
            columns.append((name, column.iloc[rows.max(axis=0)]))
        else:
            columns += [(f"{name}{k}", column.reindex(r)) for k, r in enumerate(rows, start=1)]
    names = pd.Index([name for name, _ in columns])
    if names.has_duplicates:
        raise DataError(f"Two columns would be named {listing(names[names.duplicated()])}. Rename one first.")
    return pd.DataFrame({name: column.reset_index(drop=True) for name, column in columns})


def check_pairs(clusters: Clusters, advice: str) -> None:
    if clusters.largest > 2 and clusters.n_pairs > _limits.PAIRS_IN_CLUSTERS:
        raise ArgumentError(
            f"The clusters hold {clusters.n_pairs:,} pairs; the limit is {_limits.PAIRS_IN_CLUSTERS:,}. {advice}"
        )


def _key(table: Table, name: str) -> Factor:
    key = as_factor(table.column(str(name))).without_unused()
    if key.missing.any():
        raise DataError(f"{name} is missing in {table.describe(key.missing)}. Fill it in, or drop the rows.")
    return key


def _levels(key: Factor, rows: Any) -> str:
    return listing(key.take(rows).without_unused().levels)


def _rows_of(table: Table, member: str, order: Sequence[Any]) -> Ints | None:
    """The rows with one of the two values in ``order``, if ``member`` has further values."""
    key = _key(table, member)
    wanted = [label(value) for value in np.array(order, dtype=object, ndmin=1)]
    if len(key.levels) <= 2:
        return None
    if len(wanted) != 2 or len(set(wanted).intersection(key.labels)) != 2:
        raise ArgumentError(f"order must hold two of the values of {member}, {listing(key.levels)}; got {order!r}.")
    alike = alike_labels(key, are_ids=False)
    if alike:
        warn(describe_alike(member, alike), DataWarning)
    return np.flatnonzero(key.recode(wanted) >= 0)


def _sides(table: Table, member: str, order: Sequence[Any] | None) -> Ints:
    key = _key(table, member)
    if len(key.levels) != 2:
        raise DataError(
            f"{member} must have two values, one for each member, but has {listing(key.levels)}. "
            "Without member, the order of the rows decides."
        )
    if order is None:
        return key.codes
    wanted = [label(value) for value in np.array(order, dtype=object, ndmin=1)]
    if sorted(wanted) != sorted(key.labels):
        raise ArgumentError(f"order must hold the two values of {member}, {listing(key.levels)}; got {order!r}.")
    return key.recode(wanted)
