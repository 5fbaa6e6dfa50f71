"""formulaic's parser, fed with tokens for R's names and calls. It applies ``~ | + - * : / ^ .`` and the intercept.

What its algebra would read otherwise than R's is refused or set right here.
"""

import math
from collections.abc import Collection, Iterator, MutableMapping, Sequence
from functools import partial
from typing import Any

from formulaic import Formula
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Token
from formulaic.parser.utils import insert_tokens_after, merge_operator_tokens, replace_tokens

from pairsurv import _limits
from pairsurv._errors import FormulaError
from pairsurv.formula._evaluate import RANDOM_EFFECT, SPECIALS
from pairsurv.formula._syntax import Constant, Name, Node, column_names, is_call
from pairsurv.formula._tokens import PRODUCTS, Piece, as_text, is_sign, split

_ONE = Token("1", kind="value")
_PLUS = Token("+", kind="operator")
_MINUS = Token("-", kind="operator")


class Parser(DefaultFormulaParser):  # type: ignore[misc]
    """The parser of one formula.

    ``response`` is what stands to the left of ``~``, and ``sides`` are the pieces of each right-hand side. ``dot`` are
    the columns that a ``.`` stands for, and ``reserved`` those that it cannot. ``nodes`` holds each token's variable.
    """

    def __init__(self, text: str, columns: Sequence[str], reserved: Collection[str]) -> None:
        super().__init__(operator_resolver=_Operators())
        self.response, self.sides = _parts(split(text, columns))
        self.text = text
        variables = [piece for side in self.sides for piece in side if not isinstance(piece, str)]
        taken = [*filter(None, [self.response]), *(node for node in variables if is_call(node, *SPECIALS))]
        self.reserved = frozenset([*reserved, *(name for node in taken for name in column_names(node))])
        has_dot = any("." in side for side in self.sides)
        self.dot = tuple(name for name in columns if name not in self.reserved) if has_dot else ()
        if has_dot and not self.dot:
            raise FormulaError("The . in the formula stands for no column. Write ~ 1.")
        self.nodes: dict[str, Node] = {}

    def name(self, node: Node) -> str:
        text = str(node)
        while self.nodes.setdefault(text, node) != node:  # a quote in a name can make two print alike
            text += "'"
        return text

    def get_tokens_from_formula(self, formula: str, *, context: MutableMapping[str, Any]) -> Any:
        context["__formulaic_variables_available__"] = [self.name(Name(name)) for name in self.dot]
        context["__formulaic_variables_used_lhs__"] = []
        tokens = [] if self.response is None else [Token(self.name(self.response), kind="python")]
        for k, side in enumerate(self.sides):
            tokens += [Token("|" if k else "~", kind="operator"), *self._tokens(side)]
        signed = replace_tokens(tokens, "0", [_MINUS, _ONE], kind=Token.Kind.VALUE)
        with_intercept = insert_tokens_after(
            signed, r"[~|]", [_ONE], kind=Token.Kind.OPERATOR, join_operator="+", no_join_for_operators={"+", "-"}
        )
        return merge_operator_tokens(with_intercept, symbols={"+", "-"})

    def _tokens(self, side: Sequence[Piece]) -> Iterator[Token]:
        # In R a 0 or 1 decides the intercept from within any brackets, as in a * (b - 1), and the last one counts.
        enclosing = [False]  # for each open bracket, whether its terms are subtracted
        removing = False
        intercept = None
        for k, piece in enumerate(side):
            before = side[k - 1] if k else ""
            after = side[k + 1] if k + 1 < len(side) else ""
            if isinstance(piece, Constant) and before == "^":
                yield Token(_exponent(side, k), kind="value")
            elif isinstance(piece, Constant):
                if not (isinstance(piece.value, float) and piece.value in (0, 1)) or {before, after} & {*PRODUCTS}:
                    raise FormulaError(f"{piece} is not a term. Arithmetic goes inside I(), as in I(2 * x).")
                if len(enclosing) > 1 or intercept is not None:
                    intercept = bool(piece.value) != removing
                yield Token(f"{piece.value:.0f}", kind="value")
            elif before == "^":
                _exponent(side, k)
            elif not isinstance(piece, str):
                yield Token(self.name(piece), kind="name" if isinstance(piece, Name) else "python")
            elif piece == "(":
                enclosing.append(removing)
                yield Token(piece, kind="context")
            elif piece == ")":
                removing = enclosing.pop()
                yield Token(piece, kind="context")
            elif not is_sign(side, k):
                if piece in "+-":
                    removing = enclosing[-1] != (piece == "-")
                yield Token(piece, kind="operator")
            elif piece == "-":
                if before in PRODUCTS or not (before in ("", "(") or isinstance(after, Constant)):
                    raise FormulaError(f"-{after} is not a term. For its value, write I(-{after}).")
                removing = not removing
                yield _MINUS
        if intercept is not None:
            yield from (_PLUS if intercept else _MINUS, _ONE)

    def expand(self) -> Iterator[list[tuple[Node, ...]]]:
        """Yield the terms of each right-hand side. A term is the variables that it multiplies."""
        formula = Formula(self.text, _parser=self)
        right = formula if self.response is None else formula.rhs
        expanded = tuple(right) if len(self.sides) > 1 else (right,)
        for written, terms in zip(self.sides, expanded, strict=True):
            yield self._products(written, terms)

    def _products(self, written: Sequence[Piece], expanded: Any) -> list[tuple[Node, ...]]:
        _check_size(len(expanded) - 1)
        # R names an interaction's variables in the order of their first appearance.
        appearing = (node for piece in written for node in (map(Name, self.dot) if piece == "." else [piece]))
        place = {node: k for k, node in enumerate(dict.fromkeys(appearing))}
        products = ([self.nodes[factor.expr] for factor in term.factors] if term.degree else [] for term in expanded)
        return [tuple(sorted(product, key=place.__getitem__)) for product in products]


