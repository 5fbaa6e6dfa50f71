"""A request's outcomes and weights in each row of the subset, and which of those rows are complete."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._causes import lumped_causes
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Node
from pairsurv.formula._times import Reading, read_outcomes
from pairsurv.frames import _order
from pairsurv.frames._request import Request, Takes
from pairsurv.frames._rows import missing_rows, read_subset, read_weights
from pairsurv.observations._observations import Observations
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, as_factor

# These estimate hazards, which keep their meaning when a competing event counts as censoring.
_OF_HAZARDS = ("coxph", "crossreg", "survdiff")


@dataclass(frozen=True)
class Evaluated:
    """The request, evaluated. Each array runs over the rows of the subset. Later steps add to the two lists."""

    evaluator: Evaluator
    inside: Ints | slice  # those rows, among the table's
    n_undecided: int  # rows of the table in which the subset is missing
    readings: list[Reading]  # one for each outcome
    weights: Floats
    missing: Bools  # never a row of weight 0
    present: Bools | None  # (2, rows): which members a row has, if it may lack one
    notes: list[str]  # for the summary
    cautions: list[str]  # for the summary, and as warnings

    @property
    def usable(self) -> Bools:
        return ~self.missing & (self.weights > 0)

    def labels(self, node: Node) -> Factor:
        return as_factor(self.evaluator.column(node))


def evaluate(
    request: Request, table: Table, takes: Takes, weights_shown: str, weight_type: str, na_action: str
) -> Evaluated:
    whole = Evaluator(table)
    evaluator = whole
    notes: list[str] = []
    cautions: list[str] = []
    inside: Ints | slice = slice(None)
    n_undecided = 0
    if request.subset is not None:
        chosen, undecided = read_subset(request.subset, whole, na_action)
        inside = np.flatnonzero(chosen)
        n_undecided = int(undecided.sum())
        evaluator = Evaluator(table.take(inside))
        notes.append(f"The subset has {len(inside):,} of the table's {len(table):,} rows.")
    weights = read_weights(request.weights, weights_shown, weight_type, evaluator)

    readings = read_outcomes(request.outcomes, evaluator, whole, notes, cautions, takes.causes)
    if takes.call not in _OF_HAZARDS:
        notes += lumped_causes([outcome.status for outcome in request.outcomes], evaluator)
    is_serial = request.outcomes[-1].serial
    if is_serial:
        readings = _order.with_unbegun_gaps(readings, evaluator.table)
    present = None
    if takes.lone and len(readings) == 2 and na_action == "omit":
        readings, present = _with_absent_members(readings)

    gaps = {name: rows for reading in readings for name, rows in reading.gaps.items()}
    gaps |= {str(node): evaluator.column(node).missing for node in request.variables}
    if is_serial:
        _order.require_unbegun_kept(readings[0], gaps)
    missing = missing_rows(gaps, weights == 0, evaluator.table, na_action)
    return Evaluated(evaluator, inside, n_undecided, readings, weights, missing, present, notes, cautions)


def blanked(seen: Observations, present: Bools) -> Observations:
    """An absent member stands as censored at time 0."""
    arrays = {name: np.where(present, values, values.dtype.type(0)) for name, values in seen.arrays.items()}
    if seen.upper is not None:
        arrays["upper"] = np.where(present, seen.upper, np.inf)
    return seen.with_arrays(arrays)


def _with_absent_members(readings: Sequence[Reading]) -> tuple[list[Reading], Bools]:
    """The two readings, now incomplete only in the rows that lack both members; and (2, rows) who is present."""
    present = np.array([~np.logical_or.reduce(list(reading.gaps.values())) for reading in readings])
    neither = ~present.any(axis=0)
    kept = []
    for reading, is_present in zip(readings, present, strict=True):
        gaps = {name: rows & neither for name, rows in reading.gaps.items()}
        kept.append(replace(reading, raw=blanked(reading.raw, is_present), gaps=gaps))
    return kept, present
