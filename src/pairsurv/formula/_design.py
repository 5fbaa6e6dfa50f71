"""Turns terms into a design matrix, through formulaic, and encodes new rows the same way."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pairsurv import _limits
from pairsurv._errors import DataError, FormulaError, listing
from pairsurv._types import Floats, Ints
from pairsurv.formula._evaluate import Evaluator, Learned
from pairsurv.formula._functions import Function
from pairsurv.formula._syntax import Node, column_names, is_call
from pairsurv.formula._terms import Terms
from pairsurv.tables._table import Table
from pairsurv.tables._values import (
    Basis,
    Column,
    Factor,
    Numbers,
    Unusable,
    as_factor,
    as_numbers,
    levels_as_numbers,
)


@dataclass(frozen=True)
class Design:
    """One right-hand side as arrays, for n rows and p columns."""

    names: tuple[str, ...]
    matrix: Floats  # (p, n): each column of the design is contiguous
    offset: Floats  # (n,)
    stratum: Ints  # (n,), an index into the encoder's strata

    def take(self, rows: Ints) -> Design:
        return Design(self.names, self.matrix.take(rows, axis=1), self.offset[rows], self.stratum[rows])


@dataclass(frozen=True)
class Encoder:
    """Builds the design of one right-hand side, with the levels, strata and knots of the fitted rows."""

    terms: Terms
    keep_intercept: bool
    levels: Mapping[Node, tuple[str, ...]]
    strata: tuple[str, ...]  # their labels; one empty label if there are no strata
    learned: Learned
    functions: Mapping[str, Function]

    @classmethod
    def learn(cls, terms: Terms, evaluator: Evaluator, keep_intercept: bool = False) -> Encoder:
        """Learn the levels and the strata from ``evaluator``, which holds complete rows only."""
        levels = {}
        widths = {}
        for node in terms.covariates:
            value = evaluator.column(node)
            widths[node] = value.values.shape[1] if isinstance(value, Basis) else 1
            if isinstance(value, Factor) or (isinstance(value, Numbers) and value.kind == "logical"):
                with evaluator.blame(node):
                    levels[node] = _covariate_levels(node, as_factor(value).without_unused())
                widths[node] = len(levels[node])
        if sum(math.prod(widths[node] for node in term) for term in terms.products) > _limits.DESIGN_COLUMNS:
            raise FormulaError(
                f"The design would have more than {_limits.DESIGN_COLUMNS:,} columns. "
                "Merge levels, drop interactions, or move a factor into strata()."
            )
        for node in terms.strata:
            with evaluator.blame(node):
                _refuse_stray_text(node, as_factor(evaluator.column(node)).without_unused())
        strata = tuple(evaluator.crossed(terms.strata).labels) if terms.strata else ("",)
        return cls(terms, keep_intercept, levels, strata, evaluator.learned, evaluator.extra_functions)

    @property
    def has_covariates(self) -> bool:
        return bool(self.terms.products or self.terms.offsets)

    @property
    def has_strata(self) -> bool:
        return bool(self.terms.strata)

    @property
    def columns(self) -> list[str]:
        """The columns that new rows need."""
        nodes = (*self.terms.covariates, *self.terms.strata, *self.terms.offsets)
        return list(dict.fromkeys(name for node in nodes for name in column_names(node)))

    @property
    def references(self) -> list[str]:
        """Each factor that has contrasts, with the level that the others are compared with."""
        coded = self._coded_terms(self.terms.intercept or not self.keep_intercept)
        nodes = dict.fromkeys(node for term in coded for node, contrasts in term if contrasts)
        levels = {node: self.levels[node] for node in nodes if not is_call(node, "strata")}
        return [f"{node} = {x[0]!r}" for node, x in levels.items() if len(x) > 1 and x != ("FALSE", "TRUE")]

    def encode_new(self, table: Table) -> Design:
        evaluator = Evaluator(table, self.learned, self.functions)
        for node in (*self.terms.covariates, *self.terms.strata, *self.terms.offsets):
            missing = evaluator.column(node).missing
            if missing.any():
                raise DataError(
                    f"In {table.what}, {node} is missing or outside its levels ({table.describe(missing)})."
                )
        return self.encode(evaluator)

    def encode(self, evaluator: Evaluator) -> Design:
        size = len(evaluator.table)
        # Constants take no memory.
        offset = np.broadcast_to(0.0, size)
        stratum = np.broadcast_to(np.intp(0), size)
        for node in self.terms.offsets:
            with evaluator.blame(node):
                offset = offset + _finite(as_numbers(evaluator.column(node)))
        if self.has_strata:
            with evaluator.blame(" + ".join(map(str, self.terms.strata))):
                stratum = _codes(evaluator.crossed(self.terms.strata), self.strata)
        names, matrix = self._materialise(evaluator)
        for array in (matrix, offset, stratum):
            array.flags.writeable = False
        rows = dict(zip(names, matrix, strict=True))
        for node in self.terms.covariates:  # a fit keeps its columns too, and need not hold them twice
            column = evaluator.column(node)
            row = rows.get(str(node))
            if row is not None and isinstance(column, Numbers) and np.array_equal(row, column.values):
                column.keep_in(row)
        return Design(names, matrix, offset, stratum)

    def _materialise(self, evaluator: Evaluator) -> tuple[tuple[str, ...], Floats]:
        size = len(evaluator.table)
        variables = self.terms.covariates
        intercept = self.terms.intercept or not self.keep_intercept
        if not variables:
            if intercept and self.keep_intercept:
                return ("(Intercept)",), np.ones((1, size))
            return (), np.ones((0, size))
        terms = []
        context = {}
        for term in self._coded_terms(intercept):
            parts = [f"{'c' if contrasts else 'v'}{variables.index(node)}" for node, contrasts in term]
            terms.append(":".join(parts))
            for part, (node, contrasts) in zip(parts, term, strict=True):
                if part not in context:
                    with evaluator.blame(node):
                        context[part] = self._for_formulaic(node, evaluator.column(node), contrasts)
        constant = intercept and self.keep_intercept
        build = _multiplied if any(":" in term for term in terms) else _stacked
        columns, matrix = build(terms, context, constant, size)
        names = tuple(map(self._name, columns))
        if len(set(names)) < len(names):
            twice = {name for name in names if names.count(name) > 1}
            raise FormulaError(f"Two coefficients would be named {listing(sorted(twice))}. Rename a column.")
        with evaluator.blame("the design matrix"):
            _finite(matrix.T)
        return names, matrix

    def _coded_terms(self, intercept: bool) -> list[list[tuple[Node, bool]]]:
        """Each term's variables, and whether each is coded by contrasts, not by an indicator of every level.

        By R's rule it is if an earlier term holds the rest of this one. formulaic's own rule can give another model.
        The strata count as earlier terms, since the baselines absorb them.
        """
        earlier: list[set[Node]] = [set(), *({node} for node in self.terms.strata)]
        coded = []
        for term in self.terms.products:
            coded.append([(x, x in self.levels and any(set(term) - {x} <= seen for seen in earlier)) for x in term])
            earlier.append(set(term))
            factors = [k for k, x in enumerate(term) if x in self.levels]
            if factors and not intercept:
                # The first factor stands in for the missing intercept.
                coded[-1][factors[0]] = (term[factors[0]], False)
                intercept = True
        return coded

    def _for_formulaic(self, node: Node, value: Column, contrasts: bool) -> object:
        if node in self.levels:
            levels = self.levels[node]
            codes = _codes(as_factor(value), levels)
            # A factor of one level keeps it. As a constant it gets a NaN coefficient, and does not vanish unseen.
            first = 1 if contrasts and len(levels) > 1 else 0
            return {k: (codes == k).astype(float) for k in range(first, len(levels))}
        if isinstance(value, Basis):
            return dict(enumerate(_finite(value.values).T, start=1))
        return _finite(as_numbers(value))

    def _name(self, column: str) -> str:
        """R's name for one of formulaic's columns: ``c0[1]:v1`` becomes ``sexmale:age``."""
        parts = []
        for index, level in re.findall(r"[cv](\d+)(?:\[(\d+)\])?", column):
            node = self.terms.covariates[int(index)]
            parts.append(f"{node}{self.levels[node][int(level)] if node in self.levels else level}")
        return ":".join(parts) or "(Intercept)"


def _multiplied(terms: list[str], context: dict[str, Any], constant: bool, size: int) -> tuple[list[str], Floats]:
    """Return the column names and the matrix (p, n). ``context`` has each variable's column, or a dict of them."""
    from formulaic import Formula

    with np.errstate(over="ignore", invalid="ignore"):
        built = Formula(" + ".join([str(int(constant)), *terms])).get_model_matrix(
            pd.DataFrame(index=pd.RangeIndex(size)),
            context=context,
            output="pandas",  # which stores each column contiguously, as the estimators do
            na_action="ignore",
            ensure_full_rank=False,
        )
    return built.model_spec.column_names, np.ascontiguousarray(built.to_numpy(dtype=float).T)


