"""What all the step surfaces offer."""

from abc import ABC, abstractmethod

import numpy as np

from pairsurv._types import Floats, Ints

# Sums of differences leave noise of this size where the exact value is 0, and a ratio would magnify it.
NOISE = 1e-13


class Steps(ABC):
    """A surface of n pairs before its weights are known. ``weights`` (n,) may hold zeros, but not only zeros.

    ``axes`` are the times at which it can step, from minus infinity. A point is a pair of positions on them.
    """

    axes: tuple[Floats, Floats]

    @property
    def cells(self) -> int:
        return len(self.axes[0]) * len(self.axes[1])

    def locate(self, t1: Floats, t2: Floats) -> tuple[Ints, Ints]:
        us = np.searchsorted(self.axes[0], t1, side="right") - 1
        vs = np.searchsorted(self.axes[1], t2, side="right") - 1
        return us, vs

    @abstractmethod
    def values(self, weights: Floats, us: Ints, vs: Ints) -> Floats:
        """The surface at m points."""

    @abstractmethod
    def early_value(self, weights: Floats, us: Ints, vs: Ints) -> Floats:
        """``values`` at one point that is a few steps from the origin, in a single pass over the pairs."""

    @abstractmethod
    def influence(self, weights: Floats, us: Ints, vs: Ints) -> Floats:
        """Return the derivative (m, n) of ``values`` in each weight."""

    @abstractmethod
    def grid(self, weights: Floats, threads: int = 1) -> Floats:
        """The surface at every point, on at most so many threads."""

    @abstractmethod
    def negative_mass(self, weights: Floats) -> float:
        """The total of the cells' masses that are negative, as a positive number."""
