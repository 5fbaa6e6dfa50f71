"""From the formula layer's designs to the margins' arrays, for the fitted rows and for ``newdata``."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pairsurv._errors import DataError
from pairsurv._types import Bools, Floats
from pairsurv.formula._design import Design
from pairsurv.frames._frame import Frame
from pairsurv.frames._paths import read_paths
from pairsurv.inference._joint_survival import check_size
from pairsurv.margins._margin import Covariates
from pairsurv.margins._path import CovariatePath
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.tables._table import Table

_ALL = slice(None)


def covariates_of(design: Design) -> Covariates:
    return Covariates(design.matrix, design.offset, design.stratum)


def risk_sets(frame: Frame, which: int = 0) -> RiskSets:
    times = frame.times[which]
    side = frame.sides[which]
    return RiskSets.build(times.time, times.event, side.design.stratum, len(side.encoder.strata), times.entry)


def reference_subjects(frame: Frame, which: int = 0, centered: bool = True) -> Covariates:
    """``survival``'s reference subject, in each stratum. It has the mean offset.

    Its covariates are 0, or if ``centered`` the mean of each that is no indicator. R weights that mean unless
    entry is delayed.
    """
    side = frame.sides[which]
    matrix = side.design.matrix
    size = len(side.encoder.strata)
    weights = frame.weights if frame.times[which].entry is None else np.ones(len(frame))
    indicator = ((matrix == 0) | (np.abs(matrix) == 1)).all(axis=1)
    values = np.where(indicator | (not centered), 0.0, matrix @ weights / weights.sum())
    offset = np.average(side.design.offset, weights=frame.weights)
    return Covariates(np.repeat(values[:, None], size, axis=1), np.full(size, offset), np.arange(size))


def read_newdata(newdata: object) -> Table:
    table = Table.of(newdata, "newdata")
    if not len(table):
        raise DataError("newdata has no rows.")
    return table


def row_labels(table: Table) -> pd.DataFrame:
    return pd.DataFrame({"row": table.index.to_flat_index()})


def subjects(frame: Frame, newdata: object) -> tuple[Sequence[Covariates], pd.DataFrame]:
    """Whom to predict for: their profiles in each margin, and the columns that tell them apart in the output.

    Without ``newdata`` that is the reference subject, once in each stratum.
    """
    if newdata is not None:
        table = read_newdata(newdata)
        if read_paths(frame, table).ids is not None:
            raise DataError(
                f"newdata has several rows for one {frame.source.subject}, and this fit has no curve along a path. "
                "coxph() and survreg() have one. Here give one row for each curve."
            )
        return [covariates_of(side.encoder.encode_new(table)) for side in frame.sides], row_labels(table)
    return in_observed_strata(frame, [reference_subjects(frame, k) for k in range(len(frame.sides))])


def paths(frame: Frame, newdata: object) -> tuple[CovariatePath, pd.DataFrame]:
    """As ``subjects`` for one margin, but rows of ``newdata`` that share an id are one subject's path."""
    if newdata is None:
        (covariates,), labels = subjects(frame, None)
        return CovariatePath.constant(covariates), labels
    table = read_newdata(newdata)
    covariates = covariates_of(frame.sides[0].encoder.encode_new(table))
    found = read_paths(frame, table)
    labels = row_labels(table) if found.ids is None else pd.DataFrame({"id": found.ids})
    return CovariatePath(tuple(map(covariates.take, found.rows)), found.starts), labels


def for_each_subject(
    values: Floats, path: CovariatePath, labels: pd.DataFrame
) -> tuple[Floats, CovariatePath, pd.DataFrame]:
    """Repeat the values, the paths and the labels, so that each subject has a row for each value."""
    check_size(len(values) * len(path))
    subject = np.repeat(np.arange(len(path)), len(values))
    return np.tile(values, len(path)), path.take(subject), labels.iloc[subject].reset_index(drop=True)


def in_observed_strata(
    frame: Frame, reference: Sequence[Covariates], rows: Bools | slice = _ALL
) -> tuple[list[Covariates], pd.DataFrame]:
    """The margins' reference subjects, in each combination of their strata that these fitted rows have."""
    sizes = [len(side.encoder.strata) for side in frame.sides]
    seen = np.unique(np.ravel_multi_index([side.design.stratum[rows] for side in frame.sides], sizes))
    strata = np.unravel_index(seen, sizes)
    named = [
        np.array(side.encoder.strata, dtype=object)[codes] for side, codes in zip(frame.sides, strata, strict=True)
    ]
    labels = [" | ".join(filter(None, dict.fromkeys(names))) for names in zip(*named, strict=True)]
    table = pd.DataFrame({"strata": labels} if any(labels) else {}, index=range(len(seen)))
    return [covariates.take(codes) for covariates, codes in zip(reference, strata, strict=True)], table


def subject_names(labels: pd.DataFrame) -> list[str]:
    """What a legend calls each subject."""
    if len(labels) == 1 and "strata" not in labels:
        return [""]
    return [f"row {name}" if "row" in labels else str(name) for name in labels.iloc[:, 0]]
