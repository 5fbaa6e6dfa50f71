"""From the expressions of a response to checked observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pairsurv._errors import DataError, listing
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._causes import Causes, read_causes
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._response import Outcome
from pairsurv.formula._status import read_statuses, reversed_statuses
from pairsurv.formula._syntax import Constant, Name, Node, is_call, walk
from pairsurv.observations._observations import Observations
from pairsurv.tables._table import Table
from pairsurv.tables._values import Numbers, Unusable, as_numbers


@dataclass(frozen=True)
class Reading:
    """One outcome in all n rows, not yet checked. For each of its parts, ``gaps`` (n,) marks the rows that lack it."""

    outcome: Outcome
    raw: Observations
    gaps: dict[str, Bools]

    def checked(self, rows: Ints | slice, table: Table) -> Observations:
        """Check and return the observations of some complete rows, which ``table`` holds."""
        seen = self.raw.take(rows).with_ties_merged()
        outcome = self.outcome
        if seen.upper is not None:
            bad = seen.upper < seen.time
            if bad.any():
                raise DataError(
                    f"{outcome.upper} is below {outcome.time} in {table.describe(bad)}. Correct or drop them."
                )
        if seen.entry is not None:
            early = seen.entry >= seen.time
            if seen.upper is not None:  # one who was seen at entry and never again says nothing, but is no mistake
                early = np.where(seen.event, seen.upper <= seen.entry, seen.time < seen.entry)
            if early.any():
                late = outcome.time if seen.upper is None else f"The time of {outcome}"
                raise DataError(
                    f"{late} must be later than {outcome.entry}, and is not in {table.describe(early)}. Correct or "
                    "drop them: they were never at risk."
                )
            seen = replace(seen, time=np.maximum(seen.time, seen.entry))
        for array in seen.arrays.values():
            array.flags.writeable = False
        return seen


def read_outcomes(
    wanted: Sequence[Outcome],
    evaluator: Evaluator,
    whole: Evaluator,
    notes: list[str],
    cautions: list[str],
    causes: Causes = "never",
) -> list[Reading]:
    """Read each outcome in the rows of ``evaluator``. ``whole`` also has the rows outside the subset."""
    # In this order, so that a time and a status that were swapped are blamed on the time.
    times = [_read_time(one.time, evaluator, notes, -np.inf if one.type == "interval2" else None) for one in wanted]
    binary = [one.status for one in wanted if one.status is not None and one.type != "interval"]
    competing = read_causes(binary if wanted[0].type == "right" else [], causes, evaluator, whole, notes, cautions)
    statuses = {node: states.codes for node, states in competing.items()}
    statuses |= read_statuses([node for node in binary if node not in competing], evaluator, whole, notes, cautions)
    cautions += reversed_statuses(binary)
    readings = []
    for one, time in zip(wanted, times, strict=True):
        entry = None if one.entry is None else _read_time(one.entry, evaluator, notes)
        gaps = {} if entry is None else {str(one.entry): np.isnan(entry)}
        upper = None if one.upper is None else _read_time(one.upper, evaluator, notes, np.inf)
        if one.status is None:
            assert upper is not None
            gaps[f"each of {one.time} and {one.upper}"] = ~np.isfinite(time) & ~np.isfinite(upper)
            time = np.fmax(time, 0.0)
            upper = np.where(np.isnan(upper), np.inf, upper)
            event = upper < np.inf
        else:
            status = statuses[one.status] if upper is None else _interval_codes(one.status, evaluator)
            gaps |= {str(one.time): np.isnan(time), str(one.status): np.isnan(status)}
            if upper is not None:
                cautions += _unused_ends(one, time, upper, status)
            if one.type == "left":
                status = 2 - status
                upper = time
            event = status > 0
            if upper is not None:  # survival's codes: censored on the right, exact, on the left, in an interval
                gaps[f"the end of {one}"] = np.isnan(upper) & (status == 3)
                upper = np.select([status == 0, status == 3], [np.inf, upper], time)
                time = time * (status != 2)
                event = upper < np.inf
        name = one.time.name if isinstance(one.time, Name) else str(one.time)
        seen = Observations(name, time, event, entry, upper, unit=_duration_unit(one.time, evaluator))
        if one.status is not None:
            states = competing.get(one.status)
            if states:
                seen = replace(seen, cause=np.nan_to_num(states.codes).astype(np.intp), causes=states.causes)
        readings.append(Reading(one, seen, gaps))
    return readings


def _interval_codes(node: Node, evaluator: Evaluator) -> Floats:
    with evaluator.blame(f"the status {node}"):
        codes = as_numbers(evaluator.column(node))
        bad = ~np.isin(codes, range(4)) & ~np.isnan(codes)
        if bad.any():
            advice = "Use 0 for right censoring, 1 for an exact time, 2 for left censoring and 3 for an interval."
            raise Unusable(f"there are the values {listing(np.unique(codes[bad]))}", bad, advice)
    return codes


def _unused_ends(outcome: Outcome, time: Floats, upper: Floats, status: Floats) -> list[str]:
    """With type="interval" only a status of 3 reads the upper end, which a plain status of 0 and 1 never does."""
    wide = (status > 0) & (upper > time) & (upper < np.inf)
    if (status == 3).any() or not wide.any():
        return []
    return [
        f'{outcome.upper} is not used: with type = "interval", a status of 1 is an event exactly at {outcome.time}, '
        f"and only 3 is an interval. If the events lie between the two ends, write Surv({outcome.time}, "
        f'{outcome.upper}, type = "interval2"), with {outcome.upper} missing where there was no event.'
    ]


def _duration_unit(node: Node, evaluator: Evaluator) -> str | None:
    """The unit of a time that is a duration. One that is multiplied or divided has lost it."""
    value = evaluator.column(node)
    if isinstance(value, Numbers) and value.kind == "duration" and not any(is_call(x, "*", "/") for x in walk(node)):
        return value.unit
    return None


def _read_time(node: Node, evaluator: Evaluator, notes: list[str], open_end: float | None = None) -> Floats:
    """NaN where missing. ``open_end`` is the infinity that it may hold."""
    value = evaluator.column(node)
    with evaluator.blame(f"the time {node}"):
        if isinstance(node, Constant) and node.text in ("T", "F"):
            evaluator.table.position(node.text)  # a time was meant, so the error is that no column has the name
        if isinstance(value, Numbers) and value.kind == "logical" and not value.missing.all():
            raise Unusable("the values are TRUE and FALSE", ~value.missing, "The time comes before its status.")
        times = as_numbers(value, "Write decimals with a point, and mark a censoring in the status alone.")
        bad = ((times < 0) | np.isinf(times)) & (open_end is None or times != open_end)
        if bad.any():
            raise Unusable(f"there are negative or infinite values, {listing(times[bad])}", bad, "Correct them.")
    unit = _duration_unit(node, evaluator)
    if unit is not None:
        notes.append(f"{node} is a duration, read in {unit}.")
    return times