def _stacked(terms: list[str], context: dict[str, Any], constant: bool, size: int) -> tuple[list[str], Floats]:
    """Do what ``_multiplied`` does, for main effects alone. formulaic would take a third of a small fit's time."""
    columns = {"Intercept": np.ones(size)} if constant else {}
    for term in terms:
        variable = context[term]
        if isinstance(variable, dict):
            columns |= {f"{term}[{key}]": column for key, column in variable.items()}
        else:
            columns[term] = variable
    return list(columns), np.array(list(columns.values()), dtype=float).reshape(len(columns), size)


def _refuse_stray_text(node: Node, factor: Factor) -> bool:
    """Refuse numbers that arrived as text because of a value such as "n/a". Return whether all labels are numbers."""
    if not factor.is_text or len(factor.levels) <= 2:
        return False
    stray = np.isnan(levels_as_numbers(factor))
    if 0 < stray.mean() < 0.5:
        rows = factor.spread(stray, False).astype(bool)
        advice = f"Correct them or make them missing; or write factor({node}) if all are labels."
        raise Unusable(f"most values are numbers, but not {listing(factor.levels[stray])}", rows, advice)
    return not stray.any()


def _covariate_levels(node: Node, factor: Factor) -> tuple[str, ...]:
    if _refuse_stray_text(node, factor):
        advice = f"Write as.numeric({node}) for a slope, or factor({node}) for a coefficient for each value."
        raise Unusable("the numbers are stored as text", ~factor.missing, advice)
    if len(factor.levels) > _limits.FACTOR_LEVELS:
        raise Unusable(
            f"there are {len(factor.levels):,} levels; the limit is {_limits.FACTOR_LEVELS}",
            advice="Merge levels, or use strata() or cluster().",
        )
    return tuple(factor.labels)


def _codes(factor: Factor, levels: tuple[str, ...]) -> Ints:
    codes = factor.recode(levels)
    unseen = codes < 0
    if unseen.any():
        names = listing(factor.take(unseen).without_unused().labels)
        raise Unusable(f"the fit has not seen {names}", unseen, f"It knows {listing(levels, 12)}.")
    return codes


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        rows = (~np.isfinite(values)).reshape(len(values), -1).sum(axis=1) > 0
        raise Unusable("there are infinite values", rows, "Correct them, or make them missing.")
    return values
