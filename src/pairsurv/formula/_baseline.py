"""The ``baseline=`` formula: functions of the two times, evaluated on many cells (t1, t2) at once.

Whatever involves one time alone is learned from, and evaluated on, that axis. A cell then only looks it up.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataError, FitError, FormulaError, listing
from pairsurv._types import Floats, Ints
from pairsurv.formula import _bases
from pairsurv.formula._design import Encoder
from pairsurv.formula._evaluate import Evaluator, Learned
from pairsurv.formula._functions import Function
from pairsurv.formula._syntax import Call, Name, Node, Sum, column_names, is_call
from pairsurv.formula._terms import Terms, parse_argument
from pairsurv.numerics._strips import check_breaks, strip_labels
from pairsurv.numerics._ties import snap
from pairsurv.observations._observations import Observations
from pairsurv.tables._table import Table
from pairsurv.tables._values import (
    Basis,
    Column,
    Factor,
    Numbers,
    State,
    Unusable,
    Value,
    as_constant_numbers,
    as_factor,
    as_numbers,
)

AXES = ("t1", "t2")
# Knots are learned from the event times, repeated as their weights say. Past this many the counts are scaled down.
MOST_REPEATS = 5_000_000
_LARGEST = 1e100  # its square is still a number


def _cut(state: State, x: Value, breaks: Value) -> Value:
    values = _bases.column(x)
    if (values < 0).any():
        raise Unusable("the values are negative, and the first strip starts at 0", values < 0)
    if not state:
        try:
            cuts = check_breaks(as_constant_numbers(breaks, "breaks"))
        except ArgumentError as error:
            raise Unusable(str(error).rstrip(".")) from None
        state.update(cuts=np.minimum(cuts, snap(cuts, values)), labels=strip_labels(cuts))
    return Factor(np.searchsorted(state["cuts"], values, side="right"), np.array(state["labels"], dtype=object))


_FUNCTIONS: dict[str, Function] = {"cut": _cut}


def parse_baseline(text: str) -> Terms:
    if not isinstance(text, str):
        raise ArgumentError(f'baseline must be a formula in t1 and t2, such as "t1 + t2"; got {text!r}.')
    terms = parse_argument(text, "baseline", AXES).terms
    unknown = [name for node in terms.covariates for name in column_names(node) if name not in AXES]
    if unknown:
        raise FormulaError(
            f"baseline is a formula in t1 and t2, the first and the second time, and cannot use {unknown[0]!r}. "
            "Covariates go to the right of ~."
        )
    return terms


def _axis_of(node: Node) -> int | None:
    """Return 0 if the expression involves only t1, 1 if it involves only t2, and otherwise None."""
    names = set(column_names(node))
    return AXES.index(names.pop()) if len(names) == 1 else None


class _Points(Evaluator):
    """An evaluator at m given times, each an array (m,). Its errors name a time in place of a row."""

    def __init__(self, times: Mapping[str, Floats], learned: Learned) -> None:
        columns = {name: Numbers(np.asarray(values, dtype=float)) for name, values in times.items()}
        index = pd.RangeIndex(len(next(iter(times.values()))))
        super().__init__(Table.from_columns(columns, index, "baseline"), learned, _FUNCTIONS)
        self.times = times

    @contextmanager
    def blame(self, node: object) -> Iterator[None]:
        try:
            yield
        except Unusable as error:
            if error.rows is None:
                raise FormulaError(f"In the baseline's {node}, {error.problem}. {error.advice}".strip()) from None
            where = ", ".join(f"{name} = {times[error.rows][0]:g}" for name, times in self.times.items())
            raise DataError(f"In the baseline's {node}, {error.problem} at {where}.") from None


class _Cells(_Points):
    """An evaluator at m points (t1, t2), which are given by their positions (m,) on the two axes."""

    def __init__(self, axes: Sequence[_Points], positions: Sequence[Ints]) -> None:
        times = {name: axis.times[name][at] for name, axis, at in zip(AXES, axes, positions, strict=True)}
        super().__init__(times, axes[0].learned)
        self._axes = axes
        self._positions = positions

    def _compute(self, node: Node) -> Value:
        axis = _axis_of(node)
        if axis is None:
            return super()._compute(node)
        value = self._axes[axis].value(node)
        return value.take(self._positions[axis]) if isinstance(value, Column) else value


def _axes(times: Sequence[Floats], learned: Learned) -> list[_Points]:
    return [_Points({name: values}, learned) for name, values in zip(AXES, times, strict=True)]


@dataclass(frozen=True)
class Baseline:
    """The baseline's terms, with the knots and levels that they learned from the event times.

    Each of the p ``columns`` is a product. Each factor of it is a variable, and the position of one of that
    variable's levels or basis columns.
    """

    names: tuple[str, ...]
    columns: tuple[tuple[tuple[Node, int], ...], ...]
    levels: Mapping[Node, tuple[str, ...]]
    learned: Learned

    @classmethod
    def learn(cls, terms: Terms, times: Sequence[Observations], counts: Floats) -> Baseline:
        """A term in one time learns from that time's events. A term in both learns from the double events."""
        repeats = np.ceil(counts * min(1.0, max(MOST_REPEATS, len(counts)) / counts.sum())).astype(np.intp)
        rows = np.repeat(np.arange(len(counts)), repeats)
        events = [axis.event[rows] for axis in times]
        axes = _axes([axis.time[rows[seen]] for axis, seen in zip(times, events, strict=True)], {})
        doubles = [(np.cumsum(seen) - 1)[events[0] & events[1]] for seen in events]
        cells = _Cells(axes, doubles)
        levels = {}
        suffixes = {}
        for node in terms.covariates:
            axis = _axis_of(node)
            value = (cells if axis is None else axes[axis]).column(node)
            if isinstance(value, Basis):
                suffixes[node] = tuple(str(k + 1) for k in range(value.values.shape[1]))
            elif isinstance(value, Numbers) and value.kind != "logical":
                suffixes[node] = ("",)
            else:
                levels[node] = suffixes[node] = tuple(value.labels) if isinstance(value, Factor) else ("FALSE", "TRUE")
                if axis is not None and is_call(node, "cut"):
                    _require_events(node, as_factor(value), axes[axis].times[AXES[axis]])
        if sum(math.prod(len(suffixes[node]) for node in term) for term in terms.products) > _limits.BASELINE_COLUMNS:
            raise FormulaError(
                f"The baseline would have more than {_limits.BASELINE_COLUMNS} columns. Use fewer terms or knots."
            )
        # The encoder fixes the contrasts and the names once. It is too slow for the millions of cells.
        encoder = Encoder(terms, True, levels, ("",), cells.learned, _FUNCTIONS)
        names = encoder.encode(_Cells(axes, [at[:1] for at in doubles])).names
        known = {}
        for term in ((), *terms.products):
            choices = []
            for node in term:
                options: list[tuple[Node, int] | None] = [(node, k) for k in range(len(suffixes[node]))]
                if node in levels:
                    options.append(None)  # a column of this term may leave the factor out
                choices.append(options)
            for choice in product(*choices):
                parts = tuple(part for part in choice if part is not None)
                known[":".join(f"{node}{suffixes[node][k]}" for node, k in parts) or "(Intercept)"] = parts
        return cls(names, tuple(known[name] for name in names), levels, cells.learned)

    @property
    def variables(self) -> tuple[Node, ...]:
        return tuple(dict.fromkeys(node for column in self.columns for node, _ in column))

    def involves(self, axis: int) -> bool:
        return any(AXES[axis] in column_names(node) for node in self.variables)

    def breaks(self, axis: int) -> Floats:
        """The cut points of all ``cut()`` of that time itself."""
        time = Name(AXES[axis])
        found = [
            state["cuts"]
            for node, state in self.learned.items()
            if isinstance(node, Call) and node.function == "cut" and node.arguments[:1] == (time,)
        ]
        return np.unique(np.concatenate([np.empty(0), *found]))

    def at(self, t1: Floats, t2: Floats) -> Floats:
        """The design (p, m) at m points."""
        every = np.arange(len(t1))
        return BaselineGrid(self, (t1, t2))(every, every)


