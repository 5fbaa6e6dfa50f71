"""What m cells take from the log likelihood, and a sample of cells that takes nearly the same as all of them."""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats

# Beyond this log cross-ratio the likelihood is linear to rounding, and is continued so.
LINEAR = 200.0


@dataclass(frozen=True)
class GridCells:
    design: Floats  # (p, m), in the working basis
    at_risk: Floats
    terms: list[tuple[Floats, Floats]]  # for each logarithm: the count with the cross-ratio in it, and its factor

    def moments(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The loss, and its first two derivatives in each cell's log cross-ratio."""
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
        expected, variance = parts[0] if len(parts) == 1 else map(np.add, *parts)
        if bounded is not linear:
            loss += float(expected @ (linear - bounded))
        return loss, expected, variance

    def end_to_end(self) -> list[Floats]:
        """For each term, the running sum of the expected double events under independence."""
        return [np.cumsum(factor * exposed / self.at_risk) for exposed, factor in self.terms]


class Sampler:
    """Lays the terms end to end, each as long as its expected double events, and takes one at every ``spacing``.

    Nothing is random. Strong negative dependence would give more than ``most``; then there is no sample.
    """

    def __init__(self, spacing: float, most: int) -> None:
        self._spacing = spacing
        self._room = most
        self._next = spacing / 2
        self._drawn: list[Floats] = []

    def draw(self, cells: GridCells, end_to_end: list[Floats]) -> None:
        for (exposed, _), ends in zip(cells.terms, end_to_end, strict=True):
            count = max(0, int(np.ceil((ends[-1] - self._next) / self._spacing)))
            self._room -= count
            if self._room >= 0:
                chosen = np.searchsorted(ends[:-1], self._next + self._spacing * np.arange(count), side="right")
                self._drawn.append(np.vstack([cells.design[:, chosen], cells.at_risk[chosen], exposed[chosen]]))
            self._next += count * self._spacing - ends[-1]

    def sample(self) -> GridCells | None:
        if self._room < 0 or not any(drawn.size for drawn in self._drawn):
            return None
        drawn = np.hstack(self._drawn)
        at_risk, exposed = drawn[-2:]
        return GridCells(np.ascontiguousarray(drawn[:-2]), at_risk, [(exposed, self._spacing * at_risk / exposed)])
