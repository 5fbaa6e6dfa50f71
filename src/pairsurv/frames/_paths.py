"""New subjects whose covariates change with time, from the rows of ``newdata``."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pairsurv._errors import DataError, listing
from pairsurv._types import Floats, Ints
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import column_names
from pairsurv.frames._frame import Frame
from pairsurv.frames._members import id_index
from pairsurv.observations._clusters import Clusters
from pairsurv.tables._table import Table
from pairsurv.tables._values import as_factor, as_numbers


@dataclass(frozen=True)
class RowPaths:
    """m subjects, each with up to K rows in order of time.

    A row's covariates hold from its start until the next row's. The first row's hold from the origin, and the last
    row's for ever. A subject with fewer than K rows repeats its last, with a start at infinity.
    """

    rows: Ints  # (K, m)
    starts: Floats  # (K, m); minus infinity for the first
    ids: pd.Index | None = None  # (m,), unless each row is a subject


def read_paths(frame: Frame, table: Table) -> RowPaths:
    """Rows form a path if the fit has ``id=`` and ``table`` repeats a value of it. Otherwise each is a subject."""
    source = frame.source
    each_alone = RowPaths(np.arange(len(table))[None], np.full((1, len(table)), -np.inf))
    if source.subject is None:
        return each_alone
    evaluator = Evaluator(table)
    entry = source.outcomes[0].entry
    has_starts = entry is not None and set(column_names(entry)) <= set(table.names)
    if not set(column_names(source.subject)) <= set(table.names):
        if entry is not None and has_starts and len(np.unique(as_factor(evaluator.column(entry)).codes)) > 1:
            raise DataError(
                f"The rows of newdata differ in {entry}, as those of a path of covariates do. Add the column "
                f"{listing(column_names(source.subject))} to say whose each row is. If each row is a subject with "
                f"constant covariates, leave out {entry}."
            )
        return each_alone
    ids = as_factor(evaluator.column(source.subject))
    if ids.missing.any():
        raise DataError(f"In newdata, {source.subject} is missing ({table.describe(ids.missing)}).")
    if len(np.unique(ids.codes)) == len(table):
        return each_alone
    if entry is None or not has_starts:
        raise DataError(
            f"newdata has several rows for one {source.subject}, so it needs the time at which each starts, "
            "under the name that it has in Surv(start, stop, status)."
        )
    with evaluator.blame(f"the time {entry}"):
        start = as_numbers(evaluator.column(entry))
    if np.isnan(start).any():
        raise DataError(f"In newdata, {entry} is missing ({table.describe(np.isnan(start))}).")

    subjects = Clusters.of_ids(ids.codes, np.unique(start, return_inverse=True)[1])
    rows = np.zeros((subjects.largest, len(subjects)), dtype=np.intp)
    starts = np.full(rows.shape, np.inf)
    rows[subjects.member, subjects.of_row] = np.arange(len(table))
    starts[subjects.member, subjects.of_row] = start
    repeated = ((starts[1:] == starts[:-1]) & (starts[1:] < np.inf)).any(axis=0)
    if repeated.any():
        raise DataError(f"In newdata, two rows of {listing(id_index(ids, rows[0, repeated]))} start at the same time.")
    starts[0] = -np.inf
    place = np.minimum(np.arange(len(rows))[:, None], subjects.sizes - 1)
    return RowPaths(np.take_along_axis(rows, place, axis=0), starts, id_index(ids, rows[0]))
