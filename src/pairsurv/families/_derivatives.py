"""Which derivatives a caller can ask of a family, and the bookkeeping of rows that goes with them."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import Literal, TypeAlias, get_args

import numpy as np

from pairsurv._errors import check_choice
from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._jet import Jet, Pair
from pairsurv.numerics._threads import for_each_span, spans

Derivatives: TypeAlias = Literal["none", "parameter", "first", "score", "all"]
Formula: TypeAlias = Callable[..., Jet]  # of the two hazards, and then each parameter

# A test of fit adds up to two parameters to a family's own two.
NAMES = ("a", "b", "parameter", "parameter2", "parameter3", "parameter4")

# A formula's many temporaries stay in the cache at this many rows.
_BLOCK = 8192


@cache
def wanted(derivatives: Derivatives, n_parameters: int) -> tuple[tuple[str, ...], tuple[Pair, ...]]:
    """The variables of the first derivatives, and those of the second."""
    check_choice("derivatives", derivatives, get_args(Derivatives))
    parameters = NAMES[2 : 2 + n_parameters]
    if derivatives == "none":
        return (), ()
    names = parameters if derivatives == "parameter" else ("a", "b", *parameters)
    if derivatives == "first":
        return names, ()
    seconds = names if derivatives == "all" else parameters
    return names, tuple((one, other) for one, other in combinations_with_replacement(names, 2) if other in seconds)


def zeros(size: int, derivatives: Derivatives, n_parameters: int = 1) -> Jet:
    names, pairs = wanted(derivatives, n_parameters)
    first = {name: np.zeros(size) for name in names}
    second = {pair: np.zeros(size) for pair in pairs}
    return Jet(np.zeros(size), first, second, pairs)


def blocks(size: int) -> list[slice]:
    return spans(size, _BLOCK)


def for_each_block(work: Callable[[slice], None], size: int) -> None:
    for_each_span(work, size, _BLOCK)


def select(theta: Sequence[Floats], rows: Ints | slice) -> tuple[Floats, ...]:
    """Return the parameters of these rows. One that is a scalar stays a scalar, for speed."""
    return tuple(x[rows] if x.ndim else x for x in theta)


def fill(result: Jet, rows: Ints, formula: Formula, a: Floats, b: Floats, theta: Sequence[Floats]) -> None:
    """Write the formula into those rows, with the derivatives that ``result`` has room for."""

    def fill_block(span: slice) -> None:
        block = rows[span]
        values = a[block], b[block], *select(theta, block)
        part = formula(
            *(
                Jet.variable(name, x, result.pairs) if name in result.first else Jet(x)
                for name, x in zip(NAMES, values, strict=False)
            )
        )
        store(result, block, part)

    for_each_block(fill_block, len(rows))


def store(result: Jet, rows: Ints | slice, part: Jet) -> None:
    result.value[rows] = part.value
    for name, term in part.first.items():
        result.first[name][rows] = term
    for pair, term in part.second.items():
        result.second[pair][rows] = term


def flatten(result: Jet, rows: Bools, variable: str | None = None) -> None:
    """Set to zero, in those rows, the derivatives that involve the variable, or else all of them."""
    index = np.flatnonzero(rows)
    for name, term in result.first.items():
        if variable in (None, name):
            term[index] = 0.0
    for pair, term in result.second.items():
        if variable in (None, *pair):
            term[index] = 0.0


def reshape(result: Jet, shape: tuple[int, ...]) -> Jet:
    first = {name: term.reshape(shape) for name, term in result.first.items()}
    second = {pair: term.reshape(shape) for pair, term in result.second.items()}
    return Jet(result.value.reshape(shape), first, second, result.pairs)
