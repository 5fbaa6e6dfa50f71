"""Expands a right-hand side into terms, and sorts out ``strata()``, ``cluster()`` and ``offset()``."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pairsurv import _limits
from pairsurv._errors import FormulaError
from pairsurv.formula._evaluate import SPECIALS
from pairsurv.formula._syntax import Call, Constant, Name, Node, Sum, column_names, is_call, walk


@dataclass(frozen=True)
class Terms:
    """Each of ``products`` is one term: the variables that it multiplies. Main effects come first."""

    products: tuple[tuple[Node, ...], ...]
    intercept: bool
    strata: tuple[Node, ...]
    offsets: tuple[Node, ...]
    clusters: tuple[Node, ...]

    @property
    def covariates(self) -> tuple[Node, ...]:
        return tuple(dict.fromkeys(variable for product in self.products for variable in product))

    @property
    def variables(self) -> tuple[Node, ...]:
        return (*self.covariates, *self.strata, *self.offsets, *self.clusters)

    def as_groups(self) -> "Terms":
        """Every variable as a stratum, for the calls that give one estimate a group."""
        return Terms((), True, tuple(dict.fromkeys((*self.covariates, *self.strata))), self.offsets, self.clusters)


def special_columns(node: Node) -> list[str]:
    return [name for child in walk(node) if is_call(child, *SPECIALS) for name in column_names(child)]


def expand(side: Node, columns: Sequence[str], reserved: Collection[str] = ()) -> Terms:
    """The terms of one right-hand side, in which ``.`` is all of ``columns`` but the ``reserved``."""
    from formulaic import Formula

    algebra = _Algebra([Name(name) for name in columns if name not in reserved])
    text, _ = algebra.write(side)
    variables = list(algebra.placeholders)
    products, intercept = [], False
    specials: dict[str, list[Node]] = {name: [] for name in SPECIALS}
    for term in Formula(text):
        # In order of first appearance, as R names an interaction.
        found = sorted(int(factor.expr[1:]) for factor in term.factors if factor.expr != "1")
        product = tuple(variables[index] for index in found)
        if not product:
            intercept = True
        elif len(product) == 1 and isinstance(product[0], Call) and product[0].function in SPECIALS:
            specials[product[0].function].append(product[0])
        elif any(is_call(variable, "cluster", "offset") for variable in product):
            raise FormulaError("cluster() and offset() cannot be part of an interaction.")
        else:
            products.append(product)
            specials["strata"] += [variable for variable in product if is_call(variable, "strata")]
    strata, clusters, offsets = (tuple(dict.fromkeys(specials[name])) for name in SPECIALS)
    return Terms(tuple(products), intercept, strata, offsets, clusters)


class _Algebra:
    """Writes the term algebra for formulaic, with a placeholder for each variable."""

    def __init__(self, dot: list[Name]) -> None:
        self.dot = dot
        self.placeholders: dict[Node, str] = {}

    def write(self, node: Node, in_sum: bool = True) -> tuple[str, int]:
        """The text, and a bound on its number of terms, which is checked before formulaic expands them."""
        text, count = self._write(node, in_sum)
        if count > _limits.DESIGN_COLUMNS:
            raise FormulaError(
                f"The formula expands to more than {_limits.DESIGN_COLUMNS:,} terms. Name the terms that you need."
            )
        return text, count

    def _write(self, node: Node, in_sum: bool) -> tuple[str, int]:
        match node:
            case Constant(float(value)) if in_sum and value in (0, 1):
                return str(int(value)), 1
            case Constant():
                raise FormulaError(f"{node} is not a term. Arithmetic goes inside I(), as in I(2 * x).")
            case Name("."):
                if not self.dot:
                    raise FormulaError("The . in the formula stands for no column. Write ~ 1.")
                return f"({' + '.join(self._variable(name) for name in self.dot)})", len(self.dot)
            case Sum(first, rest):
                parts = [("", *self.write(first, in_sum))]
                parts += [(sign, *self.write(term, in_sum)) for sign, term in rest]
                return " ".join(sign + text for sign, text, _ in parts), sum(count for *_, count in parts)
            case Call("-" | "+" as sign, (Constant() as constant,)):
                return sign + self.write(constant, in_sum)[0], 1
            case Call("(", (inside,)):
                text, count = self.write(inside, in_sum=False)
                return f"({text})", count
            case Call("^", (base, Constant(float(power)))) if power.is_integer() and power >= 1:
                text, count = self.write(base, in_sum=False)
                if count == 1:
                    raise FormulaError(f"In a formula {node} means {base} alone. For the power, write I({node}).")
                orders = range(1, min(int(power), count) + 1)
                # formulaic multiplies the terms out in full before it drops the repeats.
                work = count ** len(orders) // 100
                return f"{text}^{len(orders)}", max(sum(math.comb(count, k) for k in orders), work)
            case Call("*" | ":" | "/" as operator, (left, right)):
                (a, m), (b, n) = self.write(left, in_sum=False), self.write(right, in_sum=False)
                return f"({a} {operator} {b})", {"*": m + n + m * n, ":": m * n, "/": m + n}[operator]
            case Call("|" | "~" as operator):
                raise FormulaError(f"{operator} cannot stand here. For a logical or, write I(a | b).")
            case Call("^" | "-" | "+" | "%in%"):
                raise FormulaError(f"{node} is not a term. For its value, write I({node}).")
        if any(is_call(child, *SPECIALS) for child in walk(node) if child is not node):
            raise FormulaError(f"In {node}: strata(), cluster() and offset() must be terms of their own.")
        return self._variable(node), 1

    def _variable(self, node: Node) -> str:
        return self.placeholders.setdefault(node, f"v{len(self.placeholders)}")
