"""Evaluates the expressions of a formula on a table."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pairsurv._errors import DataError, FormulaError, suggestion
from pairsurv.formula._functions import FUNCTIONS, Function
from pairsurv.formula._syntax import Call, Constant, Name, Node, Sum
from pairsurv.tables._table import Table
from pairsurv.tables._values import Column, Factor, Numbers, State, Unusable, Value, as_factor, as_numbers, label

Learned: TypeAlias = dict[Node, State]

SPECIALS = ("strata", "cluster", "offset")

RANDOM_EFFECT = (
    "a random effect, which pairsurv does not fit. For errors that allow for rows that belong together, write "
    "cluster(id). For the dependence, use survcopula() with cluster(id), whose Clayton family "
    "is that of a shared gamma frailty."
)
# Computed as a column, each of these would give another model.
_OTHER_MODELS = {
    **dict.fromkeys(["frailty", "frailty.gamma", "frailty.gaussian", "frailty.t"], RANDOM_EFFECT),
    "tt": "an effect that changes with time, which pairsurv does not compute. Split each row's follow-up into "
    "intervals, give each the term's value, and write Surv(start, stop, status) in coxph().",
    "pspline": "a penalised spline, which pairsurv does not fit. For a spline with no penalty, write ns(x, df = 4).",
    "ridge": "a ridge penalty, which pairsurv does not fit. Write the covariates as terms of their own.",
}


class Evaluator:
    """Evaluates each expression once. Transforms store what they learn in ``learned``, or find it there."""

    def __init__(
        self, table: Table, learned: Learned | None = None, functions: Mapping[str, Function] | None = None
    ) -> None:
        self.table = table
        self.learned: Learned = {} if learned is None else learned
        self.extra_functions = dict(functions or {})
        self._values: dict[Node, Value] = {}

    @contextmanager
    def blame(self, node: object) -> Iterator[None]:
        """Turn an unusable value into an error that names the expression, the rows and the advice."""
        try:
            yield
        except Unusable as error:
            where = "" if error.rows is None else f" ({self.table.describe(error.rows)})"
            kind = FormulaError if error.rows is None else DataError
            raise kind(f"In {node}, {error.problem}{where}. {error.advice}".strip()) from None

    def column(self, node: Node) -> Column:
        """Evaluate the expression to one value a row. A constant is repeated."""
        value = self.value(node)
        if isinstance(value, Numbers) and not value.values.ndim:
            return replace(value, values=np.full(len(self.table), value.values))
        if isinstance(value, Column):
            return value
        with self.blame(node):
            return Numbers(np.full(len(self.table), as_numbers(value)))

    def value(self, node: Node) -> Value:
        if node not in self._values:
            with self.blame(node):
                self._values[node] = self._compute(node)
        return self._values[node]

    def _compute(self, node: Node) -> Value:
        match node:
            case Constant(value):
                return value
            case Name(name):
                return self.table.column(name)
            case Sum(first, rest):
                total = self.value(first)
                for sign, term in rest:
                    total = FUNCTIONS[sign]({}, total, self.value(term))
                return total
        return self._special(node) if node.function in SPECIALS else self._call(node)

    def _call(self, node: Call) -> Value:
        functions = FUNCTIONS | self.extra_functions
        if node.function in _OTHER_MODELS:
            raise FormulaError(f"{node} is {_OTHER_MODELS[node.function]}")
        if node.function not in functions:
            hint = (
                suggestion(node.function, [x for x in (*functions, *SPECIALS) if not x.startswith("np.")])
                or " Compute the term as a column."
            )
            raise FormulaError(f"Formulas have no function {node.function}().{hint}")
        function = functions[node.function]
        state = self.learned.setdefault(node, {})
        arguments = [self.value(argument) for argument in node.arguments]
        keywords = {name.lower().replace(".", "_"): self.value(value) for name, value in node.keywords}
        try:
            inspect.signature(function).bind(state, *arguments, **keywords)
        except TypeError as error:
            raise Unusable(f"the arguments do not fit: {error}") from None
        if not arguments and not keywords:
            raise Unusable("an argument is needed")
        return function(state, *arguments, **keywords)

    def _special(self, node: Call) -> Column:
        several = node.function == "strata"
        if node.keywords or not node.arguments or (len(node.arguments) > 1 and not several):
            raise Unusable(f"{node.function}() takes {'columns' if several else 'one column'} and no options")
        if several:
            return self.crossed(node.arguments)
        value = self.column(node.arguments[0])
        return as_factor(value) if node.function == "cluster" else Numbers(as_numbers(value))

    def crossed(self, nodes: tuple[Node, ...]) -> Factor:
        """The combinations that occur, the first variable varying slowest, labelled as ``sex=1, arm=b``."""
        codes = np.zeros(len(self.table), dtype=np.intp)
        names = [""]
        for node in nodes:
            with self.blame(node):
                factor = as_factor(self.column(node))
            size = max(len(factor.levels), 1)
            combined = as_factor(Numbers(np.where(factor.missing | (codes < 0), np.nan, codes * size + factor.codes)))
            prefix = "" if isinstance(node, Call) and node.function == "strata" else f"{node}="
            pairs = (divmod(int(level), size) for level in combined.levels)
            codes = combined.codes
            names = [f"{names[i]}, {prefix}{label(factor.levels[j])}" for i, j in pairs]
        return Factor(codes, np.array([name.removeprefix(", ") for name in names], dtype=object))
