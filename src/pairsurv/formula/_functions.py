"""The operators and functions of a formula, with R's meaning.

Each takes ``state`` first: a dict that is empty while fitting. What a function stores there (levels, knots, a
mean) it finds again in ``predict``, so new rows get the fit's own encoding.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from pairsurv import _limits
from pairsurv._errors import listing
from pairsurv._types import Floats
from pairsurv.formula import _bases
from pairsurv.formula._values import (
    Column,
    Factor,
    Numbers,
    Unusable,
    Value,
    as_constant_numbers,
    as_constants,
    as_factor,
    as_flag,
    as_numbers,
    label,
    text_factor,
)

State: TypeAlias = dict[str, Any]
Function: TypeAlias = Callable[..., Value]


def _numbers(values: Floats) -> Value:
    return Numbers(values) if values.ndim else float(values)


def _logical(truth: Any, missing: Any) -> Value:
    values = np.where(missing, np.nan, truth)
    if values.ndim:
        return Numbers(values, "logical")
    return None if missing else bool(truth)


def _operand(value: Value) -> Floats:
    if isinstance(value, Factor) and not value.is_text:
        raise Unusable("a factor is not a number", cure="Make the column numeric in the table.")
    return as_numbers(value)


def _is_date(value: Value) -> bool:
    return isinstance(value, Numbers) and value.kind == "date"


def _apply(function: Callable[..., Any], state: State, *arguments: Value) -> Value:
    operands = [_operand(argument) for argument in arguments]
    if len(operands) != getattr(function, "nin", len(operands)):
        raise Unusable(f"the function takes {function.nin} argument(s)")  # type: ignore[attr-defined]
    with np.errstate(all="ignore"):
        result = np.asarray(function(*operands), dtype=float)
    missing = np.isnan(np.broadcast_arrays(*operands)).any(axis=0)
    # R would warn and drop these rows, which changes the sample unseen.
    if (undefined := np.isnan(result) & ~missing).any():
        raise Unusable("the result is not a number", undefined if undefined.ndim else None)
    return _numbers(np.where(missing, np.nan, result))


def _plus(state: State, *arguments: Value) -> Value:
    return _apply(np.add if len(arguments) == 2 else np.positive, state, *arguments)


def _minus(state: State, *arguments: Value) -> Value:
    match arguments:
        case (Numbers(end, "date"), Numbers(start, "date")):
            return Numbers(end - start, "duration")
    return _apply(np.subtract if len(arguments) == 2 else np.negative, state, *arguments)


def _log(state: State, x: Value, base: Value = None) -> Value:
    return _apply(np.log, state, x) if base is None else _apply(lambda a, b: np.log(a) / np.log(b), state, x, base)


def _round(state: State, x: Value, digits: Value = 0.0) -> Value:
    if not isinstance(digits, float) or not digits.is_integer() or abs(digits) > 300:
        raise Unusable("digits must be a whole number")
    return _apply(lambda values: np.round(values, int(digits)), state, x)


def _refuse_near_misses(factor: Factor, wanted: Value) -> None:
    """``status == "dead"`` must not pass over "Dead " unseen. Single letters may well differ by their case."""
    if isinstance(wanted, str) and len(wanted) > 1:
        near = np.array([x != wanted and x.strip().casefold() == wanted.strip().casefold() for x in factor.labels])
        if (rows := factor.spread(near, False).astype(bool)).any():
            problem = f"{listing(factor.levels[near])} differs from {wanted!r} only in case or spaces"
            raise Unusable(problem, rows, "Spell them alike; or if they do differ, use %in%.")


def _compare(comparison: np.ufunc, state: State, left: Value, right: Value) -> Value:
    if comparison in (np.equal, np.not_equal) and any(isinstance(x, Factor | str) for x in (left, right)):
        if not isinstance(left, Column):
            left, right = right, left
        first = as_factor(left)
        if isinstance(right, Column):
            second = as_factor(right)
            same, missing = first.codes == second.recode(first.labels), first.missing | second.missing
        elif isinstance(right, tuple):
            raise Unusable("== takes one value", cure="For several, write x %in% c(...).")
        else:
            _refuse_near_misses(first, right)
            same, missing = first.recode([label(right)]) == 0, first.missing | (right is None)
        return _logical(same == (comparison is np.equal), missing)
    if _is_date(left) and _is_date(right):
        left, right = _minus(state, left, right), 0.0
    a, b = _operand(left), _operand(right)
    return _logical(comparison(a, b), np.isnan(a) | np.isnan(b))


def _either(state: State, left: Value, right: Value) -> Value:
    a, b = _operand(left), _operand(right)
    true = (np.abs(a) > 0) | (np.abs(b) > 0)
    return _logical(true, ~true & (np.isnan(a) | np.isnan(b)))


def _both(state: State, left: Value, right: Value) -> Value:
    return _not(state, _either(state, _not(state, left), _not(state, right)))


def _not(state: State, x: Value) -> Value:
    values = _operand(x)
    return _logical(values == 0, np.isnan(values))


def _among(state: State, x: Value, table: Value) -> Value:
    # R gives FALSE for a missing x, which would turn a missing status into a censoring.
    factor = as_factor(x)
    return _logical(factor.recode(map(label, as_constants(table, "the set"))) >= 0, factor.missing)


def _is_na(state: State, x: Value) -> Value:
    return _logical(x.missing if isinstance(x, Column) else x is None, False)


def _ifelse(state: State, test: Value, yes: Value, no: Value) -> Value:
    condition = _operand(test)
    if not any(isinstance(x, str | Factor) for x in (yes, no)):
        chosen = np.where(condition != 0, _operand(yes), _operand(no))
        return _numbers(np.where(np.isnan(condition), np.nan, chosen))
    if not condition.ndim:
        raise Unusable("the test must involve a column")
    options: list[Any] = []
    for x in (yes, no):
        if isinstance(x, Column | tuple):
            factor = as_factor(x)
            options.append(np.array([*factor.labels, None], dtype=object)[factor.codes])
        else:
            options.append(np.array(x, dtype=object))
    labels = np.where(condition != 0, options[0], options[1])
    labels[np.isnan(condition)] = None
    return text_factor(labels)


def _combine(state: State, *values: Value) -> Value:
    return tuple(constant for value in values for constant in as_constants(value, "each value"))


def _sequence(state: State, start: Value, stop: Value) -> Value:
    if not (isinstance(start, float) and isinstance(stop, float) and abs(stop - start) <= _limits.FACTOR_LEVELS):
        raise Unusable("inside a function, a:b is a short run of numbers", cure="For a product, write a * b.")
    step = 1 if stop >= start else -1
    return tuple(start + step * i for i in range(int(abs(stop - start)) + 1))


def _identity(state: State, x: Value) -> Value:
    return x


def _as_numeric(state: State, x: Value) -> Value:
    return _numbers(_operand(x))


def _statistic(function: Callable[[Floats], Any], state: State, x: Value, na_rm: Value = True) -> Value:
    as_flag(na_rm, "na.rm")  # either way the statistic is that of the complete rows
    if not state:
        state["value"] = float(function(_bases.present(x, distinct=0)))
    return state["value"]


def _named(factor: Factor, labels: Value) -> Factor:
    if labels is None:
        return factor
    names = [label(name) for name in as_constants(labels, "labels")]
    if len(names) != len(factor.levels) or len(set(names)) < len(names):
        raise Unusable(f"labels must be {len(factor.levels)} different names, one for each level")
    return Factor(factor.codes, np.array(names, dtype=object))


def _factor(state: State, x: Value, levels: Value = None, labels: Value = None) -> Value:
    factor = as_factor(x).without_unused()
    if levels is not None:
        wanted = list(dict.fromkeys(label(level) for level in as_constants(levels, "levels")))
        return _named(Factor(factor.recode(wanted), np.array(wanted, dtype=object)), labels)
    if labels is None:
        return Factor(factor.codes, factor.levels)
    return _factor(state, factor, state.setdefault("levels", tuple(factor.labels)), labels)


def _relevel(state: State, x: Value, ref: Value) -> Value:
    factor = as_factor(x)
    if not state:
        labels = factor.labels
        # As in R, a number picks a factor's level by position.
        by_position = isinstance(x, Factor) and isinstance(ref, float) and ref in range(1, len(labels) + 1)
        state["first"] = labels[int(ref) - 1] if by_position else label(ref)  # type: ignore[arg-type]
        if state["first"] not in labels:
            raise Unusable(f"{label(ref)!r} is not among the levels {listing(labels, 12)}")
    return _factor(state, factor, (state["first"], *factor.labels))


def _cut(
    state: State,
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: Value = False,
    right: Value = True,
) -> Value:
    edges = np.sort(as_constant_numbers(breaks, "breaks"))
    if len(edges) < 2 or (edges[1:] == edges[:-1]).any():
        raise Unusable("breaks must be two or more different numbers, the outer ones included")
    values, closed_right = _bases.column(x), as_flag(right, "right")
    codes = np.searchsorted(edges, values, side="left" if closed_right else "right") - 1
    brackets = [["(", "]"] if closed_right else ["[", ")"] for _ in edges[1:]]
    if as_flag(include_lowest, "include.lowest"):
        end = 0 if closed_right else -1
        codes[values == edges[end]] += 1 if closed_right else -1
        brackets[end] = ["[", "]"]
    codes[codes >= len(brackets)] = -1
    spans = [f"{label(a)},{label(b)}".replace("inf", "Inf") for a, b in pairwise(edges)]
    names = [opening + span + closing for span, (opening, closing) in zip(spans, brackets, strict=True)]
    return _named(Factor(codes, np.array(names, dtype=object)), labels)


_ELEMENTWISE: dict[str, np.ufunc] = {
    **{"*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod, "%/%": np.floor_divide},
    **{"pmin": np.minimum, "pmax": np.maximum, "ceiling": np.ceil},
    **{
        prefix + name: getattr(np, name)
        for prefix in ("", "np.")
        for name in ("abs", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "floor", "sign", "sin", "cos")
    },
    **{f"np.{name}": getattr(np, name) for name in ("log", "minimum", "maximum", "ceil", "power", "square")},
}
_COMPARISONS: dict[str, np.ufunc] = {
    **{"==": np.equal, "!=": np.not_equal},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
}
_STATISTICS: dict[str, Callable[[Floats], Any]] = {
    **{"mean": np.mean, "median": np.median, "min": np.min, "max": np.max},
    "sd": lambda x: np.std(x, ddof=min(1, len(x) - 1)),
}

FUNCTIONS: dict[str, Function] = {
    **{name: partial(_apply, function) for name, function in _ELEMENTWISE.items()},
    **{name: partial(_compare, comparison) for name, comparison in _COMPARISONS.items()},
    **{name: partial(_statistic, function) for name, function in _STATISTICS.items()},
    **{"+": _plus, "-": _minus, "!": _not, "&": _both, "|": _either, "%in%": _among, ":": _sequence},
    **{"(": _identity, "I": _identity, "c": _combine, "log": _log, "round": _round},
    **{"ifelse": _ifelse, "np.where": _ifelse, "is.na": _is_na, "as.numeric": _as_numeric},
    **{"factor": _factor, "as.factor": _factor, "C": _factor, "relevel": _relevel, "cut": _cut},
    **{"scale": _bases.scale, "poly": _bases.poly, "bs": _bases.bs, "ns": _bases.ns},
}
