"""Two events of one subject that come in order, as the formula declares them.

A terminal event, such as death, ends follow-up for the other. A composite time, such as progression-free survival,
counts the terminal event as its own too. Serial times are two gaps, of which the second starts when the first ends.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pairsurv._errors import DataError
from pairsurv._types import Bools
from pairsurv.formula._times import Reading
from pairsurv.numerics._ties import rounding_gap
from pairsurv.observations._observations import Observations
from pairsurv.tables._table import Table


def beside_terminal(other: Observations, terminal: Observations) -> tuple[Bools, Bools]:
    """Among the pairs with the terminal event: those whose other time is the same, and those in which it is later.

    An event in an interval counts here at the end of that interval.
    """
    last_seen = other.time if other.upper is None else np.where(other.event, other.upper, other.time)
    gap = last_seen - terminal.time
    slack = 100 * rounding_gap(terminal.time)  # each column's near ties were merged on their own
    same = terminal.event & (np.abs(gap) <= slack)
    later = terminal.event & (gap > slack)
    return same, later


def with_terminal(times: Sequence[Observations], which: int, composite: bool, table: Table) -> list[Observations]:
    """The two times, checked against the terminal event of member ``which``.

    A ``composite`` time that ended with that event is censored by it instead.
    """
    terminal = times[which]
    other = times[1 - which]
    if terminal.has_intervals:
        raise DataError(
            f"terminal={which + 1} needs exact times of {terminal.name}, and some of its events lie in intervals. "
            "Give the date of each as both ends."
        )
    same, later = beside_terminal(other, terminal)
    if later.any():
        raise DataError(
            f"terminal={which + 1} says that the event of {terminal.name} ends follow-up, but {other.name} is later "
            f"than it in {table.describe(later)}. Check which member is terminal, and record both times in one unit, "
            "with one rounding."
        )
    if composite:
        upper = None if other.upper is None else np.where(same, np.inf, other.upper)
        other = replace(other, event=other.event & ~same, upper=upper)
    return [other, terminal] if which else [terminal, other]


def _censored(reading: Reading) -> Bools:
    missing = np.logical_or.reduce(list(reading.gaps.values()))
    return ~reading.raw.event & ~missing


def with_unbegun_gaps(readings: Sequence[Reading], table: Table) -> list[Reading]:
    """Serial times, in which a second gap that never began is censored at 0, however the table writes it."""
    first, second = readings
    unbegun = _censored(first)
    begun_anyway = unbegun & ((second.raw.time > 0) | second.raw.event)
    if begun_anyway.any():
        raise DataError(
            f"serial=TRUE says that {second.raw.name} starts with the event of {first.raw.name}. But it has a length "
            f"or an event in {table.describe(begun_anyway)}, where the first is censored. It must be the time since "
            "the first event, and 0 or missing if there was none."
        )
    raw = replace(second.raw, time=np.where(unbegun, 0.0, second.raw.time))
    gaps = {name: rows & ~unbegun for name, rows in second.gaps.items()}
    return [first, replace(second, raw=raw, gaps=gaps)]


def require_unbegun_kept(
    first: Reading, gaps: Mapping[str, Bools], condition: str = "it belongs to the second gap alone"
) -> None:
    """A covariate of the second gap is often missing if that never began. To drop those rows would bias the fit."""
    unbegun = _censored(first)
    for name, missing in gaps.items():
        if unbegun.any() and missing[unbegun].mean() > 0.5 > missing[~unbegun].mean():
            raise DataError(
                f"{name} is missing mainly where {first.raw.name} is censored, and to drop those rows would bias the "
                f"fit. If {condition}, give it any of its values there: it plays no part."
            )
