"""The interface of a copula family, with the checks and the edges of the square that all families share."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pairsurv._errors import ArgumentError, check_count, listing
from pairsurv._types import Bools, Floats, Ints
from pairsurv.families._derivatives import Derivatives, fill, flatten, reshape, store, zeros
from pairsurv.families._links import Link
from pairsurv.numerics._jet import Jet, Number
from pairsurv.numerics._roots import solve_increasing
from pairsurv.numerics._unit_rule import NODES, WEIGHTS

# Where the limit at a hazard of zero or infinity depends on the family, these stand in for the hazard.
TINY, HUGE = 1e-100, 1e30
# The density and the cross-ratio subtract terms as large as the hazard, so theirs stops at u = 1e-304.
_LARGE = 700.0


class Family(ABC):
    """An exchangeable one-parameter copula ``C(u, v)``, in the hazards ``a = -log u`` and ``b = -log v``.

    Arguments broadcast. The ``log_`` methods return a jet: ``.value``, ``.d("a")``, ``.d("b", "parameter")``.
    Their ``derivatives`` is ``"none"``; ``"parameter"`` (first and second, in it alone); ``"first"``;
    ``"score"`` (the first, and the second that involve the parameter); or ``"all"``. A derivative in a hazard
    that is zero or infinite is given as 0, and so is every derivative of a value that is ``-inf``.
    """

    name: str
    link: Link
    independence: float
    #: Open at both ends, unless the lower one is independence.
    parameter_range: tuple[float, float]
    #: For an optimiser: inside the range, at about ``|tau| = 0.99`` or at independence.
    bounds: tuple[float, float]

    #: Whether the conditional and the cross-ratio have proper limits as a margin goes to 1.
    is_smooth_at_one = False

    def __repr__(self) -> str:
        return f"<{self.name} copula family>"

    @property
    def independence_is_edge(self) -> bool:
        return self.independence == self.parameter_range[0]

    @property
    def link_bounds(self) -> tuple[float, float]:
        """``bounds`` on the link's scale, kept finite by stopping 1e-8 short of independence at an edge."""
        low, high = self.bounds
        return float(self.link(low + 1e-8 * self.independence_is_edge)), float(self.link(high))

    def log_distribution(self, a: Number, b: Number, parameter: Number, derivatives: Derivatives = "none") -> Jet:
        """``log C``."""
        return self.log_likelihood(a, b, False, False, parameter, derivatives)

    def log_conditional(self, a: Number, b: Number, parameter: Number, derivatives: Derivatives = "none") -> Jet:
        """``log dC/du``, which is ``log P(V <= v | U = u)``."""
        return self.log_likelihood(a, b, True, False, parameter, derivatives)

    def log_density(self, a: Number, b: Number, parameter: Number, derivatives: Derivatives = "none") -> Jet:
        """``log c``, the density being in ``u`` and ``v``."""
        return self.log_likelihood(a, b, True, True, parameter, derivatives)

    def log_likelihood(
        self,
        a: Number,
        b: Number,
        event1: Bools | bool,
        event2: Bools | bool,
        parameter: Number,
        derivatives: Derivatives = "none",
    ) -> Jet:
        """The log of ``C`` differentiated in ``u`` where ``event1`` and in ``v`` where ``event2``."""
        shape, parameter, (a, b, *events) = self._rows(parameter, a, b, event1, event2)
        event1, event2 = (event.astype(bool, copy=False) for event in events)
        with np.errstate(all="ignore"):
            result = self._log_likelihood(a, b, event1, event2, parameter, derivatives)
            # Rows on the square's edge are few, so doing them again is cheaper than setting them apart.
            if (rows := np.flatnonzero((a < TINY) | (b < TINY) | (a == np.inf) | (b == np.inf))).size:
                a, b, event1, event2 = a[rows], b[rows], event1[rows], event2[rows]
                top = np.where(event1 & event2, _LARGE, HUGE)
                theta = parameter[rows] if parameter.ndim else parameter
                edge = self._log_likelihood(_inside(a, top), _inside(b, top), event1, event2, theta, derivatives)
                _set_edges(edge, a, b, event1, event2)
                store(result, rows, edge)
        if (impossible := result.value == -np.inf).any():
            flatten(result, impossible)
        return reshape(result, shape)

    def log_cross_ratio(self, a: Number, b: Number, parameter: Number, derivatives: Derivatives = "none") -> Jet:
        """``log(C c / (C_u C_v))``, the local cross-ratio of the two times."""
        shape, parameter, (a, b) = self._rows(parameter, a, b)
        result = zeros(a.size, derivatives)
        with np.errstate(all="ignore"):
            inside = _inside(a, _LARGE), _inside(b, _LARGE)
            fill(result, np.arange(a.size), self._log_cross_ratio, *inside, parameter)
        flatten(result, inside[0] != a, "a")
        flatten(result, inside[1] != b, "b")
        return reshape(result, shape)

    def inverse_conditional(self, a: Number, given: Number, parameter: Number) -> Floats:
        """The ``b`` at which ``-log P(V <= v | U = u)`` is ``given``."""
        shape, parameter, (a, given) = self._rows(parameter, a, given)
        with np.errstate(all="ignore"):
            b = self._inverse_conditional(_inside(a, HUGE), given, np.broadcast_to(parameter, a.shape))
        return np.where(given == 0, 0.0, b).reshape(shape)

    def inverse_distribution(self, a: Number, given: Number, parameter: Number) -> Floats:
        """The ``b`` at which ``-log P(V <= v | U <= u)``, that is ``-log C - a``, is ``given``."""
        shape, parameter, (a, given) = self._rows(parameter, a, given)
        parameter = np.broadcast_to(parameter, a.shape)
        b = given.astype(float)
        inner, last = (a > 0) & (a < np.inf) & (given > 0), a == np.inf
        with np.errstate(all="ignore"):
            b[inner] = self._inverse_distribution(a[inner], given[inner], parameter[inner])
        # As u falls to 0, U <= u and U = u become the same condition.
        b[last] = self.inverse_conditional(np.inf, given[last], parameter[last])
        return b.reshape(shape)

    def simulate(self, n: int, parameter: Number, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """``n`` pairs of hazards ``a`` and ``b``, each a unit exponential."""
        check_count("n", n, 0)
        if np.shape(parameter) not in ((), (1,), (n,)):
            raise ArgumentError(f"The parameter must be one number or {n}; got shape {np.shape(parameter)}.")
        a, given = rng.standard_exponential((2, n))
        return a, self.inverse_conditional(a, given, parameter)

    def tau(self, parameter: Number) -> Floats:
        """Kendall's tau."""
        tau = _each_distinct(lambda x: self._tau(x)[0], self._checked(parameter))
        return np.where(np.equal(parameter, self.independence), 0.0, tau)

    def tau_slope(self, parameter: Number) -> Floats:
        """The derivative of Kendall's tau in the parameter."""
        return _each_distinct(lambda x: self._tau(x)[1], self._checked(parameter))

    def from_tau(self, tau: Number) -> Floats:
        """The parameter that has this Kendall's tau."""
        lowest = 0.0 if self.independence_is_edge else -1.0
        tau = self._within("Kendall's tau", tau, lowest, 1.0)
        return np.where(tau == 0, self.independence, _each_distinct(self._from_tau, tau))

    def spearman(self, parameter: Number) -> Floats:
        """Spearman's rho."""
        rho = _each_distinct(self._spearman, self._checked(parameter))
        return np.where(np.equal(parameter, self.independence), 0.0, rho)

    # What a family writes. NumPy's warnings are off, and results at a hazard of 0 or infinity are not used.

    @abstractmethod
    def _log_likelihood(
        self, a: Floats, b: Floats, event1: Bools, event2: Bools, theta: Floats, derivatives: Derivatives, /
    ) -> Jet: ...

    @abstractmethod
    def _log_cross_ratio(self, a: Jet, b: Jet, theta: Jet, /) -> Jet: ...

    @abstractmethod
    def _inverse_conditional(self, a: Floats, given: Floats, theta: Floats, /) -> Floats: ...

    @abstractmethod
    def _inverse_distribution(self, a: Floats, given: Floats, theta: Floats, /) -> Floats: ...

    @abstractmethod
    def _tau(self, theta: Floats, /) -> tuple[Floats, Floats]:
        """Kendall's tau and its derivative, for a vector of parameters."""

    # What a family may replace with a closed form.

    def _from_tau(self, tau: Floats, /) -> Floats:
        def gap(predictor: Floats, rows: Ints) -> tuple[Floats, Floats]:
            theta, slope, _ = self.link.inverse(predictor)
            value, tau_slope = self._tau(theta)
            return value - tau[rows], tau_slope * slope

        reach = self._link_reach(tau)
        return self.link.inverse(solve_increasing(gap, np.zeros_like(tau), -reach, reach))[0]

    def _link_reach(self, tau: Floats, /) -> Number:
        """A bound on the size of the linear predictor that has this tau."""
        return 80.0

    def _spearman(self, theta: Floats, /) -> Floats:
        return np.array([12 * self._volume(x) - 3 for x in theta])

    def _volume(self, theta: float) -> float:
        """The integral of ``C``, in pieces that end where it bends: at its support and on the diagonal."""
        u = NODES[:, None]
        a = -np.log(u)
        floor = np.exp(-self.inverse_conditional(a, np.inf, theta))
        middle, volume = np.maximum(u, floor), 0.0
        for low, width in ((floor, middle - floor), (middle, 1 - middle)):
            b = -np.log(np.minimum(low + width * NODES, 1.0))
            volume += WEIGHTS @ (width * np.exp(self.log_distribution(a, b, theta).value)) @ WEIGHTS
        return volume

    def _within(self, what: str, values: Number, low: float, high: float) -> Floats:
        values = np.asarray(values, dtype=float)
        closed = self.independence_is_edge
        valid = (values >= low if closed else values > low) & (values < high)
        if not valid.all():
            interval = f"{'[' if closed else '('}{low:g}, {high:g})"
            raise ArgumentError(
                f"{what} of the {self.name} copula must lie in {interval}; got {listing(values[~valid])}."
            )
        return values

    def _checked(self, parameter: Number) -> Floats:
        return self._within("The parameter", parameter, *self.parameter_range)

    def _rows(
        self, parameter: Number, a: Number, b: Number, *events: Bools | bool
    ) -> tuple[tuple[int, ...], Floats, list[Floats]]:
        """The common shape, and the arguments as vectors. A single parameter stays single, for speed."""
        parameter = self._checked(parameter)
        hazards = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
        for hazard in hazards:
            if not hazard.min(initial=0.0) >= 0:
                raise ArgumentError(f"Cumulative hazards must be at least 0; got {listing(hazard[~(hazard >= 0)])}.")
        shapes = [np.shape(x) for x in (*hazards, *events, parameter)]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ArgumentError(f"The arguments' shapes do not match: {shapes}.") from None
        if parameter.ndim:
            parameter = np.broadcast_to(parameter, shape).ravel()
        return shape, parameter, [np.broadcast_to(x, shape).ravel() for x in (*hazards, *events)]


def _inside(hazard: Floats, top: Number) -> Floats:
    return np.where(hazard == np.inf, top, np.maximum(hazard, TINY))


def _set_edges(result: Jet, a: Floats, b: Floats, event1: Bools, event2: Bools) -> None:
    """Put in what holds for every copula: ``C(u, 1) = u`` and ``C(u, 0) = 0``."""
    sides = ("a", a, event1), ("b", b, event2)
    for (name, own, seen), (_, other, other_seen) in (sides, sides[::-1]):
        alone = (other == 0) & ~other_seen
        flatten(result, alone)
        result.value[alone] = np.where(seen[alone], 0.0, -own[alone])
        if name in result.first:
            result.first[name][alone & ~seen] = -1.0
    for name, own, seen in sides:
        result.value[(own == np.inf) & ~seen] = -np.inf
        flatten(result, (own == 0) | (own == np.inf), name)


def _each_distinct(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Apply a function of a vector once to each distinct value, in blocks, as quadrature widens each row."""
    distinct, position = np.unique(values, return_inverse=True)
    with np.errstate(all="ignore"):
        blocks = [function(block) for block in np.array_split(distinct, distinct.size // 1024 + 1)]
    return np.concatenate(blocks)[position].reshape(values.shape)
