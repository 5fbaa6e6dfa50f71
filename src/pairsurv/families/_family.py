"""The interface of a copula family, with the checks and the edges of the square that all families share.

- With theta < 0, Clayton's copula is zero beyond a curve, and a pair there has a log likelihood of -inf. With theta <
  -1/2 the density is unbounded along that curve.
- C(u, 1) = u and C(u, 0) = 0 hold exactly. The conditional C_u at u = 1 or u = 0 is evaluated at a = 10^(-100) or a =
  10^(30), which is its limit except close to independence. The density and the cross-ratio use 10^(-100) and 700.
- Where the difference in a rotation would lose its digits, the copula is computed as the integral of its conditional. A
  rotated conditional below 10^(-290) counts as 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pairsurv._errors import ArgumentError, check_count, listing
from pairsurv._types import Bools, Floats, Ints
from pairsurv.families._derivatives import Derivatives, fill, flatten, reshape, select, store, zeros
from pairsurv.families._links import Parameter
from pairsurv.numerics._jet import Jet, Number
from pairsurv.numerics._roots import solve_increasing
from pairsurv.numerics._unit_rule import NODES, WEIGHTS

# Where the limit at a hazard of zero or infinity depends on the family, these stand in for the hazard.
TINY = 1e-100
HUGE = 1e30
# The density and the cross-ratio subtract terms as large as the hazard, so theirs stops at u = 1e-304.
_LARGE = 700.0

Theta: TypeAlias = Number | tuple[Number, ...]  # one value for each parameter; a single parameter needs no tuple


class Family(ABC):
    """A copula ``C(u, v)``, in the hazards ``a = -log u`` and ``b = -log v``.

    Arguments broadcast. The ``log_`` methods return a jet: ``.value``, ``.d("a")``, ``.d("b", "parameter")``.
    A second parameter is the variable ``"parameter2"``. ``derivatives`` is ``"none"``; ``"parameter"`` (first and
    second, in the parameters alone); ``"first"``; ``"score"`` (the first, and the second that involve a parameter); or
    ``"all"``. A derivative in a hazard that is zero or infinite is given as 0, and so is every one of ``-inf``.
    """

    name: str  # with any rotation, as in "clayton-90"
    rotation = 0
    #: ``dependence=`` regresses the first.
    parameters: tuple[Parameter, ...]
    is_exchangeable = True
    tau_range = (-1.0, 1.0)
    #: Whether the conditional and the cross-ratio have proper limits as a margin goes to 1.
    is_smooth_at_one = False

    def __repr__(self) -> str:
        return f"<{self.name} copula family>"

    @property
    def unrotated_name(self) -> str:
        return self.name.partition("-")[0]

    @property
    def independence_is_edge(self) -> bool:
        return self.parameters[0].independence_is_edge

    @property
    def independence(self) -> tuple[Floats, ...]:
        return tuple(np.array(x.independence) for x in self.parameters)

    def log_distribution(self, a: Number, b: Number, parameter: Theta, derivatives: Derivatives = "none") -> Jet:
        """``log C``."""
        return self.log_likelihood(a, b, False, False, parameter, derivatives)

    def log_conditional(self, a: Number, b: Number, parameter: Theta, derivatives: Derivatives = "none") -> Jet:
        """``log dC/du``, which is ``log P(V <= v | U = u)``."""
        return self.log_likelihood(a, b, True, False, parameter, derivatives)

    def log_density(self, a: Number, b: Number, parameter: Theta, derivatives: Derivatives = "none") -> Jet:
        """``log c``, the density being in ``u`` and ``v``."""
        return self.log_likelihood(a, b, True, True, parameter, derivatives)

    def log_likelihood(
        self,
        a: Number,
        b: Number,
        event1: Bools | bool,
        event2: Bools | bool,
        parameter: Theta,
        derivatives: Derivatives = "none",
    ) -> Jet:
        """The log of ``C`` differentiated in ``u`` where ``event1`` and in ``v`` where ``event2``."""
        shape, theta, (a, b, *events) = self._rows(parameter, a, b, event1, event2)
        event1 = events[0].astype(bool, copy=False)
        event2 = events[1].astype(bool, copy=False)
        with np.errstate(all="ignore"):
            result = self._log_likelihood(a, b, event1, event2, derivatives, *theta)
            # Rows on the square's edge are few, so doing them again is cheaper than setting them apart.
            rows = np.flatnonzero((a < TINY) | (b < TINY) | (a == np.inf) | (b == np.inf))
            if rows.size:
                a = a[rows]
                b = b[rows]
                event1 = event1[rows]
                event2 = event2[rows]
                top = np.where(event1 & event2, _LARGE, HUGE)
                inside = _inside(a, top), _inside(b, top)
                edge = self._log_likelihood(*inside, event1, event2, derivatives, *select(theta, rows))
                _set_edges(edge, a, b, event1, event2)
                store(result, rows, edge)
        impossible = result.value == -np.inf
        if impossible.any():
            flatten(result, impossible)
        return reshape(result, shape)

    def log_cross_ratio(self, a: Number, b: Number, parameter: Theta, derivatives: Derivatives = "none") -> Jet:
        """``log(C c / (C_u C_v))``, the local cross-ratio of the two times."""
        shape, theta, (a, b) = self._rows(parameter, a, b)
        result = zeros(a.size, derivatives, len(theta))
        with np.errstate(all="ignore"):
            inside = _inside(a, _LARGE), _inside(b, _LARGE)
            fill(result, np.arange(a.size), self._log_cross_ratio, *inside, theta)
        flatten(result, inside[0] != a, "a")
        flatten(result, inside[1] != b, "b")
        return reshape(result, shape)

    def inverse_conditional(self, a: Number, given: Number, parameter: Theta) -> Floats:
        """The ``b`` at which ``-log P(V <= v | U = u)`` is ``given``."""
        shape, theta, (a, given) = self._rows(parameter, a, given)
        with np.errstate(all="ignore"):
            b = self._inverse_conditional(_inside(a, HUGE), given, *(np.broadcast_to(x, a.shape) for x in theta))
        return np.where(given == 0, 0.0, b).reshape(shape)

    def simulate(self, n: int, parameter: Theta, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """``n`` pairs of hazards ``a`` and ``b``, each a unit exponential."""
        check_count("n", n, 0)
        for x in self._checked(parameter):
            if x.shape not in ((), (1,), (n,)):
                raise ArgumentError(f"The parameter must be one number or {n}; got shape {x.shape}.")
        a, given = rng.standard_exponential((2, n))
        return a, self.inverse_conditional(a, given, parameter)

    def tau(self, parameter: Theta) -> Floats:
        """Kendall's tau."""
        return self._measure(lambda *theta: self._tau(*theta)[0], parameter)

    def spearman(self, parameter: Theta) -> Floats:
        """Spearman's rho."""
        return self._measure(self._spearman, parameter)

    def from_tau(self, tau: Number) -> tuple[Floats, ...]:
        """Parameters that have this Kendall's tau."""
        tau = np.asarray(tau, dtype=float)
        self._require("Kendall's tau", tau, self.tau_range, 0.0)
        return (np.where(tau == 0, self.independence[0], _each_distinct(self._from_tau, tau)),)

    def start(self, tau: Number) -> tuple[Floats, ...]:
        """For a search: parameters near this tau that are inside their range, and at which every pair is possible."""
        low, high = self.tau_range
        least = 0.05 if self.independence_is_edge else 0.0
        return self.from_tau(np.clip(tau, least, 0.9 * high) if high > 0 else np.clip(tau, 0.9 * low, -least))

    # What a family writes. The last arguments are its parameters, under names of its own. NumPy's warnings are off,
    # and results at a hazard of 0 or infinity are not used.

    @abstractmethod
    def _log_likelihood(
        self, a: Floats, b: Floats, event1: Bools, event2: Bools, derivatives: Derivatives, /, *theta: Any, **_: Any
    ) -> Jet: ...

    @abstractmethod
    def _log_cross_ratio(self, a: Jet, b: Jet, /, *theta: Any, **_: Any) -> Jet: ...

    @abstractmethod
    def _inverse_conditional(self, a: Floats, given: Floats, /, *theta: Any, **_: Any) -> Floats: ...

    @abstractmethod
    def _tau(self, /, *theta: Any, **_: Any) -> tuple[Floats, Floats]:
        """Kendall's tau and its derivative in the first parameter, for vectors."""

    # What a family may replace with a closed form.

    def _from_tau(self, tau: Floats, /) -> Floats:
        def gap(predictor: Floats, rows: Ints) -> tuple[Floats, Floats]:
            theta, slope, _ = link.inverse(predictor)
            value, tau_slope = self._tau(theta)
            return value - tau[rows], tau_slope * slope

        link = self.parameters[0].link
        bound = self._predictor_bound(tau)
        return link.inverse(solve_increasing(gap, np.zeros_like(tau), -bound, bound))[0]

    def _predictor_bound(self, tau: Floats, /) -> Number:
        """A bound on the size of the linear predictor that has this tau."""
        return 80.0

    def _spearman(self, /, *theta: Any, **_: Any) -> Floats:
        return np.array([12 * self._volume(x) - 3 for x in zip(*theta, strict=True)])

    def _volume(self, theta: tuple[float, ...]) -> float:
        """The integral of ``C``, in pieces that end at its kinks: the edge of its support and the diagonal."""
        u = NODES[:, None]
        a = -np.log(u)
        floor = np.exp(-self.inverse_conditional(a, np.inf, theta))
        middle = np.maximum(u, floor)
        volume = 0.0
        for low, width in ((floor, middle - floor), (middle, 1 - middle)):
            b = -np.log(np.minimum(low + width * NODES, 1.0))
            volume += WEIGHTS @ (width * np.exp(self.log_distribution(a, b, theta).value)) @ WEIGHTS
        return volume

    def _measure(self, function: Callable[..., Floats], parameter: Theta) -> Floats:
        theta = np.broadcast_arrays(*self._checked(parameter))
        independent = np.all([x == null for x, null in zip(theta, self.independence, strict=True)], axis=0)
        return np.where(independent, 0.0, _each_distinct(function, *theta))

    def _require(self, what: str, values: Floats, limits: tuple[float, float], allowed: float) -> None:
        """Check that the values lie within the limits. These are excluded, unless one equals ``allowed``."""
        low, high = limits
        valid = ((values > low) & (values < high)) | (values == allowed)
        if not valid.all():
            opening = "[" if low == allowed else "("
            closing = "]" if high == allowed else ")"
            interval = f"{opening}{low:.4g}, {high:.4g}{closing}"
            raise ArgumentError(
                f"{what} of the {self.name} copula must lie in {interval}; got {listing(values[~valid])}."
            )

    def _checked(self, parameter: Theta) -> tuple[Floats, ...]:
        theta = tuple(np.asarray(x, dtype=float) for x in (parameter if isinstance(parameter, tuple) else [parameter]))
        if len(theta) != len(self.parameters):
            raise ArgumentError(f"The {self.name} copula has {listing(x.name for x in self.parameters)}: give each.")
        for values, declared in zip(theta, self.parameters, strict=True):
            self._require(f"The parameter {declared.name}", values, declared.range, declared.independence)
        return theta

    def _rows(
        self, parameter: Theta, a: Number, b: Number, *events: Bools | bool
    ) -> tuple[tuple[int, ...], tuple[Floats, ...], list[Floats]]:
        """The common shape, and the arguments as vectors. A single parameter stays single, for speed."""
        theta = self._checked(parameter)
        hazards = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
        for hazard in hazards:
            if not hazard.min(initial=0.0) >= 0:
                raise ArgumentError(f"Cumulative hazards must be at least 0; got {listing(hazard[~(hazard >= 0)])}.")
        shapes = [np.shape(x) for x in (*hazards, *events, *theta)]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ArgumentError(f"The arguments' shapes do not match: {shapes}.") from None
        theta = tuple(np.broadcast_to(x, shape).ravel() if x.ndim else x for x in theta)
        return shape, theta, [np.broadcast_to(x, shape).ravel() for x in (*hazards, *events)]