def _require_events(node: Node, strips: Factor, events: Floats) -> None:
    empty = np.bincount(strips.codes, minlength=len(strips.levels)) == 0
    if empty.any():
        raise FitError(
            f"In the baseline's {node}, no event falls in {listing(strips.levels[empty])}. Remove or move a break; "
            f"they are the inner cut points only, and the events run from {events.min():g} to {events.max():g}."
        )


def _arithmetic(node: Node) -> list[tuple[np.ufunc, Node]] | None:
    """Split a sum or a product into steps (function, operand). The function of the first step is not used."""
    match node:
        case Sum(first, rest):
            return [(np.add, first), *((np.add if sign == "+" else np.subtract, term) for sign, term in rest)]
        case Call("*", (_, _) as operands, ()) | Call("I" | "(", (_,) as operands, ()):
            return [(np.multiply, operand) for operand in operands]
    return None


@dataclass(frozen=True)
class _Polynomial:
    """Sums and products of numbers that each lie along one axis. Most terms in both times are of this kind, and
    need no evaluator at the cells."""

    steps: tuple[tuple[np.ufunc, _Polynomial | tuple[int, Floats]], ...]

    @classmethod
    def of(cls, node: Node, axes: Sequence[_Points]) -> _Polynomial | None:
        steps: list[tuple[np.ufunc, _Polynomial | tuple[int, Floats]]] = []
        for function, operand in _arithmetic(node) or ():
            axis = _axis_of(operand) if column_names(operand) else 0
            if axis is None:
                inner = cls.of(operand, axes)
                if inner is None:
                    return None
                steps.append((function, inner))
            else:
                value = axes[axis].column(operand)
                if not isinstance(value, Numbers):
                    return None
                steps.append((function, (axis, value.values)))
        return cls(tuple(steps)) if steps else None

    def __call__(self, positions: Sequence[Ints]) -> Floats:
        values = (x(positions) if isinstance(x, _Polynomial) else x[1].take(positions[x[0]]) for _, x in self.steps)
        result = next(values)
        with np.errstate(all="ignore"):
            for (function, _), value in zip(self.steps[1:], values, strict=True):
                function(result, value, out=result)
        return result


