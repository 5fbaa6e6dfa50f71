"""The terms that cells subtract from the log likelihood, and a sample of cells that approximates their sum.

A cell is an event time of the first member together with an event time of the second.
"""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats

# Beyond this log cross-ratio the likelihood is linear to rounding, and is continued so.
LINEAR = 200.0


@dataclass(frozen=True)
class GridCells:
    """The design and the counts of m cells. The arrays other than ``design`` are (m,)."""

    design: Floats  # (p, m), in the working basis
    at_risk: Floats
    terms: list[tuple[Floats, Floats]]  # for each logarithm: the count with the cross-ratio in it, and its factor

    def moments(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Return minus the cells' log likelihood, and its two derivatives (m,) in each cell's log cross-ratio."""
        linear = point @ self.design
        loss = 0.0
        parts = []
        bounded = linear if -LINEAR < linear.min() <= linear.max() < LINEAR else linear.clip(-LINEAR, LINEAR)
        ratio = np.exp(bounded)
        for exposed, factor in self.terms:
            # In place, because this loop is much of the time of a fit.
            variance = self.at_risk - exposed
            expected = exposed * ratio
            denominator = variance + expected
            expected /= denominator
            expected *= factor
            variance /= denominator
            variance *= expected
            denominator /= self.at_risk
            loss += float(factor @ np.log(denominator, out=denominator))
            parts.append((expected, variance))
        expected, variance = parts[0]
        for more_expected, more_variance in parts[1:]:
            expected = expected + more_expected
            variance = variance + more_variance
        if bounded is not linear:
            loss += float(expected @ (linear - bounded))
        return loss, expected, variance

    def end_to_end(self) -> list[Floats]:
        """For each term, the running sum of the expected double events under independence."""
        return [np.cumsum(factor * exposed / self.at_risk) for exposed, factor in self.terms]


class Sampler:
    """Draws a systematic sample of the cells' terms, with chances in proportion to their expected double events.

    The terms are laid end to end, and one is taken at every ``spacing``, so nothing is random. Strong negative
    dependence would give more than ``most``. Then there is no sample.
    """

    def __init__(self, spacing: float, most: int) -> None:
        self._spacing = spacing
        self._remaining = most
        self._next = spacing / 2
        self._drawn: list[Floats] = []

    def draw(self, cells: GridCells, end_to_end: list[Floats]) -> None:
        for (exposed, _), ends in zip(cells.terms, end_to_end, strict=True):
            count = max(0, int(np.ceil((ends[-1] - self._next) / self._spacing)))
            self._remaining -= count
            if self._remaining >= 0:
                chosen = np.searchsorted(ends[:-1], self._next + self._spacing * np.arange(count), side="right")
                self._drawn.append(np.vstack([cells.design[:, chosen], cells.at_risk[chosen], exposed[chosen]]))
            self._next += count * self._spacing - ends[-1]

    def sample(self) -> GridCells | None:
        if self._remaining < 0 or not any(drawn.size for drawn in self._drawn):
            return None
        drawn = np.hstack(self._drawn)
        at_risk, exposed = drawn[-2:]
        return GridCells(np.ascontiguousarray(drawn[:-2]), at_risk, [(exposed, self._spacing * at_risk / exposed)])
