"""Reads a status: which rows had the event."""

from collections.abc import Mapping, Sequence

import numpy as np

from pairsurv._errors import DataError, FormulaError, listing
from pairsurv._types import Floats
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Node, column_names
from pairsurv.tables._values import Factor, Unusable, as_factor, as_numbers, kind_of, levels_as_numbers

# Labels that can only mean the event. "yes" and "TRUE" are not among them: the column may be named alive.
_EVENTS = ("dead", "death", "died", "deceased", "event", "failed", "failure", "relapse")
_COMPETING = (
    " But if the values are competing events, such as a disease and death, that overstates the risk. Then use "
    "survfit() with a factor status whose first level is censoring, and for pairs cuminc2() or crossreg(cause=)."
)


def read_statuses(
    nodes: Sequence[Node], evaluator: Evaluator, whole: Evaluator, notes: list[str], cautions: list[str]
) -> Mapping[Node, Floats]:
    """1 for an event, 0 for a censoring and NaN where missing. ``whole`` also has the rows outside the subset."""
    statuses = {}
    from_one = []
    undecided = []
    for node in dict.fromkeys(nodes):
        codes, is_from_one = _codes(node, evaluator)
        if not is_from_one and column_names(node) and kind_of(evaluator.column(node)) != "logical" and 0 not in codes:
            # Nothing but 1s, which are events beside a 0 and censorings beside a 2.
            has_0, has_2 = np.isin([0, 2], () if whole is evaluator else _lenient_codes(node, whole))
            is_from_one = has_2 and not has_0
            if has_0 and has_2:
                cautions.append(_ambiguity(node, "outside the subset it also has 0 and 2"))
            elif not (has_0 or has_2):
                undecided.append(node)
        if is_from_one:
            notes.append(f"{node} is coded 1/2: 2 is the event.")
            from_one.append(node)
        statuses[node] = codes - 1 if is_from_one else codes
    cautions += [_ambiguity(node, f"{other} is coded 1/2") for node in undecided for other in from_one[:1]]
    return statuses


def _ambiguity(node: Node, doubt: str) -> str:
    return (
        f"The coding of {node} is ambiguous: it is 1 in every row used, which is read as an event, but {doubt}. "
        f"If these are all events, write {node} == 1. If they are all censored, write {node} == 2."
    )


def _lenient_codes(node: Node, evaluator: Evaluator) -> Floats:
    try:
        value = evaluator.column(node)
    except (DataError, FormulaError):  # what lies outside the subset is no error
        return np.empty(0)
    return value.spread(levels_as_numbers(value), np.nan) if isinstance(value, Factor) else value.values


def _codes(node: Node, evaluator: Evaluator) -> tuple[Floats, bool]:
    """The status as numbers, and whether they show the coding 1/2."""
    value = evaluator.column(node)
    with evaluator.blame(f"the status {node}"):
        if isinstance(value, Factor) and np.isnan(levels_as_numbers(value.without_unused())).any():
            levels = value.without_unused().labels
            events = [level for level in levels if level.casefold() in _EVENTS]
            example = events[0] if len(events) == 1 else "<the value that means an event>"
            cure = f'Say which value is the event, as in {node} == "{example}".' + _COMPETING * (len(levels) > 2)
            raise Unusable(f"the values are {listing(levels, 8)}", ~value.missing, cure)
        status = as_numbers(value)
        other = (status != 0) & (status != 1) & ~np.isnan(status)
        if not other.any():
            return status, False
        if (status[other] == 2).all() and not (status == 0).any():
            return status, True
        found = as_factor(value).without_unused().levels
        cure = f"Use 0/1, FALSE/TRUE or 1/2, or say which value is the event, as in {node} == 1."
        if len(found) > 8:
            cure += " If these are times, note that the time comes before its status."
        elif len(found) > 2:
            cure += _COMPETING
        raise Unusable(f"the values are {listing(found, 8)}", other, cure)
