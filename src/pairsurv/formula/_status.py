"""Reads a status: which rows had the event."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from pairsurv._errors import DataError, FormulaError, listing
from pairsurv._types import Floats
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Call, Name, Node, column_names, is_call, walk
from pairsurv.tables._values import Column, Factor, Unusable, as_factor, as_numbers, kind_of, levels_as_numbers

# Labels that can only mean the event. "yes" and "TRUE" are not among them: the column may be named alive.
_EVENTS = ("dead", "death", "died", "deceased", "event", "failed", "failure", "relapse")
_COMPETING = (
    " But if the values are competing events, such as a disease and death, that overstates the risk. Then use "
    "survfit() with a factor status whose first level is censoring, survdiff(cause=) or cifreg(), and for pairs "
    "cuminc2() or crossreg(cause=)."
)
# CDISC's CNSR is 0 for an event. "cens" and "censor" are not here, since many tables have 1 for an event in them.
_MARKS_CENSORING = r"cnsr|^(is[_.]?)?censored\d*$"


def read_statuses(
    nodes: Sequence[Node], evaluator: Evaluator, whole: Evaluator, notes: list[str], cautions: list[str]
) -> Mapping[Node, Floats]:
    """Read each status as an array (n,) of 1 for an event, 0 for a censoring and NaN where missing.

    ``whole`` also has the rows outside the subset.
    """
    statuses = {}
    from_one = []
    undecided = []
    for node in dict.fromkeys(nodes):
        codes, is_from_one = _codes(node, evaluator)
        kind = kind_of(evaluator.column(node))
        if is_from_one and 0 in _known_codes(node, evaluator, whole):
            cautions.append(
                f"{node} is read as coded 1/2, with 1 as censoring, because it has no 0 in the rows used. But outside "
                f"the subset it has. Say which value is the event, as in {node} == 2 or {node} > 0."
            )
        elif is_from_one and kind == "factor" and 1 in codes and not sets_levels(node):
            cautions.append(
                f"{node} is a factor with the values 1 and 2, and 1 is taken as censoring. If that is meant, write "
                f"{node} == 2. If both are causes and nobody is censored, write factor(status, levels = 0:2)."
            )
        elif not is_from_one and column_names(node) and kind != "logical" and 0 not in codes:
            # Nothing but 1s, which are events beside a 0 and censorings beside a 2.
            has_0, has_2 = np.isin([0, 2], _known_codes(node, evaluator, whole))
            is_from_one = has_2 and not has_0
            if has_0 and has_2 and 0 not in _declared_codes(evaluator.column(node)):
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


def sets_levels(node: Node) -> bool:
    """Whether the formula itself says which level of a factor comes first."""
    for call in walk(node):
        if is_call(call, "relevel"):
            return True
        if isinstance(call, Call) and is_call(call, "factor", "C"):
            return len(call.arguments) > 1 or "levels" in dict(call.keywords)
    return False


def _censoring_flag(node: Node) -> Name | None:
    """The column that is the whole of this status, if its name says that it marks the censored rows."""
    while isinstance(node, Call) and is_call(node, "(", "I", "factor", "as.factor", "C", "as.numeric"):
        if len(node.arguments) != 1 or node.keywords:
            return None
        node = node.arguments[0]
    if isinstance(node, Name) and re.search(_MARKS_CENSORING, node.name.casefold()):
        return node
    return None


def reversed_statuses(nodes: Sequence[Node]) -> list[str]:
    """A caution for each status whose name suggests that 1 means censored."""
    flags = dict.fromkeys(filter(None, map(_censoring_flag, nodes)))
    return [
        f"The name {flag} suggests that 0 is an event and 1 a censoring, as in CDISC's tables. But a status is read "
        f"the other way round. If 0 is the event, write {flag} == 0. If 1 is, write {flag} == 1."
        for flag in flags
    ]


def _declared_codes(value: Column) -> Floats:
    """The levels of a factor as numbers, whether or not they occur."""
    if isinstance(value, Factor) and not value.is_text:
        return levels_as_numbers(value)
    return np.empty(0)


def _known_codes(node: Node, evaluator: Evaluator, whole: Evaluator) -> Floats:
    """The codes that a status has besides those of the rows used: its levels, or its values outside the subset."""
    if whole is evaluator:
        return _declared_codes(evaluator.column(node))
    try:
        value = whole.column(node)
    except (DataError, FormulaError):  # what lies outside the subset is no error
        return _declared_codes(evaluator.column(node))
    return levels_as_numbers(value) if isinstance(value, Factor) else value.values


def _codes(node: Node, evaluator: Evaluator) -> tuple[Floats, bool]:
    """The status as numbers, and whether they show the coding 1/2."""
    value = evaluator.column(node)
    with evaluator.blame(f"the status {node}"):
        if isinstance(value, Factor) and np.isnan(levels_as_numbers(value.without_unused())).any():
            levels = value.without_unused().labels
            events = [level for level in levels if level.casefold() in _EVENTS]
            example = events[0] if len(events) == 1 else "<the value that means an event>"
            advice = f'Say which value is the event, as in {node} == "{example}".'
            if len(levels) > 2:
                advice += _COMPETING
            raise Unusable(f"the values are {listing(levels, 8)}", ~value.missing, advice)
        status = as_numbers(value)
        other = (status != 0) & (status != 1) & ~np.isnan(status)
        if not other.any():
            return status, False
        declares_0 = 0 in _declared_codes(value)
        if (status[other] == 2).all() and not (status == 0).any() and not declares_0:
            return status, True
        factor = as_factor(value)
        found = factor.levels if declares_0 else factor.without_unused().levels
        advice = f"Use 0/1, FALSE/TRUE or 1/2, or say which value is the event, as in {node} == 1."
        flag = _censoring_flag(node)
        if flag is not None:
            advice = f"If 0 is the event and the others are reasons for censoring, as in CDISC, write {flag} == 0."
        elif len(found) > 8:
            advice += " If these are times, note that the time comes before its status."
        elif len(found) > 2:
            advice += _COMPETING
        raise Unusable(f"the values are {listing(found, 8)}", other, advice)
