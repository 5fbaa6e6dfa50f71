"""The second-stage likelihood of the piecewise cross-ratio, and its derivatives.

Everything is in cumulative hazards. In a strip, ``first`` is what a pair gathers on T1 between the strip's left
edge and its own time or the right edge; ``second`` is ``-log P(T2 > its time | T1 reaches the strip)``. The
pairs are ordered so that those who reach a strip are a prefix of those who reach the one before.

With a for ``first``, b for ``second`` and alpha = theta - 1, the joint survival of the pairs that reach a strip is
exp(-G), where

    G(a, b) = log(exp(alpha a) + exp(alpha b) - 1) / alpha.

At independence this is a + b, and near it a series avoids dividing by a small number. With d1 for a first event in this
strip and d2 for a second event, a pair's log likelihood is

    l = d1 d2 log(theta) + theta (d1 a + d2 b) - (1 + alpha (d1 + d2)) G(a, b).

A pair that outlasts a strip enters the next one with b_next = G(a, b) - a. In the joint method its log likelihood is l
for its last strip, plus d2 theta (b - G) for every strip that it outlasted. Apart from a constant, that term is the log
of the derivative of exp(-b_next) with respect to exp(-b).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.families._clayton import JointHazard
from pairsurv.numerics._threads import unlocked_property


@dataclass(frozen=True)
class StripData:
    """The m pairs that reach a strip, as arrays (m,). The first ``n_passing`` of them pass it."""

    weights: Floats
    first: Floats
    first_event: Floats  # in this strip
    second_event: Floats
    n_passing: int
    joint: bool

    @unlocked_property
    def n_events(self) -> Floats:
        return self.first_event + self.second_event

    @unlocked_property
    def both(self) -> Floats:
        return self.first_event * self.second_event

    @unlocked_property
    def power(self) -> Floats:
        """The power of the copula in a pair's term at independence.

        It is 1, but in the joint likelihood a pair that passes adds only the Jacobian of its second time.
        """
        power = np.ones(len(self.first_event))
        if self.joint:
            power[: self.n_passing] = self.second_event[: self.n_passing]
        return power


@np.errstate(invalid="ignore")
def profile(data: StripData, second: Floats, theta: Floats) -> Floats:
    """Return the sum of a strip's terms and its two derivatives (3, ...) in the log of ``theta`` (..., 1).

    It is not finite if a pair is outside the support. A search reads nothing else, so each array is summed at once.
    """
    copula = JointHazard(data.first, second, theta - 1)
    weights = data.weights
    of_power = weights * data.power if data.joint else weights
    of_events = weights * data.n_events
    theta = theta[..., 0]
    derivatives = (copula.value, copula.d_alpha, copula.d_alpha_alpha)
    plain = [np.vecdot(of_power, x) for x in derivatives]
    counted = [np.vecdot(of_events, x) for x in derivatives]
    value = plain[0] + (theta - 1) * counted[0]
    slope = plain[1] + (theta - 1) * counted[1]
    curvature = plain[2] + (theta - 1) * counted[2]
    doubles = weights @ data.both
    linear = np.vecdot(weights, data.first_event * data.first + data.second_event * second)
    first_derivative = theta * (linear - counted[0] - slope)
    second_derivative = first_derivative - theta**2 * (curvature + 2 * counted[1])
    return np.array([doubles * np.log(theta) + theta * linear - value, doubles + first_derivative, second_derivative])


def carried(data: StripData, second: Floats, theta: Floats) -> tuple[Floats, Bools]:
    """Return ``second`` for the next strip, and whether all pairs are inside the support, as they are from 1 up."""
    some = slice(data.n_passing if theta.min() >= 1 else None)
    first = data.first[..., some]
    value = JointHazard(first, second[..., some], theta - 1).value
    return _onward(value, first, data.n_passing), np.asarray(np.isfinite(value).all(axis=-1))


def _onward(joint: Floats, first: Floats, n_passing: int) -> Floats:
    return np.maximum(joint[..., :n_passing] - first[..., :n_passing], 0.0)


class Strip:
    """Each pair's term in one strip, at one cross-ratio.

    ``d_theta`` and the like are derivatives of the term plus ``onward`` times the hazard that the pair carries
    on. In the joint likelihood ``onward`` is the slope of all later terms in that hazard; otherwise it is 0.
    """

    def __init__(self, data: StripData, second: Floats, theta: float) -> None:
        self.data = data
        self.second = second
        self.theta = theta
        self.copula = JointHazard(data.first, second, theta - 1)
        self.feasible = bool(np.isfinite(self.copula.value).all())
        self._linear = data.first_event * data.first + data.second_event * second
        self._strip_factor = self._factor = -data.power - (theta - 1) * data.n_events

    def set_onward(self, onward: Floats) -> None:
        self._factor = self._strip_factor.copy()
        self._factor[: len(onward)] += onward

    def carried(self) -> Floats:
        """``second`` in the next strip."""
        return _onward(self.copula.value, self.data.first, self.data.n_passing)

    def log_likelihood(self) -> float:
        terms = self.data.both * np.log(self.theta) + self.theta * self._linear + self._strip_factor * self.copula.value
        return float(self.data.weights @ terms)

    def d_theta(self) -> Floats:
        data = self.data
        copula = self.copula
        return data.both / self.theta + self._linear - data.n_events * copula.value + self._factor * copula.d_alpha

    def d_theta_theta(self) -> Floats:
        data = self.data
        copula = self.copula
        return self._factor * copula.d_alpha_alpha - 2 * data.n_events * copula.d_alpha - data.both / self.theta**2

    def d_theta_first(self) -> Floats:
        return self.data.first_event - self.data.n_events * self.copula.d_a + self._factor * self.copula.d_a_alpha

    def d_theta_second(self) -> Floats:
        return self.data.second_event - self.data.n_events * self.copula.d_b + self._factor * self.copula.d_b_alpha

    def d_second(self) -> Floats:
        return self.theta * self.data.second_event + self._factor * self.copula.d_b

    def d_second_first(self) -> Floats:
        return self._factor * self.copula.d_a_b

    def d_second_second(self) -> Floats:
        return self._factor * self.copula.d_b_b


@dataclass(frozen=True)
class Linearised:
    """The derivatives of one of the K estimating equations. Lists have an array for each strip that it depends on,
    over the pairs that reach both that strip and the equation's own."""

    in_theta: Floats  # (K,)
    in_first: list[Floats]
    in_second: list[Floats]  # including what follows from it in later strips


