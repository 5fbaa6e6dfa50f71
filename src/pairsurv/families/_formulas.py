"""A family given by three formulas, from which its derivatives, likelihood and inverses follow."""

from abc import abstractmethod
from typing import Any

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.families._derivatives import Derivatives, Formula, fill, select, zeros
from pairsurv.families._family import HUGE, TINY, Family
from pairsurv.numerics._jet import Jet
from pairsurv.numerics._roots import solve_increasing


class FormulaFamily(Family):
    """The formulas take and return jets, and need hold only for positive, finite hazards."""

    @abstractmethod
    def _log_distribution(self, a: Jet, b: Jet, /, *theta: Any, **_: Any) -> Jet: ...

    @abstractmethod
    def _log_conditional(self, a: Jet, b: Jet, /, *theta: Any, **_: Any) -> Jet: ...

    @abstractmethod
    def _log_density(self, a: Jet, b: Jet, /, *theta: Any, **_: Any) -> Jet: ...

    def _log_given_second(self, a: Jet, b: Jet, /, *theta: Jet) -> Jet:
        """``log dC/dv``. A family that is not exchangeable replaces it."""
        return self._log_conditional(b, a, *theta)

    def _log_likelihood(
        self, a: Floats, b: Floats, event1: Bools, event2: Bools, derivatives: Derivatives, /, *theta: Floats
    ) -> Jet:
        result = zeros(a.size, derivatives, len(theta))
        forms: list[tuple[Bools, Formula]] = [
            (~event1 & ~event2, self._log_distribution),
            (event1 & ~event2, self._log_conditional),
            (~event1 & event2, self._log_given_second),
            (event1 & event2, self._log_density),
        ]
        for rows, formula in forms:
            fill(result, np.flatnonzero(rows), formula, a, b, theta)
        return result

    def _log_cross_ratio(self, a: Jet, b: Jet, /, *theta: Any, **_: Any) -> Jet:
        conditionals = self._log_conditional(a, b, *theta) + self._log_given_second(a, b, *theta)
        return self._log_distribution(a, b, *theta) + self._log_density(a, b, *theta) - conditionals

    def _inverse_conditional(self, a: Floats, given: Floats, /, *theta: Any, **_: Any) -> Floats:
        """Solve for ``b`` on the log scale, where both tails are nearly straight."""
        solvable = np.flatnonzero((given > 0) & (given < np.inf))
        a = a[solvable]
        target = np.log(given[solvable])
        theta = select(theta, solvable)

        def gap(log_b: Floats, rows: Ints) -> tuple[Floats, Floats]:
            b = np.exp(log_b)
            form = self._log_conditional(Jet(a[rows]), Jet(b, {"log b": b}), *map(Jet, select(theta, rows)))
            return np.log(np.maximum(-form.value, 0.0)) - target[rows], form.d("log b") / form.value

        b = given.copy()
        b[solvable] = np.exp(solve_increasing(gap, target, np.log(TINY), np.log(HUGE)))
        return b
