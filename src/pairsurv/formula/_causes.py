"""Reads a status that tells competing causes apart."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from pairsurv._errors import DataError, FormulaError, listing
from pairsurv._types import Floats
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._status import sets_levels
from pairsurv.formula._syntax import Call, Name, Node, column_names, is_call
from pairsurv.tables._values import Factor, Numbers, Unusable, as_factor, as_numbers, kind_of, label, levels_as_numbers

# Whether a call takes competing risks: never, from a factor of three or more levels, or from any status.
Causes: TypeAlias = Literal["never", "factor", "always"]

_MOST_CAUSES = 50
_CENSORINGS = ("0", "alive", "cens", "censor", "censored", "censoring", "event-free", "no event", "none")
_CENSORING_WORDS = r"cens|alive|\b(0|false|no|not|none|free|healthy|well|ongoing)\b"


@dataclass(frozen=True)
class States:
    """A status with competing causes. ``codes`` (n,) are 0 if censored, k for the kth cause, and NaN if missing."""

    codes: Floats
    censoring: str
    causes: tuple[str, ...]


def read_causes(
    nodes: Sequence[Node], mode: Causes, evaluator: Evaluator, whole: Evaluator, notes: list[str], cautions: list[str]
) -> Mapping[Node, States]:
    """Read the statuses that are competing risks. ``whole`` also has the rows outside the subset."""
    found = {}
    for node in dict.fromkeys(nodes) if mode != "never" else ():
        value = evaluator.column(node)
        with evaluator.blame(f"the status {node}"):
            if isinstance(value, Factor) and not value.is_text:
                levels = _all_levels(node, value, whole)
                if mode == "always" or len(levels) > 2:
                    found[node] = _from_factor(node, value, levels, cautions)
            elif mode == "always":
                found[node] = _from_numbers(node, evaluator)
    censorings = dict.fromkeys(states.censoring for states in found.values())
    if len(censorings) > 1:
        raise DataError(
            f"The first level of a status is censoring, but the members' first levels differ: {listing(censorings)}. "
            "Give both the same levels, as in factor(status, levels = 0:2)."
        )
    for node, states in found.items():
        notes.append(
            f"In {node}, {states.censoring} is censoring; the causes are {', '.join(states.causes) or 'none'}."
        )
    if _may_start_at_one(found, evaluator, whole):
        cautions.append(
            "The status has only the values 1 and 2. Both are read as causes, and nobody as censored. If 1 means "
            "censored, as it may in R, subtract 1 from the status."
        )
    return found


def _all_levels(node: Node, value: Factor, whole: Evaluator) -> list[str]:
    """R takes the subset last, so one that holds no censoring does not make a cause the first level."""
    try:
        levels = as_factor(whole.column(node)).labels
    except (DataError, FormulaError):  # what lies outside the subset is no error
        return value.labels
    return levels if set(value.labels) <= set(levels) else value.labels


def _from_factor(node: Node, value: Factor, levels: list[str], cautions: list[str]) -> States:
    _check_number(levels, value)
    likelier = [level for level in levels if level.casefold() in _CENSORINGS]
    if likelier and likelier[0] != levels[0]:
        cautions.append(
            f"The first level of {node}, {levels[0]!r}, is taken as censoring, and {likelier[0]!r} as a cause. If that "
            f'is not meant, put the censoring first, as relevel(status, "{likelier[0]}") does.'
        )
    elif not sets_levels(node) and _first_by_chance(levels):
        cautions.append(
            f"The first level of {node}, {levels[0]!r}, is taken as censoring, as in R, although it may be a cause. If "
            "nobody is censored, add a level for censoring, as in factor(status, levels = 0:2). If it does mean "
            f'censored, write relevel({node}, "{levels[0]}").'
        )
    return States(np.where(value.missing, np.nan, value.recode(levels)), levels[0], tuple(levels[1:]))


def _first_by_chance(levels: list[str]) -> bool:
    """Whether the first level does not look like censoring, and comes first only because the levels are sorted."""
    first = levels[0].casefold()
    numbers = levels_as_numbers(Factor(np.arange(len(levels)), np.array(levels, dtype=object)))
    if not np.isnan(numbers).any():
        return bool(0 < numbers[0] == numbers.min())
    if first in _CENSORINGS or re.search(_CENSORING_WORDS, first):
        return False
    return levels in (sorted(levels), sorted(levels, key=str.casefold))


def _from_numbers(node: Node, evaluator: Evaluator) -> States:
    advice = f'Make it a factor whose first level is censoring, as in relevel(factor({node}), "<that level>").'
    numbers = as_numbers(evaluator.column(node), advice)
    bad = (numbers < 0) | (numbers > np.floor(numbers)) | np.isinf(numbers)
    if bad.any():
        advice = "Use 0 for censoring, and 1, 2, ... for the causes. The time comes before its status."
        raise Unusable(f"there are the values {listing(np.unique(numbers[bad]))}", bad, advice)
    value = as_factor(Numbers(numbers))
    levels = list(dict.fromkeys(["0", *value.labels]))
    _check_number(levels, value)
    return States(np.where(value.missing, np.nan, value.recode(levels)), "0", tuple(levels[1:]))


def _check_number(levels: list[str], value: Factor) -> None:
    if not 0 < len(levels) <= _MOST_CAUSES + 1:
        advice = f"There can be up to {_MOST_CAUSES} causes. The time comes before its status."
        raise Unusable(f"there are {len(levels):,} different values", np.ones(len(value.codes), dtype=bool), advice)


def _may_start_at_one(found: Mapping[Node, States], evaluator: Evaluator, whole: Evaluator) -> bool:
    if not found or any(kind_of(evaluator.column(x)) == "factor" or (y.codes == 0).any() for x, y in found.items()):
        return False
    try:
        return {level for node in found for level in as_factor(whole.column(node)).labels} == {"1", "2"}
    except (DataError, FormulaError):
        return False


def cause_labels(cause: object) -> list[str]:
    """An argument that names one cause or several, as the labels of a status."""
    return [label(x) for x in np.ravel(np.array(cause, dtype=object))]


def lumped_causes(nodes: Sequence[Node | None], evaluator: Evaluator) -> list[str]:
    """A note on each status such as ``status == 1`` that counts several codes as censoring."""
    notes = []
    for node in dict.fromkeys(nodes):
        inner = node.arguments[0] if isinstance(node, Call) and node.function == "(" else node
        if not (node and isinstance(inner, Call) and is_call(inner, "==", "%in%")):
            continue
        columns = [x for x in inner.arguments if column_names(x)]
        if len(columns) != 1 or not isinstance(columns[0], Name):
            continue
        censored = as_numbers(evaluator.column(node)) == 0
        codes = as_factor(evaluator.column(columns[0]).take(censored)).without_unused().labels
        if len(codes) > 1:
            notes.append(
                f"{node} counts each of {listing(codes)} as censoring. If one is a competing event, such as death, "
                "then a probability here is that of a world without it, and only if the two are independent. It "
                f"overstates the real risk, which survfit() with factor({columns[0]}) and cuminc2() estimate."
            )
    return notes
