"""The inside of a call: reads an expression into a tree, with R's precedence, and writes it back as R would.

formulaic would hand it to Python, where ``^`` is XOR, ``ph.ecog`` an attribute, and ``a == 1 | b`` groups otherwise.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import NoReturn, TypeAlias

from pairsurv import _limits
from pairsurv._errors import FormulaError


@dataclass(frozen=True)
class Name:
    name: str

    def __str__(self) -> str:
        return self.name if re.fullmatch(_NAME, self.name) else f"`{self.name}`"


@dataclass(frozen=True)
class Constant:
    value: float | str | bool | None  # None is NA
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Call:
    """A function or an operator; ``(`` is the function that groups."""

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...] = ()

    def __str__(self) -> str:
        function = self.function
        parts = [str(argument) for argument in self.arguments]
        if function in BINARY and len(parts) == 2:
            return (function if function in "^:/" else f" {function} ").join(parts)
        if function in _UNARY:
            return function + parts[0]
        parts += [f"{name} = {value}" for name, value in self.keywords]
        return f"{function.removesuffix('(')}({', '.join(parts)})"


@dataclass(frozen=True)
class Sum:
    """A run of ``+`` and ``-``, kept flat so that hundreds of terms make no deep tree."""

    first: Node
    rest: tuple[tuple[str, Node], ...]

    def __str__(self) -> str:
        return str(self.first) + "".join(f" {sign} {term}" for sign, term in self.rest)


Node: TypeAlias = Name | Constant | Call | Sum

BINARY = {
    **{"|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, "%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11},
    **dict.fromkeys(["==", "!=", "<", "<=", ">", ">="], 5),
}
_UNARY = {"!": 4, "-": 10, "+": 10}
_WORDS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "NA": None, "Inf": float("inf")}

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.\u0300-\u036f]*"
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)L?
      | (?:(?:survival|splines|stats|base)::)?(?P<name>{_NAME})
      | (?P<quoted>`(?:[^`\\]|\\.)+`)
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<symbol>%in%|%%|%/%|\*\*|[=!<>]=|[-+*/^:~|&!<>=,()\[\]])
      | (?P<end>\Z)
    )""",
    re.VERBOSE | re.DOTALL,
)


def parse(text: object, columns: Container[str] | None = None) -> Node:
    """One expression. ``T`` and ``F`` are constants if ``columns`` are given and lack these names."""
    reader = Reader(text, columns)
    node = reader.expression(1, 0)
    if reader.kind != "end":
        reader.fail("an operator was expected")
    return node


def check_depth(depth: int) -> None:
    if depth > _limits.FORMULA_DEPTH:
        raise FormulaError(
            f"The formula is nested more than {_limits.FORMULA_DEPTH} deep. Compute the term as a column."
        )


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it."""
    yield node
    if isinstance(node, Call):
        for child in (*node.arguments, *(value for _, value in node.keywords)):
            yield from walk(child)
    elif isinstance(node, Sum):
        for child in (node.first, *(term for _, term in node.rest)):
            yield from walk(child)


def column_names(node: Node) -> list[str]:
    return list(dict.fromkeys(child.name for child in walk(node) if isinstance(child, Name)))


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


class Reader:
    """Parses a text by precedence climbing. ``token`` is the next token, and ``kind`` says what it is."""

    def __init__(self, text: object, columns: Container[str] | None) -> None:
        if not isinstance(text, str):
            raise FormulaError(f'A formula is text, such as "Surv(time, status) ~ x"; got a {type(text).__name__}.')
        if len(text) > _limits.FORMULA_LENGTH:
            raise FormulaError(
                f"The formula has {len(text):,} characters; the limit is {_limits.FORMULA_LENGTH:,}. "
                "Write ~ . for all other columns."
            )
        self.text = text
        self.columns = columns
        self.position = self.end = 0
        self.kind = self.token = ""
        self.advance()

    def advance(self) -> str:
        passed = self.token
        match = _TOKEN.match(self.text, self.end)
        self.position = len(self.text) - len(self.text[self.end :].lstrip())
        if match is None:
            opening = self.text[self.position] in "`'\""
            self.fail("a quote is not closed" if opening else f"{self.text[self.position]!r} has no meaning")
        self.kind = str(match.lastgroup)
        self.end = match.end()
        self.token = "^" if match[self.kind] == "**" else match[self.kind]
        return passed

    def fail(self, problem: str) -> NoReturn:
        rest = self.text[self.position : self.position + 25]
        where = f"at {rest!r}" if rest else "at its end"
        hint = " Put a column name with spaces or signs in backticks: `age (years)`." if rest else ""
        raise FormulaError(f"The formula cannot be read {where}: {problem}.{hint}")

    def at(self, *symbols: str) -> bool:
        return self.kind == "symbol" and self.token in symbols

    def expect(self, symbol: str) -> None:
        if not self.at(symbol):
            self.fail(f"{symbol!r} was expected")
        self.advance()

    def expression(self, floor: int, depth: int) -> Node:
        """The longest expression whose operators all bind tighter than ``floor``."""
        left = self.operand(depth)
        while self.kind == "symbol" and BINARY.get(self.token, 0) > floor:
            power = BINARY[self.token]
            depth += 1
            if self.at("+", "-"):
                rest = []
                while self.at("+", "-"):
                    rest.append((self.advance(), self.expression(power, depth)))
                left = Sum(left, tuple(rest))
            else:
                operator = self.advance()
                if operator == "^":
                    power -= 1  # so that a^b^c groups from the right
                left = Call(operator, (left, self.expression(power, depth)))
        return left

    def operand(self, depth: int) -> Node:
        check_depth(depth)
        kind = self.kind
        if kind == "end" or (kind == "symbol" and not self.at("(", "[", *_UNARY)):
            self.fail("a name or a value was expected")
        token = self.advance()
        if kind == "number":
            return Constant(float(token), token)
        if kind in ("text", "quoted"):
            content = re.sub(r"\\([\\`'\"])", r"\1", token[1:-1])
            return Name(content) if kind == "quoted" else Constant(content, f'"{content}"')
        if kind == "name":
            if self.at("("):
                self.advance()
                return self.call(token, ")", depth + 1)
            if token in ("T", "F") and self.columns is not None and token not in self.columns:
                return Constant(token == "T", token)
            return Constant(_WORDS[token], token) if token in _WORDS else Name(token)
        if token == "[":
            return self.call("c", "]", depth + 1)
        if token == "(":
            inside = self.expression(1, depth + 1)
            self.expect(")")
            return Call("(", (inside,))
        return Call(token, (self.expression(_UNARY[token], depth + 1),))

    def call(self, function: str, closing: str, depth: int) -> Call:
        arguments: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self.at(closing):
            argument = self.expression(1, depth)
            if self.at("=") and isinstance(argument, Name):
                if argument.name in keywords:
                    raise FormulaError(f"{function}() has the argument {argument.name} twice.")
                self.advance()
                keywords[argument.name] = self.expression(1, depth)
            else:
                arguments.append(argument)
            if not self.at(","):
                break
            self.advance()
        self.expect(closing)
        return Call(function, tuple(arguments), tuple(keywords.items()))
