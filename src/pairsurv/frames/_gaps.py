"""From a long table of recurrences to each subject's first two gaps."""

from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, DataError, DataWarning, listing, warn
from pairsurv._types import Bools, Ints
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._response import outcomes
from pairsurv.formula._syntax import column_names, parse
from pairsurv.formula._times import read_outcomes
from pairsurv.numerics._ties import rounding_gap
from pairsurv.observations._observations import Observations
from pairsurv.tables._table import Table

_FEWEST_UNFOLLOWED = 5


def first_two_gaps(
    frame: pd.DataFrame, table: Table, subject: Ints, rank: Ints | None, response: object
) -> pd.DataFrame:
    """``subject`` numbers the rows' subjects from 0, and ``rank`` orders the rows of each, if the caller named one."""
    seen, used = _read(table, response)
    order = _in_order(seen, subject, rank)
    subject = subject[order]
    stop = seen.time[order]
    event = seen.event[order]
    opens = np.diff(subject, prepend=-1) > 0
    first_row = np.flatnonzero(opens)
    n_before: Ints = np.cumsum(event, dtype=np.intp) - event.astype(np.intp)
    gap = n_before - n_before[first_row][subject]  # each row's, from 0
    _check_sequence(seen.take(order), opens, gap < 2, table, order)

    n_subjects = len(first_row)
    starts = np.full((2, n_subjects), -1)
    ends = np.full((2, n_subjects), -1)
    for k in (0, 1):
        rows = np.flatnonzero(gap == k)
        starts[k, subject[rows[::-1]]] = rows[::-1]
        ends[k, subject[rows]] = rows
    followed = ends[1] >= 0
    _warn_if_follow_up_is_missing(event[ends[0]], followed, event[ends[1]])
    origin = 0.0 if seen.entry is None else seen.entry[order][first_row]
    gaps = {
        "gap1": stop[ends[0]] - origin,
        "d1": event[ends[0]].astype(int),
        "gap2": np.where(followed, stop[ends[1]] - stop[ends[0]], 0.0),
        "d2": (followed & event[ends[1]]).astype(int),
    }
    others = frame.drop(columns=[name for name in frame.columns if str(name) in used]).iloc[order]
    columns = [*_at_starts(others.reset_index(drop=True), starts), *((k, pd.Series(x)) for k, x in gaps.items())]
    names = pd.Index([name for name, _ in columns])
    if names.has_duplicates:
        raise DataError(f"Two columns would be named {listing(names[names.duplicated()])}. Rename one first.")
    return pd.DataFrame({name: column.reset_index(drop=True) for name, column in columns})


def _read(table: Table, response: object) -> tuple[Observations, set[str]]:
    """The times of every row, and the columns that they come from."""
    if not isinstance(response, str):
        raise ArgumentError(f'gaps must be a response, such as "Surv(start, stop, status)"; got {response!r}.')
    node = parse(response, table)
    wanted = outcomes(node, "pair", ["Surv"])
    if wanted[0].type != "right":
        raise ArgumentError("gaps needs the exact time of each recurrence, and cannot take intervals.")
    evaluator = Evaluator(table)
    cautions: list[str] = []
    (reading,) = read_outcomes(wanted, evaluator, evaluator, [], cautions, "never")
    for name, missing in reading.gaps.items():
        if missing.any():
            raise DataError(f"{name} is missing in {table.describe(missing)}. Fill it in, or drop those subjects.")
    for caution in cautions:
        warn(caution, DataWarning)
    return reading.checked(slice(None), table), set(column_names(node))


def _in_order(seen: Observations, subject: Ints, rank: Ints | None) -> Ints:
    """Times alone are not sorted: if they are the lengths of gaps, that would hide the mistake."""
    if seen.entry is not None:
        return np.lexsort((seen.time, seen.entry, subject))
    return np.argsort(subject, kind="stable") if rank is None else np.lexsort((rank, subject))


def _check_sequence(seen: Observations, opens: Bools, needed: Bools, table: Table, order: Ints) -> None:
    """``seen`` is in ``order``. ``opens`` marks each subject's first row, and ``needed`` its first two gaps."""
    previous = np.roll(seen.time, 1)
    slack = rounding_gap(np.unique(seen.time))
    wrong = np.zeros(len(order), dtype=bool)
    if seen.entry is None:
        wrong[order] = ~opens & (seen.time < previous - slack)
        problem = (
            "is earlier than in the subject's row before. It must be the time since the start of follow-up. If it is "
            "the length of a gap, take its running sum within each subject. If the rows are out of order, name the "
            "column that orders them as member="
        )
    else:
        wrong[order] = ~opens & needed & (np.abs(seen.entry - previous) > slack)
        problem = (
            "ends a row that does not start where the subject's row before it stops. Follow-up must have no hole and "
            "no overlap until the second event"
        )
    if wrong.any():
        raise DataError(f"In {table.describe(wrong)}, {seen.name} {problem}.")


def _warn_if_follow_up_is_missing(began: Bools, followed: Bools, ended: Bools) -> None:
    n_unfollowed = np.count_nonzero(began & ~followed)
    if n_unfollowed >= _FEWEST_UNFOLLOWED and n_unfollowed > np.count_nonzero(followed & ~ended):
        warn(
            f"{n_unfollowed:,} subjects have no row after their first event, so their second gap is censored at 0. If "
            "they were followed further without an event, add that row. Without it the second gaps look too short.",
            DataWarning,
        )


def _at_starts(frame: pd.DataFrame, starts: Ints) -> list[tuple[Any, pd.Series]]:
    """Each column in the rows (2, subjects) with which the gaps start: once if those agree, and otherwise twice."""
    both = starts[:, starts[1] >= 0]
    columns: list[tuple[Any, pd.Series]] = []
    for name, column in frame.items():
        first, second = (column.iloc[rows].reset_index(drop=True) for rows in both)
        if first.equals(second):
            columns.append((name, column.iloc[starts[0]]))
        else:
            columns += [(f"{name}{k}", column.reindex(rows)) for k, rows in enumerate(starts, start=1)]
    return columns
