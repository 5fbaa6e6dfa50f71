"""Arithmetic and logic, with R's rules for each kind of value."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from pairsurv._types import Floats
from pairsurv.formula import _bases
from pairsurv.formula._factors import order_of, ranks
from pairsurv.tables._dates import as_dates, converted
from pairsurv.tables._values import (
    Column,
    Numbers,
    State,
    Unusable,
    Value,
    as_flag,
    as_labels,
    as_numbers,
    kind_of,
    text_factor,
)

# Of durations, these give a duration.
_KEEP_THE_UNIT = (np.add, np.subtract, np.positive, np.negative, np.abs, np.floor, np.ceil)


def number(values: Any, like: Value = None) -> Value:
    """Wrap numbers as a column or a constant. The result is a date or a duration if ``like`` is one."""
    if isinstance(like, Numbers) and like.kind in ("date", "duration"):
        return replace(like, values=np.asarray(values))
    return Numbers(values) if np.ndim(values) else float(values)


def logical(truth: Any, missing: Any) -> Value:
    values = np.where(missing, np.nan, truth)
    if values.ndim:
        return Numbers(values, "logical")
    return None if missing else bool(truth)


def operand(value: Value) -> Floats:
    if kind_of(value) == "factor":
        raise Unusable("a factor is not a number", advice="Make the column numeric in the table.")
    if kind_of(value) == "date":
        assert isinstance(value, Numbers)
        rows = ~value.missing if value.values.ndim else None
        raise Unusable("dates are not numbers", rows, "Subtract the start: end - start is in days.")
    return as_numbers(value)


def durations(values: Sequence[Value]) -> list[Numbers]:
    """Return the values that are durations, after checking that they have one unit."""
    found = [x for x in values if isinstance(x, Numbers) and x.kind == "duration"]
    units = sorted({x.unit for x in found})
    if len(units) > 1:
        raise Unusable(f"the durations are in {' and '.join(units)}", advice="Give them one unit.")
    return found


def apply(function: Callable[..., Any], state: State, *arguments: Value) -> Value:
    operands = [operand(argument) for argument in arguments]
    if len(operands) != getattr(function, "nin", len(operands)):
        raise Unusable(f"the function takes {function.nin} argument(s)")  # type: ignore[attr-defined]
    with np.errstate(all="ignore"):
        result = np.asarray(function(*operands), dtype=float)
    # R would warn and drop these rows, which changes the sample unseen.
    undefined = np.isnan(result) & ~reduce(np.logical_or, map(np.isnan, operands))
    if undefined.any():
        raise Unusable("the result is not a number", undefined if undefined.ndim else None)
    spans = durations(arguments)
    scaled = len(spans) == 1 and (function is np.multiply or (function is np.divide and spans[0] is arguments[0]))
    return number(result, spans[0] if spans and (scaled or function in _KEEP_THE_UNIT) else None)


def _days(step: Value) -> Floats:
    """Return the number of days by which ``step`` moves a date."""
    if not (isinstance(step, Numbers) and step.kind == "duration"):
        return operand(step)
    days = np.asarray(converted(step.values, step.unit, "days"))
    # R rounds it beside a Date and not beside an instant, and a table's dates can be either.
    rows = np.abs(days - np.round(days)) > 1e-9
    if rows.any():
        advice = 'To keep the fractions, add as.numeric(x, units = "days").'
        raise Unusable("the duration is no whole number of days", rows if rows.ndim else None, advice)
    return np.round(days)


def plus(state: State, *arguments: Value) -> Value:
    match arguments:
        case (Numbers(day, "date") as date, step) | (step, Numbers(day, "date") as date):
            return number(day + _days(step), date)
    return apply(np.add if len(arguments) == 2 else np.positive, state, *arguments)


def minus(state: State, *arguments: Value) -> Value:
    match arguments:
        case (Numbers(end, "date"), Numbers(start, "date")):
            return Numbers(np.asarray(end - start), "duration")
        case (Numbers(day, "date") as date, step):
            return number(day - _days(step), date)
    return apply(np.subtract if len(arguments) == 2 else np.negative, state, *arguments)


def quotient(a: Floats, b: Floats) -> Floats:
    """Undefined for a divisor of 0, where R gives NA or Inf by whether the numbers are stored as integers."""
    return np.where(b == 0, np.nan, a // b)


def log(state: State, x: Value, base: Value = None) -> Value:
    if base is None:
        return apply(np.log, state, x)
    # A ratio of logarithms puts log(1000, 10) just below 3, which floor() would show.
    if isinstance(base, float) and base in (2, 10):
        return apply(np.log2 if base == 2 else np.log10, state, x)
    return apply(lambda a, b: np.log(a) / np.log(b), state, x, base)


def rounded(state: State, x: Value, digits: Value = 0.0) -> Value:
    """The nearer of the two candidates, as they are stored: 0.15 lies nearer to 0.1. A tie goes to the even one."""
    if not isinstance(digits, float) or not digits.is_integer() or abs(digits) > 300:
        raise Unusable("digits must be a whole number")
    values = operand(x)
    factor = 10.0**digits
    with np.errstate(all="ignore"):
        size = np.abs(values)
        steps = np.floor(size * factor)
        below = steps / factor
        above = np.ceil(size * factor) / factor
        goes_up = (above - size < size - below) | ((above - size == size - below) & (steps % 2 == 1))
        magnitude = (np.frexp(size)[1] - 0.5) * np.log10(2)
        has_no_more_digits = (magnitude + digits > 15) & (digits != 0)  # a double holds 15
    return number(np.where(has_no_more_digits, values, np.copysign(np.where(goes_up, above, below), values)), x)


def parallel(keep: np.ufunc, skip: np.ufunc, state: State, *arguments: Value, na_rm: Value = False) -> Value:
    """``pmin`` or ``pmax``: ``keep`` keeps a missing value, and ``skip`` passes over it."""
    if not arguments or any(isinstance(x, tuple) for x in arguments):
        raise Unusable("columns or single values are needed")
    durations(arguments)
    date = next((x for x in arguments if kind_of(x) == "date"), None)
    values = map(operand if date is None else as_dates, arguments)
    return number(reduce(skip if as_flag(na_rm, "na.rm") else keep, values), arguments[0] if date is None else date)


def either(state: State, left: Value, right: Value) -> Value:
    a = operand(left)
    b = operand(right)
    true = (np.abs(a) > 0) | (np.abs(b) > 0)
    return logical(true, ~true & (np.isnan(a) | np.isnan(b)))


def both(state: State, left: Value, right: Value) -> Value:
    return negation(state, either(state, negation(state, left), negation(state, right)))


def negation(state: State, x: Value) -> Value:
    values = operand(x)
    return logical(values == 0, np.isnan(values))


def is_na(state: State, x: Value) -> Value:
    if isinstance(x, tuple):
        raise Unusable("a column or a single value is needed")
    return logical(x.missing if isinstance(x, Column) else x is None or x != x, False)


def ifelse(state: State, test: Value, yes: Value, no: Value) -> Value:
    condition = operand(test)
    kinds = {kind_of(yes), kind_of(no)}
    if isinstance(yes, tuple) or isinstance(no, tuple):
        raise Unusable("a single column is needed")
    if not kinds & {"text", "factor"}:
        durations((yes, no))
        read: Callable[[Value], Floats] = operand
        date = None
        if "date" in kinds:
            read = as_dates
            date = yes if kind_of(yes) == "date" else no
        return number(np.where(np.isnan(condition), np.nan, np.where(condition != 0, read(yes), read(no))), date)
    if not condition.ndim:
        raise Unusable("the test must involve a column")
    if_true = _label_array(yes)
    if_false = _label_array(no)
    labels = np.where(condition != 0, if_true, if_false)
    labels[np.isnan(condition)] = None
    return text_factor(labels)


def _label_array(value: Value) -> Any:
    """Return the label of each row, or of the one constant, with None where it is missing."""
    factor = as_labels(value)
    labels = np.array([*factor.labels, None], dtype=object)
    return np.asarray(labels[factor.codes], dtype=object)


def as_numeric(state: State, x: Value, *, units: Value = None) -> Value:
    if units is not None:
        if not (isinstance(x, Numbers) and x.kind == "duration"):
            raise Unusable("units is for a duration, such as end - start")
        return number(converted(x.values, x.unit, units))
    order = order_of(state, x)
    if order:
        return number(ranks(as_labels(x), order) + 1)
    return number(as_dates(x) if kind_of(x) == "date" else operand(x))


def statistic(function: Callable[[Floats], Any], state: State, x: Value, na_rm: Value = True) -> Value:
    as_flag(na_rm, "na.rm")  # either way the statistic is that of the complete rows
    if not state:
        plain = number(as_dates(x)) if kind_of(x) == "date" else x
        with np.errstate(all="ignore"):
            state["value"] = number(function(_bases.present(plain, distinct=0)), None if function is sd else x)
    return state["value"]


def sd(values: Floats) -> Any:
    return np.std(values, ddof=min(1, len(values) - 1))
