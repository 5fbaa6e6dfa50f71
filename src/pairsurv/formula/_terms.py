"""A formula as the rest of the package sees it: a response, and right-hand sides made of terms."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from pairsurv._errors import FormulaError
from pairsurv.formula._evaluate import SPECIALS
from pairsurv.formula._syntax import Call, Node, is_call, walk
from pairsurv.formula._tokens import Piece, as_text


@dataclass(frozen=True)
class Terms:
    """The terms of one right-hand side.

    Each of ``products`` is one term, given as the variables that it multiplies. Main effects come first.
    """

    products: tuple[tuple[Node, ...], ...]
    intercept: bool
    strata: tuple[Node, ...]
    offsets: tuple[Node, ...]
    clusters: tuple[Node, ...]

    @classmethod
    def of(cls, terms: Iterable[tuple[Node, ...]]) -> "Terms":
        """Sorts out ``strata()``, ``cluster()`` and ``offset()``. The term of no variables is the intercept."""
        products = []
        intercept = False
        specials: dict[str, list[Node]] = {name: [] for name in SPECIALS}
        for product in terms:
            for node in product:
                if any(is_call(child, *SPECIALS) for child in walk(node) if child is not node):
                    raise FormulaError(f"In {node}: strata(), cluster() and offset() must be terms of their own.")
            if not product:
                intercept = True
            elif len(product) == 1 and isinstance(product[0], Call) and product[0].function in SPECIALS:
                specials[product[0].function].append(product[0])
            elif any(is_call(variable, "cluster", "offset") for variable in product):
                raise FormulaError("cluster() and offset() cannot be part of an interaction.")
            else:
                products.append(product)
                specials["strata"] += [variable for variable in product if is_call(variable, "strata")]
        distinct = {name: tuple(dict.fromkeys(nodes)) for name, nodes in specials.items()}
        return cls(tuple(products), intercept, distinct["strata"], distinct["offset"], distinct["cluster"])

    def __str__(self) -> str:
        products = (":".join(map(str, product)) for product in self.products)
        return " + ".join([*products, *map(str, self.strata + self.offsets)]) or "1"

    @property
    def covariates(self) -> tuple[Node, ...]:
        return tuple(dict.fromkeys(variable for product in self.products for variable in product))

    @property
    def variables(self) -> tuple[Node, ...]:
        return (*self.covariates, *self.strata, *self.offsets, *self.clusters)

    def as_groups(self) -> "Terms":
        """Every variable as a stratum, for the calls that give one estimate a group."""
        return Terms((), True, tuple(dict.fromkeys((*self.covariates, *self.strata))), self.offsets, self.clusters)


@dataclass(frozen=True)
class Right:
    """One right-hand side, both as it was written and expanded into terms."""

    written: tuple[Piece, ...]
    dot: tuple[str, ...]  # the columns that a . stands for
    terms: Terms

    def __str__(self) -> str:
        return as_text(self.written)


@dataclass(frozen=True)
class Parsed:
    """A whole formula."""

    response: Node | None
    sides: tuple[Right, ...]  # which | separates
    reserved: frozenset[str]  # the columns that no . stands for


def parse_formula(text: str, columns: Sequence[str], reserved: Collection[str] = ()) -> Parsed:
    if not isinstance(text, str):  # it may have no hash, and the parser says what is wrong with it
        return _parse.__wrapped__(text, tuple(columns), frozenset(reserved))
    return _parse(text, tuple(columns), frozenset(reserved))


@lru_cache(maxsize=32)  # a simulation reads one formula thousands of times, and the result is immutable
def _parse(text: str, columns: Sequence[str], reserved: Collection[str]) -> Parsed:
    from pairsurv.formula._parser import Parser  # formulaic is slow to import

    parser = Parser(text, columns, reserved)
    sides = []
    for written, products in zip(parser.sides, parser.expand(), strict=True):
        sides.append(Right(tuple(written), parser.dot, Terms.of(products)))
    return Parsed(parser.response, tuple(sides), parser.reserved)


def parse_argument(text: str, argument: str, columns: Sequence[str], reserved: Collection[str] = ()) -> Right:
    """An argument that is a formula with no response; a leading ``~`` is optional."""
    parsed = parse_formula(text, columns, reserved)
    if parsed.response is not None:
        raise FormulaError(f"{argument} is a right-hand side only: drop '{parsed.response} ~'.")
    side, *more = parsed.sides
    if more:
        raise FormulaError("| cannot stand here. For a logical or, write I(a | b).")
    if side.terms.strata or side.terms.clusters or side.terms.offsets:
        raise FormulaError(f"{argument} cannot have strata(), cluster() or offset().")
    return side


def unwrapped(nodes: Iterable[Node]) -> list[Node]:
    """Replace each ``strata()``, ``cluster()`` and ``offset()`` among the nodes by its arguments."""
    found: list[Node] = []
    for node in nodes:
        if isinstance(node, Call) and node.function in SPECIALS:
            found += node.arguments
        else:
            found.append(node)
    return found
