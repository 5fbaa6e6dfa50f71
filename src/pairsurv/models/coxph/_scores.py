"""A Cox model's score over time, which gives its residuals and its score tests.

The p covariates are the estimable ones, standardised. Arrays of e follow the events in ``SortedRows``' order, and
``emphasis`` (e,) is a function of time by which all covariates are multiplied.
"""

from functools import cached_property

import numpy as np

from pairsurv._types import Floats
from pairsurv.margins._cox import Cox
from pairsurv.margins._sweep import Events
from pairsurv.numerics._linalg import weighted_gram


class Scores:
    """The score of a Cox model at its estimate, or with ``null`` at all coefficients zero."""

    def __init__(self, cox: Cox, weights: Floats, null: bool = False) -> None:
        data = cox.data
        keep = cox.estimable
        self._rows = data.rows
        self._matrix = data.sorted_matrix[keep]
        self._weights = weights[data.rows.order]
        events = Events(data.rows, self._weights, data.ties)
        self._events = events
        self.scale = data.scale[keep]
        self.beta = np.zeros(len(self.scale)) if null else cox.coefficients[keep] * self.scale
        self.rows = data.rows.order[events.rows]  # of the events, in the table's order
        self.weights = self._weights[events.rows]
        self._risk = np.exp(self.beta @ self._matrix + data.sorted_offset)
        weighted = self._weights * self._risk
        total = events.risk_sums(weighted)
        self._mean = np.array([events.risk_sums(row * weighted) / total for row in self._matrix])
        self._jumps = events.weight / total

    @cached_property
    def schoenfeld(self) -> Floats:
        """Each event's covariates (p, e), less the mean of those at risk."""
        return self._matrix.take(self._events.rows, axis=1) - self._events.own_mean(self._mean)

    def score(self, emphasis: Floats | float = 1.0) -> Floats:
        return self.schoenfeld @ (self.weights * emphasis)

    def information(self, emphasis: Floats | float = 1.0) -> Floats:
        expected = self._weights * self._risk * self._events.exposure(self._jumps * emphasis)
        return weighted_gram(self._matrix, expected) - weighted_gram(self._mean, self._events.weight * emphasis)

    def influence(self, emphasis: Floats | float = 1.0) -> Floats:
        """Return the derivative (p, n) of ``score`` in each row's weight, in the table's order."""
        events = self._events
        jumps = self._jumps * emphasis
        exposure = events.exposure(jumps)
        influence = np.empty(self._matrix.shape)
        for row, mean, residual, out in zip(self._matrix, self._mean, self.schoenfeld, influence, strict=True):
            part = self._risk * (events.exposure(jumps * mean) - row * exposure)
            part[events.rows] += residual * emphasis
            out[:] = part.take(self._rows.position)
        return influence
