"""Finds labels that are one label typed in two ways, such as "adult" and "Adult "."""

import re
from collections.abc import Sequence

import numpy as np

from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Constant, Node, is_call, walk
from pairsurv.formula._terms import unwrapped
from pairsurv.tables._values import Column, Factor, plain_spelling

# In a genotype, such as Aa or aa, the case is the meaning.
_GENOTYPE = re.compile(r"(?:([a-z])/?\1)+")


def stray_spellings(variables: Sequence[Node], evaluator: Evaluator) -> list[str]:
    """A caution for each variable of a right-hand side that has such labels, unless the formula writes out both."""
    cautions = []
    for variable in dict.fromkeys(variables):
        written = {node.value for node in walk(variable) if isinstance(node, Constant)}
        for node in unwrapped([variable]):
            labels = alike_labels(evaluator.column(node), are_ids=is_call(variable, "cluster"))
            if labels and not written.issuperset(labels):
                cautions.append(describe_alike(node, labels))
    return cautions


def alike_labels(column: Column, are_ids: bool) -> list[str]:
    """Return the first two labels in use that differ only in case, in spaces or in how they are typed.

    Generated ids often differ in case alone, so for ids case counts.
    """
    if not isinstance(column, Factor) or column.levels.dtype != np.dtype(object):
        return []
    seen: dict[str, str] = {}
    for label in column.without_unused().labels:
        plain = plain_spelling(label)
        if not are_ids and not _GENOTYPE.fullmatch(plain.casefold()):
            plain = plain.casefold()
        if plain in seen:
            return [seen[plain], label]
        seen[plain] = label
    return []


def describe_alike(name: object, labels: Sequence[str]) -> str:
    return (
        f"{name} has both {labels[0]!r} and {labels[1]!r}, which count as different values. If they are one, correct "
        "the spelling. If they are two, give them names that differ in their letters."
    )
