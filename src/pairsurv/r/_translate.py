"""Writes a formula as R code, with its operators and brackets as the user wrote them, so that R reads it by its own
rules. Columns and text become placeholders, so neither is ever code."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from pairsurv.formula._syntax import BINARY, Call, Constant, Name, Node, Sum, is_call
from pairsurv.formula._terms import Right
from pairsurv.formula._tokens import Piece, as_text
from pairsurv.tables._values import Factor, Numbers, label

# R's names for Python's, and for those that a formula may spell loosely.
_FUNCTIONS = {"minimum": "pmin", "maximum": "pmax", "ceil": "ceiling", "power": "`^`", "where": "ifelse"}
_FUNCTIONS |= {"C": "factor", "bs": "splines::bs", "ns": "splines::ns", "(": ""}
_KEYWORDS = {"boundary_knots": "Boundary.knots", "include_lowest": "include.lowest", "na_rm": "na.rm"}


def as_series(column: Numbers | Factor) -> pd.Series:
    """Dates and durations are numbers, and text is a factor in pairsurv's order."""
    if isinstance(column, Factor):
        labels = list(dict.fromkeys(column.labels))
        return pd.Series(pd.Categorical.from_codes(column.recode(labels), labels))
    return pd.Series(column.values, dtype="boolean" if column.kind == "logical" else float)


def with_class(code: str, column: Numbers | Factor) -> str:
    """Wrap ``code``, which names the ``as_series`` of a column, so that it has the class that it would have in R."""
    if isinstance(column, Factor):
        if column.is_text:
            return f"as.character({code})"
        return f"ordered({code}, levels({code}))" if column.ordered else code
    return {"date": f".Date({code})", "duration": f'.difftime({code}, "{column.unit}")'}.get(column.kind, code)


def write(
    node: Node, columns: Mapping[str, str], text: Callable[[Sequence[str]], str], inner: Callable[[Node], str]
) -> str:
    """Write one node as R code. ``text`` gives a placeholder for some labels, and ``inner`` an argument's code."""
    match node:
        case Name(name):
            return columns[name]
        case Constant(str(content)):
            return text([content])
        case Constant(float(number)):
            return "Inf" if np.isinf(number) else repr(number).removesuffix(".0")
        case Constant(flag):
            return "NA" if flag is None else label(flag)
        case Sum(first, rest):
            return inner(first) + "".join(f" {sign} {inner(term)}" for sign, term in rest)
    name = node.function.removeprefix("np.")
    parts = [inner(argument) for argument in node.arguments]
    if name in BINARY or name == "!":
        return name + parts[0] if len(parts) == 1 else f" {name} ".join(parts)
    if name == "square":
        return f"`^`({parts[0]}, 2)"
    for key, value in node.keywords:
        plain = key.lower().replace(".", "_")
        parts.append(f"{_KEYWORDS.get(plain, plain)} = {inner(value)}")
    if name == "difftime":  # so that the machine's time zone plays no part
        parts.append('tz = "UTC"')
    return f"{_FUNCTIONS.get(name, name)}({', '.join(parts)})"


class Algebra:
    """A right-hand side for R to expand. Each variable is a placeholder."""

    def __init__(self, side: Right) -> None:
        self._dot = side.dot
        self.placeholders: dict[Node, str] = {}
        self.code = re.sub(r"\^1(?!\d)", "", as_text(side.written, self._write))  # R refuses this power

    def _write(self, piece: Piece) -> str:
        if piece == ".":
            return f"({' + '.join(self._variable(Name(name)) for name in self._dot)})"
        if isinstance(piece, str):
            return piece
        if isinstance(piece, Constant):
            return f"{piece.value:.0f}"
        if isinstance(piece, Call) and piece.function in ("strata", "offset"):
            return f"{piece.function}({self._variable(piece)})"
        return "1" if is_call(piece, "cluster") else self._variable(piece)  # in R the cluster is an argument

    def _variable(self, node: Node) -> str:
        return self.placeholders.setdefault(node, f"var{len(self.placeholders) + 1}_")


def restore_names(names: Sequence[str], labels: Mapping[str, str]) -> list[str]:
    """R's names of design columns, with each placeholder replaced by its label."""
    pattern = re.compile(r"(?:^|(?<=:))(?:strata\((var\d+_)\)|(var\d+_))")
    return [pattern.sub(lambda found: labels.get(found[1] or found[2], found[0]), name) for name in names]
