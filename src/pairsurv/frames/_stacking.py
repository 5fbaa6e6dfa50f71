"""Common margins in the wide form: the two sides of ``|`` become one, matched by position.

The members' columns are stacked before any transform sees them, so both share levels, knots and means.
"""

from dataclasses import dataclass, replace

import numpy as np

from pairsurv._errors import FormulaError
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Call, Constant, Name, Node, Sum, column_names
from pairsurv.formula._terms import Terms
from pairsurv.tables._table import Table
from pairsurv.tables._values import Basis, Column, Factor, Numbers, text_factor


def shared_name(first: str, second: str) -> str:
    """``age`` for ``age1`` and ``age2``; otherwise both names."""
    if first == second:
        return first
    numbered = len(first) > 1 and (first[-1:], second[-1:]) == ("1", "2") and first[:-1] == second[:-1]
    return first[:-1] if numbered else f"{first}|{second}"


@dataclass(frozen=True)
class Stacking:
    """The terms that both members share, and the two columns from which each of their variables is stacked."""

    terms: Terms  # in the stacked columns
    sources: dict[str, tuple[Node, Node]]  # of each stacked column

    @classmethod
    def match(cls, first: Terms, second: Terms) -> "Stacking":
        def shape(terms: Terms) -> object:
            products = [[terms.covariates.index(variable) for variable in term] for term in terms.products]
            return products, len(terms.strata), len(terms.offsets)

        if shape(first) != shape(second):
            raise FormulaError(
                'With margins="common" the two sides of | share their coefficients, so they need the same terms in '
                "the same order, as in ~ trt1 + age | trt2 + age."
            )
        sources: dict[str, tuple[Node, Node]] = {}

        def merged(left: tuple[Node, ...], right: tuple[Node, ...]) -> tuple[Node, ...]:
            return tuple(_merge(a, b, sources) for a, b in zip(left, right, strict=True))

        products = tuple(map(merged, first.products, second.products))
        strata = merged(first.strata, second.strata)
        offsets = merged(first.offsets, second.offsets)
        return cls(Terms(products, True, strata, offsets, ()), sources)

    def stack(self, table: Table) -> Table:
        """All first members, and then all second members."""
        evaluator = Evaluator(table)
        columns = {name: _join(nodes, *map(evaluator.column, nodes)) for name, nodes in self.sources.items()}
        if any(state.keys() - {"used"} for state in evaluator.learned.values()):
            raise FormulaError(
                'With margins="common", a transform that learns from the data must stand on both sides of |, '
                "in the same form."
            )
        return Table.from_columns(columns, table.index.append(table.index), table.what)


def _merge(first: Node, second: Node, sources: dict[str, tuple[Node, Node]]) -> Node:
    """One expression for both, with a stacked column wherever they part."""
    if first == second and not column_names(first):
        return first
    match first, second:
        case Call(), Call() if _outline(first) == _outline(second):
            arguments = (_merge(a, b, sources) for a, b in zip(first.arguments, second.arguments, strict=True))
            return replace(first, arguments=tuple(arguments))
        case Sum(), Sum() if [sign for sign, _ in first.rest] == [sign for sign, _ in second.rest]:
            rest = ((sign, _merge(a, b, sources)) for (sign, a), (_, b) in zip(first.rest, second.rest, strict=True))
            return Sum(_merge(first.first, second.first, sources), tuple(rest))
    names = [node.name if isinstance(node, Name) else str(node) for node in (first, second)]
    name = "|".join(names) if isinstance(first, Constant) else shared_name(*names)
    while sources.setdefault(name, (first, second)) != (first, second):
        name += "_"
    return Name(name)


def _outline(call: Call) -> object:
    return call.function, len(call.arguments), call.keywords


def _join(nodes: tuple[Node, Node], first: Column, second: Column) -> Numbers | Factor:
    if isinstance(first, Numbers) and isinstance(second, Numbers):
        values = np.concatenate([first.values, second.values])
        return replace(first, values=values) if first.kind == second.kind else Numbers(values)
    if isinstance(first, Numbers | Basis) or isinstance(second, Numbers | Basis):
        raise FormulaError(f"{nodes[0]} and {nodes[1]} share a coefficient, so both must be numbers, or both factors.")
    labels = list(dict.fromkeys([*first.labels, *second.labels]))
    is_text = first.is_text and second.is_text
    if is_text:
        labels = text_factor(np.array(labels, dtype=object)).labels
    codes = np.concatenate([first.recode(labels), second.recode(labels)])
    return Factor(codes, np.array(labels, dtype=object), is_text, first.ordered and first.labels == second.labels)
