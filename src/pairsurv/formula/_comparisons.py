"""Comparisons between values of any two kinds. One that R would answer with the same wrong value in every row, as
it does for labels against a code, is refused."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pairsurv._errors import listing
from pairsurv._types import Bools, Floats
from pairsurv.formula._arithmetic import durations, logical, operand
from pairsurv.formula._factors import order_of, ranks
from pairsurv.tables._dates import as_dates
from pairsurv.tables._values import (
    Factor,
    Numbers,
    State,
    Unusable,
    Value,
    as_constants,
    as_labels,
    is_first_use,
    kind_of,
    label,
    levels_as_numbers,
    plain_spelling,
)

_LABELLED = {"text", "factor"}
_MARKS_OF_A_GAP = (".", "?", "na", "n/a", "nan", "null")


def compare(comparison: np.ufunc, state: State, left: Value, right: Value) -> Value:
    if isinstance(left, tuple) or isinstance(right, tuple):
        raise Unusable("a comparison takes one value", advice="For several, write x %in% c(...).")
    kinds = {kind_of(left), kind_of(right)}
    is_equality = comparison in (np.equal, np.not_equal)
    order = None if is_equality or "date" in kinds else order_of(state, left, right)
    if "date" in kinds:
        a = as_dates(left)
        b = as_dates(right)
    elif is_equality and kinds & _LABELLED:
        first, second = _spelled_alike(state, left, right)
        _refuse_near_misses(first, right)
        _refuse_near_misses(second, left)
        labels = list(dict.fromkeys([*first.labels, *second.labels]))
        a = ranks(first, labels)
        b = ranks(second, labels)
    elif order:
        a = ranks(as_labels(left), order)
        b = ranks(as_labels(right), order)
    elif any(isinstance(x, str) for x in (left, right)):
        advice = "Write a number without quotes. For labels, use %in%, or make the column an ordered factor."
        raise Unusable("text has no order", advice=advice)
    else:
        durations((left, right))
        a = operand(left)
        b = operand(right)
    return logical(comparison(a, b), np.isnan(a) | np.isnan(b))


def among(state: State, x: Value, table: Value) -> Value:
    if isinstance(x, tuple):
        raise Unusable("a column or a single value is needed before %in%")
    is_one_date = isinstance(table, Numbers) and table.kind == "date" and not table.values.ndim
    constants = () if is_one_date else as_constants(table, "the set")
    kinds = {kind_of(x), kind_of(table)}
    if "date" in kinds:
        values = as_dates(x)
        wanted = as_dates(table)
    elif kinds & _LABELLED:
        first, second = _spelled_alike(state, x, constants)
        labels = list(dict.fromkeys([*first.labels, *second.labels]))
        values = ranks(first, labels)
        wanted = ranks(second, labels)
    else:
        values = operand(x)
        wanted = np.array(constants, dtype=float)
        _refuse_rounding_error(values, wanted)
    # R gives FALSE for a missing x, which would turn a missing status into a censoring.
    missing = np.isnan(values)
    return logical(np.isin(values, wanted) | missing, missing & (None not in constants))


def _rows(factor: Factor, per_level: Bools) -> Bools:
    return np.asarray(factor.spread(per_level, False), dtype=bool)


def _spelled_alike(state: State, left: Value, right: Value) -> tuple[Factor, Factor]:
    """Turn both values into labels. Text that meets numbers is spelled as they are, so that "1.0" is 1."""
    if kind_of(left) not in _LABELLED:
        return _spelled_alike(state, right, left)[::-1]
    text = as_labels(left)
    other = as_labels(right)
    kind = kind_of(right)
    fitting = is_first_use(state)
    if kind == "logical" and fitting and len(text.levels) and not {"TRUE", "FALSE"} & set(text.labels):
        raise Unusable(
            f"no label is TRUE or FALSE: they are {listing(text.labels, 8)}", advice="Compare like with like."
        )
    if kind not in ("number", "duration"):
        return text, other
    numbers = levels_as_numbers(text)
    wanted = set(other.labels)
    spelled = [name if np.isnan(x) else label(x + 0.0) for name, x in zip(text.labels, numbers, strict=True)]
    rows = ~text.missing if isinstance(left, Factor) else None
    if fitting and np.isnan(numbers).any() and not wanted & set(spelled):
        problem = "no label is a number" if np.isnan(numbers).all() else f"no label is {' or '.join(other.labels[:5])}"
        advice = "Compare labels with a label in quotes, and codes with a number."
        raise Unusable(f"{problem}: the labels are {listing(text.labels, 8)}", rows, advice)
    if rows is not None:
        gaps = np.array([name.strip().casefold() in _MARKS_OF_A_GAP for name in spelled], dtype=bool)
        rows = _rows(text, gaps)
        if rows.any():
            problem = f"text is compared with a number, and {listing(text.levels[gaps])} is none"
            raise Unusable(problem, rows, "Make these entries missing, or compare with a label in quotes.")
        counts = Counter(spelled[code] for code in np.flatnonzero(np.bincount(text.codes + 1)[1:]))
        alike = np.array([counts[name] > 1 and name in wanted for name in spelled], dtype=bool)
        if alike.any():
            problem = f"the labels {listing(text.levels[alike])} are the same number"
            raise Unusable(problem, _rows(text, alike), "Spell them alike, or compare with a label in quotes.")
    return replace(text, levels=np.array(spelled, dtype=object)), other


def _refuse_near_misses(factor: Factor, wanted: Value) -> None:
    """``status == "dead"`` must not pass over "Dead " unseen. Single letters may well differ by their case."""
    if isinstance(wanted, str) and len(wanted) > 1 and factor.codes.ndim:
        folded = plain_spelling(wanted).casefold()
        near = np.array([x != wanted and plain_spelling(x).casefold() == folded for x in factor.labels], dtype=bool)
        rows = _rows(factor, near)
        if rows.any():
            problem = f"{listing(factor.levels[near])} differs from {wanted!r} only in case, spaces or how it is typed"
            raise Unusable(problem, rows, "Spell them alike; or if they do differ, use %in%.")


def _refuse_rounding_error(values: Floats, wanted: Floats) -> None:
    """0.1 + 0.2 prints as 0.3, and is not in c(0.3)."""
    wanted = np.unique(wanted[np.isfinite(wanted)])
    if len(wanted) and values.ndim:
        nearest = wanted[np.searchsorted(wanted[:-1] / 2 + wanted[1:] / 2, values)]
        rows = (values != nearest) & (np.abs(values - nearest) < 1e-15 * np.abs(nearest))
        if rows.any():
            problem = f"some values differ from {listing(np.unique(nearest[rows]))} by rounding error only"
            raise Unusable(problem, rows, "Round them first, as in round(x, 6).")
