"""Splits a formula into its operators and its variables, each of which is an R name, call or comparison."""

import copy
from collections.abc import Callable, Container, Sequence
from typing import TypeAlias

from pairsurv._errors import FormulaError
from pairsurv.formula._syntax import BINARY, Name, Node, Reader, check_depth, is_call

# An operator, a bracket or the dot, as text; or else a variable or a constant.
Piece: TypeAlias = str | Node

PRODUCTS = ("*", ":", "/", "^")
# Operators that mean nothing to a formula, so that age > 60 is one variable. Each group binds tighter than its key.
_VARIABLE_OPERATORS = {BINARY["|"]: ("&", "==", "!=", "<", "<=", ">", ">="), BINARY["*"]: ("%%", "%/%", "%in%")}


def split(text: str, columns: Container[str]) -> list[Piece]:
    reader = Reader(text, columns)
    depth = 0
    pieces: list[Piece] = [reader.advance()] if reader.at("~") else []
    while True:
        before = pieces[-1] if pieces else "("
        node = _operation(reader, BINARY.get(str(before), 0), depth)
        if node is None and reader.at("(", "+", "-"):
            if reader.at("("):
                depth += 1
            check_depth(depth)
            pieces.append(reader.advance())
            continue
        node = node or reader.operand(depth)
        pieces.append("." if node == Name(".") else node)
        while depth and reader.at(")"):
            depth -= 1
            pieces.append(reader.advance())
        if reader.at("~", "|", "+", "-", *PRODUCTS):
            pieces.append(reader.advance())
        elif depth or reader.kind != "end":
            reader.fail("')' was expected" if depth else "an operator was expected")
        else:
            return pieces


def _operation(reader: Reader, binding: int, depth: int) -> Node | None:
    """The variable that starts here, if it is an operation with no I() around it."""
    for floor, operators in _VARIABLE_OPERATORS.items():
        if binding <= floor and _lies_ahead(copy.copy(reader), operators, floor):
            trial = copy.copy(reader)
            node = trial.expression(floor, depth)
            if is_call(node, "%in%"):
                raise FormulaError(f"{node} is not a term. For its value, write I({node}).")
            if is_call(node, *operators):
                vars(reader).update(vars(trial))
                return node
    return None


def _lies_ahead(reader: Reader, operators: Sequence[str], floor: int) -> bool:
    """Whether one of ``operators`` comes, outside brackets, before any that binds no tighter than ``floor``."""
    depth = 0
    while reader.at("+", "-"):
        reader.advance()
    while reader.kind != "end" and depth >= 0:
        if not depth and reader.at(*operators):
            return True
        if not depth and reader.at("~", *(symbol for symbol, binding in BINARY.items() if binding <= floor)):
            return False
        if reader.at("(", "["):
            depth += 1
        elif reader.at(")", "]"):
            depth -= 1
        reader.advance()
    return False


def is_sign(pieces: Sequence[Piece], position: int) -> bool:
    """Whether this is a + or a - with nothing to its left."""
    before = pieces[position - 1] if position else "("
    return pieces[position] in ("+", "-") and isinstance(before, str) and before not in (")", ".")


def as_text(pieces: Sequence[Piece], write: Callable[[Piece], str] = str) -> str:
    """Spaced as R prints a formula."""
    spaced = [piece in ("+", "-", "*", "|") and not is_sign(pieces, k) for k, piece in enumerate(pieces)]
    return "".join(f" {piece} " if wide else write(piece) for piece, wide in zip(pieces, spaced, strict=True))
