"""Writes a formula's syntax tree as R code. Columns and text become placeholders, so neither is ever code."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._functions import FUNCTIONS
from pairsurv.formula._syntax import Call, Constant, Name, Node, Sum, is_call
from pairsurv.formula._values import Basis, Column, Factor, Numbers, as_constants, as_factor, label

_OPERATORS = ("+", "-", "*", "/", "^", "%%", "%/%", ":", "!", "&", "|", "<", "<=", ">", ">=", "==", "!=")
_SAME = (
    *("abs", "sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "floor", "ceiling", "round", "sign"),
    *("sin", "cos", "pmin", "pmax", "as.numeric"),
)
_STATISTICS = ("mean", "median", "sd", "min", "max")
_BASES = {"scale": "c(scale({}))", "poly": "poly({})", "bs": "splines::bs({})", "ns": "splines::ns({})"}
_ALIASES = {"minimum": "pmin", "maximum": "pmax", "ceil": "ceiling", "power": "^", "where": "ifelse", "C": "factor"}
_KEYWORDS = {"boundary_knots": "Boundary.knots", "include_lowest": "include.lowest"}


class NoRForm(Exception):
    """R has no expression for this."""


def as_series(column: Numbers | Factor) -> pd.Series:
    """Dates and durations stay in days, and text is a factor in pairsurv's order."""
    if isinstance(column, Factor):
        labels = list(dict.fromkeys(column.labels))
        return pd.Series(pd.Categorical.from_codes(column.recode(labels), labels))
    return pd.Series(column.values, dtype="boolean" if column.kind == "logical" else float)


class Translator:
    """``columns`` has the placeholder of each column, and ``text`` gives one for a vector of labels.

    ``evaluator`` only tells what kind of value an expression has.
    """

    def __init__(self, evaluator: Evaluator, columns: Mapping[str, str], text: Callable[[Sequence[str]], str]) -> None:
        self.evaluator, self._columns, self.text = evaluator, columns, text

    def value(self, node: Node, bare: bool = False) -> str:
        """With ``bare``, only where the value is missing need be right: R's bases refuse incomplete rows."""
        match node:
            case Name(name):
                return self._columns[name]
            case Constant(str(text)):
                return self.text([text])
            case Constant(float(number)):
                return "Inf" if np.isinf(number) else repr(number).removesuffix(".0")
            case Constant(flag):
                return "NA" if flag is None else label(flag)
            case Sum(first, rest):
                return self._operand(first, bare) + "".join(f" {sign} {self._operand(x, bare)}" for sign, x in rest)
        return self._call(node, bare)

    def number(self, node: Node, bare: bool = False) -> str:
        code = self.value(node, bare)
        return f"as.numeric(as.character({code}))" if self._is_text(node) else code

    def factor(self, node: Node, bare: bool = False) -> str:
        value = self.evaluator.value(node)
        if isinstance(value, Numbers) and value.kind == "date":
            # Dates cross as days, so their labels must follow.
            days = np.unique(value.values[~value.missing])
            names = self.text(as_factor(Numbers(days, "date")).labels)
            return f"factor({self.value(node, bare)}, c({', '.join(map(repr, days.tolist()))}), {names})"
        if not isinstance(value, Column):
            return self._labels(node)
        return self.value(node, bare) if isinstance(value, Factor) else f"labelled({self.value(node, bare)})"

    def _is_text(self, node: Node) -> bool:
        return isinstance(self.evaluator.value(node), Factor | str)

    def _labels(self, node: Node) -> str:
        constants = as_constants(self.evaluator.value(node), "labels")
        return "NA" if constants == (None,) else self.text([label(constant) for constant in constants])

    def _operand(self, node: Node, bare: bool) -> str:
        compound = isinstance(node, Sum) or is_call(node, *_OPERATORS, "np.power", "np.square")
        return f"({self.number(node, bare)})" if compound else self.number(node, bare)

    def _call(self, node: Call, bare: bool) -> str:
        name, arguments = node.function.removeprefix("np."), node.arguments
        name = _ALIASES.get(name, name)
        if name in ("==", "!=") and any(map(self._is_text, arguments)):
            return f" {name} ".join(f"as.character({self.factor(x, bare)})" for x in arguments)
        if name in _OPERATORS:
            operands = [self._operand(x, bare) for x in arguments]
            return name + operands[0] if len(operands) == 1 else f" {name} ".join(operands)
        if name == "square":
            return f"{self._operand(arguments[0], bare)}^2"
        if name == "c":
            return f"c({', '.join(self.value(x) for x in arguments)})"
        if name == "%in%":
            return f"among({self.factor(arguments[0], bare)}, {self._labels(arguments[1])})"
        if name in _SAME and not node.keywords:
            return f"{name}({', '.join(self.number(x, bare) for x in arguments)})"
        return self._with_options(name, node, bare)

    def _with_options(self, name: str, node: Call, bare: bool) -> str:
        if node.function not in FUNCTIONS:
            raise NoRForm
        keywords = {key.lower().replace(".", "_"): value for key, value in node.keywords}
        _, x, *rest = (
            inspect.signature(FUNCTIONS[node.function]).bind({}, *node.arguments, **keywords).arguments.items()
        )
        first, options = x[1], dict(rest)

        def written(code: str) -> str:
            parts = []
            for key, value in options.items():
                write = self._labels if key in ("levels", "labels") else self.value
                parts.append(f"{_KEYWORDS.get(key, key)} = {write(value)}")
            return ", ".join([code, *parts])

        match name:
            case "(" | "I":
                return f"({self.value(first, bare)})"
            case "is.na":
                return f"is.na({self.value(first, bare)})"
            case "factor" | "as.factor":
                return f"factor({written(self.factor(first, bare))})"
            case "cut":
                return f"cut({written(self.number(first, bare))}, dig.lab = 15)"
            case "relevel":
                return f"relevel({self.factor(first, bare)}, {self._reference(first, options['ref'])})"
            case "ifelse":
                return self._choice(node, first, options["yes"], options["no"], bare)
            case _ if name in _STATISTICS:
                return f"{name}({self.number(first, bare)}, na.rm = TRUE)"
            case _ if name in _BASES and bare and isinstance(self.evaluator.value(node), Basis):
                return self.number(first, bare)
            case _ if name in _BASES or name in _SAME:
                return _BASES.get(name, name + "({})").format(written(self.number(first, bare)))
        raise NoRForm

    def _reference(self, x: Node, reference: Node) -> str:
        value, position = self.evaluator.value(x), self.evaluator.value(reference)
        by_position = isinstance(value, Factor) and isinstance(position, float) and 1 <= position <= len(value.levels)
        return self.value(reference) if by_position else self._labels(reference)

    def _choice(self, node: Call, test: Node, yes: Node, no: Node, bare: bool) -> str:
        # R's ifelse() is only as long as its test.
        condition, value = f"rep_len({self.number(test, bare)}, length(weight))", self.evaluator.value(node)
        if not isinstance(value, Factor):
            return f"as.numeric(ifelse({condition}, {self.number(yes, bare)}, {self.number(no, bare)}))"
        branches = ", ".join(f"as.character({self.factor(x, bare)})" for x in (yes, no))
        return f"factor(ifelse({condition}, {branches}), {self.text(value.labels)})"


