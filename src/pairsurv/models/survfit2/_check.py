"""A fitted model's joint survival, averaged over some of the rows that it was fitted to."""

import numpy as np

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataError
from pairsurv._types import Floats, Ints
from pairsurv.formula._syntax import column_names
from pairsurv.frames._frame import Frame
from pairsurv.inference._joint_survival import in_blocks
from pairsurv.models._surface_fit import SurfaceFit
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, Numbers

# What one evaluation of a model may hold at once, in numbers.
_WORKSPACE = 20


def _same_pairs(a: Frame, b: Frame) -> bool:
    return len(a.times) == len(b.times) and all(
        np.array_equal(x.time, y.time) and np.array_equal(x.event, y.event)
        for x, y in zip(a.times, b.times, strict=True)
    )


def _fitted_rows(frame: Frame, data: object) -> Table:
    """The rows of ``data`` that the frame was made of."""
    table = Table.of(data)
    source = frame.source
    fitted = source.table(source.used[0])
    candidates = [np.arange(len(table))] if len(table) == len(frame) else []
    if len(table) == len(source.weights):
        candidates.append(np.arange(len(table))[source.used[0]])
    if table.index.is_unique and frame.index.isin(table.index).all():
        candidates.append(table.index.get_indexer(frame.index))
    names = [name for outcome in source.outcomes for name in column_names(outcome.time)]
    for rows in map(table.take, candidates):
        if all(_same_values(rows.column(name), fitted.column(name)) for name in names):
            return rows
    raise DataError(
        f"data must be the table that the model was fitted to. If its index repeats, pass just the "
        f"{len(frame):,} rows that were used."
    )


def _same_values(a: Numbers | Factor, b: Numbers | Factor) -> bool:
    if isinstance(a, Numbers) and isinstance(b, Numbers):
        return np.array_equal(a.values, b.values, equal_nan=True)
    return isinstance(a, Factor) and isinstance(b, Factor) and np.array_equal(a.recode(b.labels), b.codes)


class AveragedModel:
    """What the model says the surface of a group of rows should be. Rows alike in their covariates count as one."""

    def __init__(self, model: object, frame: Frame, data: object) -> None:
        if not isinstance(model, SurfaceFit):
            raise ArgumentError(f"model must be a fit that predicts the joint survival; got {type(model).__name__}.")
        theirs = model._frame
        if not (_same_pairs(theirs, frame) and np.array_equal(theirs.weights, frame.weights)):
            raise ArgumentError(
                f"The model differs from this fit in its rows ({len(theirs):,} and {len(frame):,} used), times or "
                "weights. If a covariate has missing values, drop those rows for both."
            )
        sides = [*theirs.sides, *theirs.extras.values()]
        newdata = None
        # Without covariates a model predicts for each combination of strata that occurs, in this order.
        strata = np.column_stack([side.design.stratum for side in theirs.sides])
        self._subject = np.unique(strata, axis=0, return_inverse=True)[1].ravel()
        self._weights = frame.weights
        if any(side.encoder.has_covariates for side in sides):
            if theirs.responses[0] == theirs.responses[1]:
                raise ArgumentError(
                    "A model with covariates can be checked only if it was fitted to one row for each pair. "
                    "Use pair(), and fit it with Surv2()."
                )
            if data is None:
                raise ArgumentError(
                    "The model has covariates, so its surface is averaged over the rows that it was fitted to. "
                    "Pass that table as data=."
                )
            columns = np.vstack([x for s in sides for x in (s.design.matrix, s.design.offset, s.design.stratum)])
            _, firsts, subject = np.unique(columns.T, axis=0, return_index=True, return_inverse=True)
            self._subject = subject.ravel()
            newdata = _fitted_rows(theirs, data).take(firsts)
        self._surface = model._surface(newdata, errors=False)[0]
        if "joint" not in self._surface.types:
            raise ArgumentError("This model does not define the joint survival, so it has no surface to check.")

    def check_size(self, rows: Ints, n_points: int) -> None:
        n_subjects = len(np.unique(self._subject[rows]))
        if n_subjects * n_points > _limits.ENTRIES:
            raise ArgumentError(
                f"{n_points:,} points for {n_subjects:,} distinct subjects exceed the limit of "
                f"{_limits.ENTRIES:,} evaluations. Pass fewer times as t1 and t2."
            )

    def values(self, rows: Ints, t1: Floats, t2: Floats) -> Floats:
        self.check_size(rows, len(t1))
        subjects, which = np.unique(self._subject[rows], return_inverse=True)
        shares = np.bincount(which, self._weights[rows]) / self._weights[rows].sum()

        def average(block: slice) -> Floats:
            first = np.repeat(t1[block], len(subjects))
            second = np.repeat(t2[block], len(subjects))
            joint = self._surface.evaluate("joint", first, second, np.tile(subjects, len(t1[block])), False)
            return joint.value.reshape(-1, len(subjects)) @ shares

        return in_blocks(len(t1), _WORKSPACE * len(subjects), average)
