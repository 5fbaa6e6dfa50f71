"""The functions that make factors, and the order of an ordered one."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pairsurv import _limits
from pairsurv._errors import listing
from pairsurv._types import Floats
from pairsurv.formula import _bases
from pairsurv.tables._values import (
    Factor,
    Numbers,
    State,
    Unusable,
    Value,
    as_constant_numbers,
    as_constants,
    as_count,
    as_factor,
    as_flag,
    is_first_use,
    label,
)


def order_of(state: State, *values: Value) -> list[str] | None:
    """The levels of the ordered factor among the fitted values. New rows follow them, whatever their own type."""
    if is_first_use(state):
        orders = [x.labels for x in values if isinstance(x, Factor) and x.ordered]
        if orders:
            if orders[0] != orders[-1]:
                raise Unusable("the two ordered factors have different levels", advice="Give them the same ones.")
            state["order"] = orders[0]
    return state.get("order")


def ranks(factor: Factor, order: list[str]) -> Floats:
    codes = np.asarray(factor.recode(order))
    unknown = np.asarray((codes < 0) & ~factor.missing)
    if unknown.any():
        found = listing(factor.levels[np.unique(factor.codes[unknown])])
        raise Unusable(f"{found} is not among the levels {listing(order, 12)}", unknown if unknown.ndim else None)
    return np.where(codes < 0, np.nan, codes)


def _named(factor: Factor, labels: Value) -> Factor:
    if labels is None:
        return factor
    names = [label(name) for name in as_constants(labels, "labels")]
    if len(names) != len(factor.levels) or len(set(names)) < len(names):
        raise Unusable(f"labels must be {len(factor.levels)} different names, one for each level")
    return replace(factor, levels=np.array(names, dtype=object))


def factor(state: State, x: Value, levels: Value = None, labels: Value = None, *, ordered: Value = None) -> Factor:
    found = as_factor(x).without_unused()
    found = replace(found, is_text=False, ordered=found.ordered if ordered is None else as_flag(ordered, "ordered"))
    if levels is None and labels is not None:
        levels = state.setdefault("levels", tuple(found.labels))
    if levels is not None:
        wanted = list(dict.fromkeys(label(level) for level in as_constants(levels, "levels")))
        found = replace(found, codes=found.recode(wanted), levels=np.array(wanted, dtype=object))
    return _named(found, labels)


def as_factor_with_all_levels(state: State, x: Value, levels: Value = None, labels: Value = None) -> Factor:
    """``as.factor`` leaves an ordered factor its unused levels, which count in ``as.numeric``."""
    if isinstance(x, Factor) and x.ordered and levels is None and labels is None:
        return x
    return factor(state, x, levels, labels)


def relevel(state: State, x: Value, ref: Value) -> Value:
    found = as_factor(x)
    if not state:
        labels = found.labels
        # As in R, a number picks a factor's level by position.
        by_position = isinstance(x, Factor) and isinstance(ref, float) and ref in range(1, len(labels) + 1)
        state["first"] = labels[int(ref) - 1] if by_position else label(ref)  # type: ignore[arg-type]
        if state["first"] not in labels:
            raise Unusable(f"{label(ref)!r} is not among the levels {listing(labels, 12)}")
    return factor(state, found, (state["first"], *found.labels), ordered=False)


def _equal_bands(x: Value, count: Value) -> tuple[Floats, list[str]]:
    """The breaks of ``cut(x, 3)``, and their names with as few digits as tell them apart."""
    bands = as_count(count, "the number of bands", _limits.FACTOR_LEVELS)
    values = _bases.present(x, distinct=1)
    if bands < 2:
        raise Unusable("two or more bands are needed")
    edges = np.linspace(values.min(), values.max(), bands + 1)
    edges[[0, -1]] += np.ptp(values) / 1000 * np.array([-1, 1])  # so that the extremes lie inside
    digits = next((k for k in range(3, 17) if len({f"{edge:.{k}g}" for edge in edges}) == len(edges)), 17)
    return edges, [f"{edge + 0.0:.{digits}g}" for edge in edges]


def cut(
    state: State,
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: Value = False,
    right: Value = True,
) -> Value:
    edges = np.sort(as_constant_numbers(breaks, "breaks"))
    ends = [label(edge).replace("inf", "Inf") for edge in edges]
    if len(edges) == 1:
        if "bands" not in state:
            state["bands"] = _equal_bands(x, float(edges[0]))
        edges, ends = state["bands"]
    if len(edges) < 2 or (edges[1:] == edges[:-1]).any():
        raise Unusable("breaks must be two or more different numbers, the outer ones included")
    values = _bases.column(x)
    closed_right = as_flag(right, "right")
    codes = np.searchsorted(edges, values, side="left" if closed_right else "right") - 1
    brackets = [["(", "]"] if closed_right else ["[", ")"] for _ in edges[1:]]
    if as_flag(include_lowest, "include.lowest"):
        end = 0 if closed_right else -1
        codes[values == edges[end]] += 1 if closed_right else -1
        brackets[end] = ["[", "]"]
    codes[codes >= len(brackets)] = -1
    if labels is False:
        return Numbers(np.where(codes < 0, np.nan, codes + 1))
    spans = zip(pairwise(ends), brackets, strict=True)
    names = [f"{opening}{low},{high}{closing}" for (low, high), (opening, closing) in spans]
    return _named(Factor(codes, np.array(names, dtype=object)), labels)
