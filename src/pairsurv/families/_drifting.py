"""A family whose first parameter drifts with time, to first order in the drift. It serves score tests.

``C(u, v; theta + e k(u, v))`` has uniform margins whatever ``k`` is, since ``C(u, 1; theta)`` is ``u`` for every theta.

Let U be the derivative of the log likelihood in e at 0, with all else at its estimate. Let psi_i be the
derivative of U in the weight of pair i, which includes that pair's effect on the margins and on theta, and psi_bar the
mean of those. The statistic is

    U' V^(-1) U,  where V = sum_i (psi_i - psi_bar)(psi_i - psi_bar)',

and it is referred to a chi-square distribution with one degree of freedom for each drift. With clusters, the psi_i are
first summed within each, and with few clusters the reference is an F distribution. No random numbers are drawn, so
``seed`` has no effect.

A two-stage fit puts each event at the midpoint of its margin's jump, and with tied times that alone would look like a
lack of fit. So the test repeats the second stage with the copula's mass over each whole jump. It skips this if the mean
jump, times the root of the number of pairs, is below 0.1.

More shapes k would catch more kinds of misfit, but at a few hundred pairs they make V so noisy that the test does not
keep its size.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.families._derivatives import NAMES, Derivatives, blocks, select, zeros
from pairsurv.families._family import Family
from pairsurv.families._links import IDENTITY, Parameter
from pairsurv.numerics._jet import Jet, exp

_DRIFT = Parameter(IDENTITY, independence=0.0, range=(-np.inf, np.inf), bounds=(-1.0, 1.0), name="drift")


class Drifting(Family):
    """``C + sum(e_j k_j dC/dtheta)``, with the drifts ``e_j`` as further parameters, which must be 0.

    Each of the ``signs`` gives one shape, ``k = u v (u + sign v)``.
    """

    def __init__(self, base: Family, signs: Sequence[float]) -> None:
        self._base = base
        self._signs = signs
        self._size = len(base.parameters)
        self.name = f"drifting {base.name}"
        self.parameters = (*base.parameters, *[_DRIFT] * len(signs))
        self.is_exchangeable = base.is_exchangeable
        self.tau_range = base.tau_range

    def tau(self, parameter: Any) -> Floats:
        return self._base.tau(parameter[: self._size])

    def _log_likelihood(
        self, a: Floats, b: Floats, event1: Bools, event2: Bools, derivatives: Derivatives, /, *theta: Floats
    ) -> Jet:
        result = zeros(a.size, derivatives, len(theta))
        drifts = NAMES[2 + self._size : 2 + len(theta)]
        for rows in blocks(a.size):
            base_likelihood, scores = self._block(
                a[rows], b[rows], event1[rows], event2[rows], derivatives, select(theta[: self._size], rows)
            )
            by_name = dict(zip(drifts, scores, strict=True))
            result.value[rows] = base_likelihood.value
            for name, out in result.first.items():
                out[rows] = by_name[name].value if name in drifts else base_likelihood.d(name)
            for (one, other), out in result.second.items():
                if one in drifts:  # the copula is linear in the drifts
                    out[rows] = -by_name[one].value * by_name[other].value
                else:
                    out[rows] = by_name[other].d(one) if other in drifts else base_likelihood.d(one, other)
        return result

    def _block(
        self, a: Floats, b: Floats, event1: Bools, event2: Bools, derivatives: Derivatives, theta: tuple[Floats, ...]
    ) -> tuple[Jet, list[Jet]]:
        """The base's log likelihood, and each drift's score with its first derivatives."""
        names = NAMES[: 2 + self._size]
        base = self._base
        likelihood = base._log_likelihood(a, b, event1, event2, "all" if derivatives == "all" else "score", *theta)

        def slope(form: Jet) -> Jet:
            return Jet(form.d("parameter"), {name: form.d(name, "parameter") for name in names})

        def moved_to_k(first: bool, second: bool) -> Jet:
            """By the product rule: the term in which the derivatives in these arguments fall on ``k``."""
            rows = np.flatnonzero((event1 | (not first)) & (event2 | (not second)))
            seen = event1[rows] & (not first), event2[rows] & (not second)
            form = base._log_likelihood(a[rows], b[rows], *seen, "score", *select(theta, rows))
            ratio = Jet(
                form.value - likelihood.value[rows], {name: form.d(name) - likelihood.d(name)[rows] for name in names}
            )
            term = exp(ratio) * slope(form)
            whole = zeros(a.size, "first", self._size)
            live = form.value > -np.inf
            for out, values in zip((whole.value, *map(whole.d, names)), (term.value, *map(term.d, names)), strict=True):
                out[rows[live]] = values[live]
            return whole

        u = exp(-Jet.variable("a", a, ()))
        v = exp(-Jet.variable("b", b, ()))
        in_u = v * moved_to_k(True, False)
        in_v = u * moved_to_k(False, True)
        in_both = moved_to_k(True, True)
        shared = u * v * slope(likelihood) + in_u + in_v + 2 * in_both
        first = u * (shared + in_u)  # for k = u^2 v
        second = v * (shared + in_v)  # for k = u v^2
        return likelihood, [first + second * sign for sign in self._signs]

    def _log_cross_ratio(self, a: Jet, b: Jet, /, *theta: Any, **_: Any) -> Jet:
        return self._base._log_cross_ratio(a, b, *theta[: self._size])

    def _inverse_conditional(self, a: Floats, given: Floats, /, *theta: Any, **_: Any) -> Floats:
        return self._base._inverse_conditional(a, given, *theta[: self._size])

    def _tau(self, /, *theta: Any, **_: Any) -> tuple[Floats, Floats]:
        return self._base._tau(*theta[: self._size])
