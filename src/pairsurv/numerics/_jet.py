"""Exact first and second derivatives of array formulas, by carrying them through each operation.

Callers silence NumPy's floating-point warnings: ``where`` evaluates both branches on every row.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import special

from pairsurv._types import Bools, Floats

Number: TypeAlias = Floats | float
Pair: TypeAlias = tuple[str, str]
_Key = TypeVar("_Key")


class Jet:
    """An array with its derivatives in named variables. A derivative that is absent is zero.

    Only the second derivatives listed in ``pairs`` are carried, each under its names in sorted order.

    >>> x = Jet.variable("x", np.array([2.0]), [("x", "x")])
    >>> cube = x * x * x
    >>> cube.value, cube.d("x"), cube.d("x", "x")
    (array([8.]), array([12.]), array([12.]))
    """

    __slots__ = ("first", "pairs", "second", "value")
    __array_ufunc__ = None  # so that array * jet reaches __rmul__

    def __init__(
        self,
        value: Floats,
        first: dict[str, Floats] | None = None,
        second: dict[Pair, Floats] | None = None,
        pairs: Sequence[Pair] = (),
    ) -> None:
        self.value = value
        self.first = first or {}
        self.second = second or {}
        self.pairs = pairs

    @staticmethod
    def variable(name: str, value: Floats, pairs: Sequence[Pair]) -> "Jet":
        return Jet(value, {name: np.ones(())}, {}, pairs)

    def d(self, name: str, other: str | None = None) -> Floats:
        """A first or second derivative. ``KeyError`` for one that the jet does not hold."""
        return self.first[name] if other is None else self.second[min(name, other), max(name, other)]

    def chain(self, value: Floats, slopes: Callable[[], tuple[Number, Number]]) -> "Jet":
        """A function of this jet, from its value and its two derivatives, which are called for if needed."""
        if not self.first:
            return Jet(value)
        slope, curvature = slopes()
        second = _scaled(self.second, slope)
        for i, j in self.pairs:
            if i in self.first and j in self.first:
                _add(second, (i, j), curvature * self.first[i] * self.first[j])
        return Jet(value, _scaled(self.first, slope), second, self.pairs)

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __add__(self, other: "Jet | Number") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second, self.pairs)
        first = _sum(self.first, other.first)
        second = _sum(self.second, other.second)
        return Jet(self.value + other.value, first, second, self.pairs or other.pairs)

    def __sub__(self, other: "Jet | Number") -> "Jet":
        return self + -other

    def __rsub__(self, other: Number) -> "Jet":
        return -self + other

    def __mul__(self, other: "Jet | Number") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, _scaled(self.first, other), _scaled(self.second, other), self.pairs)
        pairs = self.pairs or other.pairs
        first = _sum(_scaled(self.first, other.value), _scaled(other.first, self.value))
        second = _sum(_scaled(self.second, other.value), _scaled(other.second, self.value))
        for i, j in pairs:
            for left, right in ((i, j), (j, i)):
                if left in self.first and right in other.first:
                    _add(second, (i, j), self.first[left] * other.first[right])
        return Jet(self.value * other.value, first, second, pairs)

    def __truediv__(self, other: "Jet | Number") -> "Jet":
        return self * (1.0 / other)

    def __rtruediv__(self, other: Number) -> "Jet":
        inverse = 1.0 / self.value
        value = other * inverse
        return self.chain(value, lambda: (-value * inverse, 2 * value * inverse * inverse))

    __radd__ = __add__
    __rmul__ = __mul__


def _add(terms: dict[_Key, Floats], key: _Key, term: Floats) -> None:
    terms[key] = terms[key] + term if key in terms else term


def _scaled(terms: dict[_Key, Floats], factor: Number) -> dict[_Key, Floats]:
    return {key: term * factor for key, term in terms.items()}


def _sum(left: dict[_Key, Floats], right: dict[_Key, Floats]) -> dict[_Key, Floats]:
    total = dict(left)
    for key, term in right.items():
        _add(total, key, term)
    return total


def compose(
    value: Floats,
    arguments: Sequence[Jet],
    gradient: Sequence[Floats],
    hessian: Callable[[int, int], Floats],
) -> Jet:
    """A function of several jets. ``hessian(k, m)`` is called with ``k <= m``, and only where needed."""
    result = Jet(value, pairs=max((x.pairs for x in arguments), key=len))
    for x, slope in zip(arguments, gradient, strict=True):
        result.first = _sum(result.first, _scaled(x.first, slope))
        result.second = _sum(result.second, _scaled(x.second, slope))
    for i, j in result.pairs:
        for k, x in enumerate(arguments):
            for m, y in enumerate(arguments):
                if i in x.first and j in y.first:
                    _add(result.second, (i, j), hessian(min(k, m), max(k, m)) * x.first[i] * y.first[j])
    return result


def where(condition: Bools, yes: Jet, no: Jet) -> Jet:
    def choose(left: dict[_Key, Floats], right: dict[_Key, Floats]) -> dict[_Key, Floats]:
        return {key: np.where(condition, left.get(key, 0.0), right.get(key, 0.0)) for key in left | right}

    value = np.where(condition, yes.value, no.value)
    return Jet(value, choose(yes.first, no.first), choose(yes.second, no.second), yes.pairs or no.pairs)


def exp(x: Jet) -> Jet:
    value = np.exp(x.value)
    return x.chain(value, lambda: (value, value))


def expm1(x: Jet) -> Jet:
    def slopes() -> tuple[Floats, Floats]:
        slope = np.exp(x.value)
        return slope, slope

    return x.chain(np.expm1(x.value), slopes)


def log(x: Jet) -> Jet:
    def slopes() -> tuple[Floats, Floats]:
        slope = 1 / x.value
        return slope, -slope * slope

    return x.chain(np.log(x.value), slopes)


def log1p(x: Jet) -> Jet:
    def slopes() -> tuple[Floats, Floats]:
        slope = 1 / (1 + x.value)
        return slope, -slope * slope

    return x.chain(np.log1p(x.value), slopes)


def sqrt(x: Jet) -> Jet:
    value = np.sqrt(x.value)

    def slopes() -> tuple[Floats, Floats]:
        slope = 0.5 / value
        return slope, -0.5 * slope / x.value

    return x.chain(value, slopes)


def log1pexp(x: Jet) -> Jet:
    """``log(1 + exp(x))``."""
    value = np.maximum(x.value, 0.0) + np.log1p(np.exp(-np.abs(x.value)))

    def slopes() -> tuple[Floats, Floats]:
        slope = special.expit(x.value)
        return slope, slope * np.exp(-value)

    return x.chain(value, slopes)


def logaddexp(x: Jet, y: Jet) -> Jet:
    """``log(exp(x) + exp(y))``."""
    # Led by the larger term, since the smaller one's derivatives may be huge and would have to cancel.
    larger = x.value >= y.value
    return where(larger, x, y) + log1pexp((y - x) * np.where(larger, 1.0, -1.0))


def log1mexp(x: Jet) -> Jet:
    """``log(1 - exp(-x))`` for ``x > 0``."""
    value = np.where(x.value < np.log(2), np.log(-np.expm1(-x.value)), np.log1p(-np.exp(-x.value)))

    def slopes() -> tuple[Floats, Floats]:
        slope = 1 / np.expm1(x.value)
        return slope, -slope * (1 + slope)

    return x.chain(value, slopes)


def langevin(x: Floats) -> tuple[Floats, Floats]:
    """``coth(x) - 1/x`` and its derivative, both smooth through 0."""
    square = x * x
    # Lambert's continued fraction gives the function over x to rounding for |x| < 1.
    fraction = 19.0 + square / 21
    for odd in range(17, 1, -2):
        fraction = odd + square / fraction
    near = square < 1
    far = np.where(near, 1.0, x)
    coth = 1 / np.tanh(far)
    value = np.where(near, x / fraction, coth - 1 / far)
    return value, np.where(near, 1 - value * value - 2 / fraction, 1 / (far * far) - (coth - 1) * (coth + 1))


def log_exprel(x: Jet) -> Jet:
    """``log(expm1(x) / x)``, smooth through 0. It removes the 0/0 that formulas have at independence."""

    def slopes() -> tuple[Floats, Floats]:
        level, slope = langevin(x.value / 2)
        # Far below 0 the sum with 1 would cancel.
        first = np.where(x.value < -50, -1 / np.minimum(x.value, -50), (1 + level) / 2)
        return first, slope / 4

    size = np.maximum(np.abs(x.value), 1e-300)
    return x.chain(np.maximum(x.value, 0.0) + np.log(-np.expm1(-size) / size), slopes)