def _parts(pieces: list[Piece]) -> tuple[Node | None, list[list[Piece]]]:
    """Split the pieces into the response, if there is one, and the right-hand sides."""
    parts: list[list[Piece]] = [[]]
    left: list[Piece] | None = None
    opened: list[int] = []
    for k, piece in enumerate(pieces):
        if piece == "|" and opened and pieces[opened[-1] + 1] == Constant(1.0, "1"):
            raise FormulaError(f"A term such as (1 | id) is {RANDOM_EFFECT}")
        if piece in ("|", "~") and (opened or (piece == "~" and left is not None)):
            raise FormulaError(f"{piece} cannot stand here. For a logical or, write I(a | b).")
        if piece == "~":
            left = pieces[:k]
            parts = [[]]
        elif piece == "|":
            parts.append([])
        else:
            parts[-1].append(piece)
            if piece == "(":
                opened.append(k)
            elif piece == ")" and opened:
                opened.pop()
    if not left:
        return None, parts
    if len(left) == 1 and not isinstance(left[0], str):
        return left[0], parts
    return Constant(None, as_text(left)), parts


def _exponent(side: Sequence[Piece], position: int) -> str:
    """The order of the interactions in ``(a + b + c)^2``. Any other power was meant as arithmetic."""
    start = position - 2
    while side[start : position - 1].count("(") < side[start : position - 1].count(")"):
        start -= 1
    base = side[start : position - 1]
    power = side[position]
    text = as_text([*base, "^", power if isinstance(power, Node) else "(...)"])
    value = power.value if isinstance(power, Constant) and "^" not in side[position + 1 : position + 2] else None
    if not (isinstance(value, float) and value.is_integer() and value >= 1):
        raise FormulaError(f"{text} is not a term. For its value, write I({text}).")
    if "." not in base and sum(not isinstance(piece, str) for piece in base) == 1:
        raise FormulaError(f"In a formula {text} means {as_text(base)} alone. For the power, write I({text}).")
    return f"{min(value, _limits.DESIGN_COLUMNS):.0f}"


class _Operators(DefaultOperatorResolver):  # type: ignore[misc]
    @property
    def operators(self) -> list[Operator]:
        def guarded(x: Operator) -> Operator:
            to_terms = partial(_multiply, x)
            return Operator(
                x.symbol, arity=2, precedence=x.precedence, associativity=x.associativity, to_terms=to_terms
            )

        return [guarded(x) if x.symbol in PRODUCTS else x for x in super().operators]


def _multiply(operator: Operator, left: Any, right: Any) -> Any:
    """The operator's terms, once it is known that they are not too many."""
    left = _without_constant(left, operator)
    if operator.symbol == "^":
        order = min(int(next(iter(right)).factors[0].expr), len(left))
        # formulaic multiplies the terms out in full before it drops the repeats.
        _check_size(max(sum(math.comb(len(left), k + 1) for k in range(order)), len(left) ** order // 100))
        return operator.to_terms(left, Token(str(order), kind="value").to_terms())
    right = _without_constant(right, operator)
    m = len(left)
    n = len(right)
    _check_size({"*": m + n + m * n, ":": m * n, "/": m + n}[operator.symbol])
    return operator.to_terms(left, right)


def _without_constant(terms: Any, operator: Operator) -> Any:
    kept = OrderedSet(term for term in terms if term.degree)
    if not kept:
        raise FormulaError(f"One side of {operator.symbol} has no term. Arithmetic goes inside I(), as in I(2 * x).")
    return kept


def _check_size(count: int) -> None:
    if count > _limits.DESIGN_COLUMNS:
        raise FormulaError(
            f"The formula expands to more than {_limits.DESIGN_COLUMNS:,} terms. Name the terms that you need."
        )