class BaselineGrid:
    """A baseline on given first and second times. Called with positions among them, it gives the design (p, m)."""

    def __init__(self, baseline: Baseline, times: Sequence[Floats]) -> None:
        self._baseline = baseline
        self._axes = _axes(times, baseline.learned)
        self._axis = {node: _axis_of(node) for node in baseline.variables}
        self._along = {node: self._coded(node, self._axes[k]) for node, k in self._axis.items() if k is not None}
        joint = [node for node, k in self._axis.items() if k is None]
        self._joint = {node: None if node in baseline.levels else _Polynomial.of(node, self._axes) for node in joint}

    def _coded(self, node: Node, points: _Points) -> Floats:
        value = points.column(node)
        with points.blame(node):
            if node in self._baseline.levels:
                levels = self._baseline.levels[node]
                codes = as_factor(value).recode(levels)
                unseen = codes < 0
                if unseen.any():
                    raise Unusable("there is a level that no event has", unseen)
                return (codes == np.arange(len(levels))[:, None]).astype(float)
            coded = np.ascontiguousarray(value.values.T) if isinstance(value, Basis) else as_numbers(value)[None]
            usable = np.abs(coded) < _LARGEST
            if not usable.all():
                raise Unusable("the value is missing, infinite or too large", np.asarray(~usable.all(axis=0)))
            return coded

    def __call__(self, first: Ints, second: Ints) -> Floats:
        positions = (first, second)
        values = {node: self._along[node].take(positions[k], axis=1) for node, k in self._axis.items() if k is not None}
        for node, polynomial in self._joint.items():
            value = None if polynomial is None else polynomial(positions)
            if value is not None and np.abs(value).max(initial=0) < _LARGEST:
                values[node] = value[None]
            else:
                values[node] = self._coded(node, _Cells(self._axes, positions))
        design = np.empty((len(self._baseline.columns), len(first)))
        for row, column in zip(design, self._baseline.columns, strict=True):
            row[:] = values[column[0][0]][column[0][1]] if column else 1.0
            for node, k in column[1:]:
                row *= values[node][k]
        return design