class Equations:
    """The K estimating equations of a method, at the cross-ratios of ``strips``."""

    def __init__(self, strips: Sequence[Strip], method: str) -> None:
        self.strips = strips
        self._carries = method != "direct"
        # In the joint method: the derivative of each strip's `second` in the earlier cross-ratios, (k, m).
        self._tangents: list[Floats] = []
        if method == "joint":
            for strip, following in zip(strips[-2::-1], strips[:0:-1], strict=True):
                strip.set_onward(following.d_second())
            tangent = np.empty((0, len(strips[0].second)))
            for strip in strips:
                self._tangents.append(tangent)
                tangent = np.vstack([tangent * strip.copula.d_b, strip.copula.d_alpha])[:, : strip.data.n_passing]

    def linearise(self, equation: int) -> Linearised:
        """One sweep from its last strip to the first, passing back the slope in the carried hazard."""
        in_theta = np.zeros(len(self.strips))
        size = len(self.strips[equation].second)
        in_first: list[Floats] = []
        in_second: list[Floats] = []
        for k in range(len(self.strips) - 1 if self._tangents else equation, -1, -1):
            strip = self.strips[k]
            weights = strip.data.weights
            copula = strip.copula
            if k > equation:
                tangent = weights * self._tangents[k][equation]
                in_theta[k] = tangent @ strip.d_theta_second()
                first = tangent * strip.d_second_first()
                second = tangent * strip.d_second_second()
            elif k == equation:
                in_theta[k] = weights @ strip.d_theta_theta()
                first = weights * strip.d_theta_first()
                second = weights * strip.d_theta_second()
            else:
                first = np.zeros(size)
                second = np.zeros(size)
            if self._carries and in_second:
                later = in_second[-1]
                passing = slice(len(later))
                in_theta[k] += later @ copula.d_alpha[passing]
                first[passing] += later * (copula.d_a[passing] - 1)
                second[passing] += later * copula.d_b[passing]
            in_first.append(first)
            in_second.append(second)
        return Linearised(in_theta, in_first[::-1], in_second[::-1])