def _inside(hazard: Floats, top: Number) -> Floats:
    return np.where(hazard == np.inf, top, np.maximum(hazard, TINY))


def _set_edges(result: Jet, a: Floats, b: Floats, event1: Bools, event2: Bools) -> None:
    """Put in what holds for every copula: ``C(u, 1) = u`` and ``C(u, 0) = 0``."""
    sides = ("a", a, event1), ("b", b, event2)
    for (name, hazard, seen), (_, other, other_seen) in (sides, sides[::-1]):
        alone = (other == 0) & ~other_seen
        flatten(result, alone)
        result.value[alone] = np.where(seen[alone], 0.0, -hazard[alone])
        if name in result.first:
            result.first[name][alone & ~seen] = -1.0
    for name, hazard, seen in sides:
        result.value[(hazard == np.inf) & ~seen] = -np.inf
        flatten(result, (hazard == 0) | (hazard == np.inf), name)


def _each_distinct(function: Callable[..., Floats], *values: Floats) -> Floats:
    """Apply a function of vectors once to each distinct row, in blocks, as quadrature widens each."""
    # As complex numbers, two parameters sort and compare as one.
    key = values[0] + 1j * values[1] if len(values) > 1 else values[0]
    _, firsts, position = np.unique(key, return_index=True, return_inverse=True)
    with np.errstate(all="ignore"):
        blocks = [function(*(x.ravel()[at] for x in values)) for at in np.array_split(firsts, firsts.size // 1024 + 1)]
    return np.concatenate(blocks)[position].reshape(key.shape)