class Algebra:
    """A right-hand side with its operators as written, for R to expand. Each variable is a placeholder."""

    def __init__(self, side: Node, dot: Sequence[str]) -> None:
        self._dot = dot
        self.placeholders: dict[Node, str] = {}
        self.code = self._write(side)

    def _write(self, node: Node) -> str:
        match node:
            case Constant(float(number)):
                return f"{number:.0f}"
            case Name("."):
                return f"({' + '.join(self._variable(Name(name)) for name in self._dot)})"
            case Sum(first, rest):
                return self._write(first) + "".join(f" {sign} {self._write(term)}" for sign, term in rest)
            case Call("(", (inside,)):
                return f"({self._write(inside)})"
            case Call("^", (base, Constant(1.0))):  # R refuses this power
                return self._write(base)
            case Call("-" | "+" as sign, (constant,)):
                return sign + self._write(constant)
            case Call("*" | ":" | "/" | "^" as operator, (left, right)):
                return f"{self._write(left)}{' * ' if operator == '*' else operator}{self._write(right)}"
            case Call("cluster"):  # an argument in R
                return "1"
            case Call("strata" | "offset" as special):
                return f"{special}({self._variable(node)})"
        return self._variable(node)

    def _variable(self, node: Node) -> str:
        return self.placeholders.setdefault(node, f"var{len(self.placeholders) + 1}_")


def restore_names(names: Sequence[str], labels: Mapping[str, str]) -> list[str]:
    """R's names of design columns, with each placeholder replaced by its label."""
    pattern = re.compile(r"(?:^|(?<=:))(?:strata\((var\d+_)\)|(var\d+_))")
    return [pattern.sub(lambda found: labels.get(found[1] or found[2], found[0]), name) for name in names]
