"""A copula with one argument or both reversed, as R's ``rotCopula`` does it. Reversing swaps early and late."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.families._formulas import FormulaFamily
from pairsurv.numerics._jet import Jet, Number, exp, expm1, log, log1mexp, where
from pairsurv.numerics._unit_rule import NODES, WEIGHTS

#: Whether each rotation reverses the first argument, and the second.
REVERSED = {90: (True, False), 180: (True, True), 270: (False, True)}

# Past this hazard the reversed one is too small to differentiate in, and the conditionals keep their values.
_LARGEST = 180.0
# A difference smaller than this share of its terms gives way to an integral.
_CANCELLED = 1e-3
_UNDERFLOW = 1e-290


class Rotated(FormulaFamily):
    """A rotation of ``base``, which is exchangeable. It has the same parameters."""

    def __init__(self, base: FormulaFamily, rotation: int) -> None:
        self._base = base
        self.rotation = rotation
        self._reversed = REVERSED[rotation]
        self.name = f"{base.name}-{rotation}"
        self.parameters = base.parameters
        self.is_smooth_at_one = base.name == "amh"  # the only one that is smooth at 0 too
        self.is_exchangeable = rotation == 180
        self._sign = 1.0 if rotation == 180 else -1.0
        low, high = sorted(self._sign * x + 0.0 for x in base.tau_range)
        self.tau_range = low, high

    def _turned(self, a: Jet, b: Jet) -> tuple[Jet, Jet]:
        return _reverse(a) if self._reversed[0] else a, _reverse(b) if self._reversed[1] else b

    def _log_density(self, a: Jet, b: Jet, /, *theta: Any, **_: Any) -> Jet:
        return self._base._log_density(*self._turned(a, b), *theta)

    def _log_conditional(self, a: Jet, b: Jet, /, *theta: Any, **_: Any) -> Jet:
        given = self._base._log_conditional(*self._turned(a, b), *theta)
        return _complement(given) - (b - _capped(b)) if self._reversed[1] else given

    def _log_given_second(self, a: Jet, b: Jet, /, *theta: Jet) -> Jet:
        given = self._base._log_conditional(*self._turned(a, b)[::-1], *theta)
        return _complement(given) - (a - _capped(a)) if self._reversed[0] else given

    def _log_distribution(self, a: Jet, b: Jet, /, *theta: Any, **_: Any) -> Jet:
        turned = self._base._log_distribution(*self._turned(a, b), *theta)
        if self.rotation == 180:  # u + v - 1 + C
            total = exp(-a) + exp(-b)
            result = log(total + expm1(turned))
            kept = result.value > np.log(_CANCELLED * total.value)
        else:  # v - C, or u - C
            other = b if self.rotation == 90 else a
            result = _complement(turned + other) - other
            kept = turned.value + other.value < _CANCELLED * turned.value
        lost: Bools = ~kept | (np.maximum(a.value, b.value) > _LARGEST)
        # Along the shorter side, where the copula's ridge is not crossed.
        for first, rows in ((True, lost & (a.value >= b.value)), (False, lost & (a.value < b.value))):
            index = np.flatnonzero(rows)
            if index.size:
                x, y, *parameters = (_take(jet, index) for jet in (a, b, *theta))
                if first:
                    part = _log_mean(self._log_conditional(x - np.log(NODES), y, *parameters) - x)
                else:
                    part = _log_mean(self._log_given_second(x, y - np.log(NODES), *parameters) - y)
                result = where(rows, _spread(part, rows), result)
        return result

    def _inverse_conditional(self, a: Floats, given: Floats, /, *theta: Any, **_: Any) -> Floats:
        turned_a, turned_given = self._turned(Jet(a), Jet(given))
        b = self._base._inverse_conditional(turned_a.value, turned_given.value, *theta)
        return -log1mexp(Jet(b)).value if self._reversed[1] else b

    def _tau(self, /, *theta: Any, **_: Any) -> tuple[Floats, Floats]:
        tau, slope = self._base._tau(*theta)
        return self._sign * tau, self._sign * slope

    def _spearman(self, /, *theta: Any, **_: Any) -> Floats:
        return self._sign * self._base._spearman(*theta)

    def from_tau(self, tau: Number) -> tuple[Floats, ...]:
        tau = np.asarray(tau, dtype=float)
        self._require("Kendall's tau", tau, self.tau_range, 0.0)
        return self._base.from_tau(self._sign * tau)


def _capped(hazard: Jet) -> Jet:
    return where(hazard.value < _LARGEST, hazard, Jet(np.array(_LARGEST)))


def _reverse(hazard: Jet) -> Jet:
    """From ``-log u`` to ``-log(1 - u)``."""
    return -log1mexp(_capped(hazard))


def _complement(x: Jet) -> Jet:
    """From ``log p`` to ``log(1 - p)``. Scaled to 1 inside the log, whose curvature would overflow."""
    rest = -expm1(x)
    small = log(rest / rest.value) + np.where(rest.value > _UNDERFLOW, np.log(rest.value), -np.inf)
    small.value[~(rest.value > _UNDERFLOW)] = -np.inf
    return where(x.value < -0.5, log1mexp(-x), small)


def _each(x: Jet, function: Callable[[Floats], Floats]) -> Jet:
    """Apply a linear map to the value and to every derivative."""
    first = {name: function(term) for name, term in x.first.items()}
    return Jet(function(x.value), first, {pair: function(term) for pair, term in x.second.items()}, x.pairs)


def _take(x: Jet, index: Ints) -> Jet:
    """Take those rows, as a column (m, 1)."""
    return _each(x, lambda term: term[index, None] if term.ndim else term)


def _spread(x: Jet, rows: Bools) -> Jet:
    """Put the values back in the marked ``rows``. The other rows get values that mean nothing."""
    position = np.cumsum(rows) - 1
    return _each(x, lambda term: term[position])


def _log_mean(logs: Jet) -> Jet:
    """The log of the integral over (0, 1), from the integrand's log at the nodes."""
    top = logs.value.max(axis=1)
    possible = logs.value > -np.inf
    result = log(_each(exp(logs - top[:, None]), lambda term: np.where(possible, term, 0.0) @ WEIGHTS))
    return result + top
