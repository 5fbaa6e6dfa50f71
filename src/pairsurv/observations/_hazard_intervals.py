"""Observations on the scale of their cumulative hazards, where a copula sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats


@dataclass(frozen=True)
class HazardIntervals:
    """Each member's side of the rectangle whose mass is the likelihood. All arrays have one shape.

    Without an event, a side runs from ``start`` to infinity. With one it runs over ``width``, or is the point ``start``
    if it is ``exact``. A side that is censored ``halfway`` holds half of its width and all beyond.
    """

    start: Floats
    event: Bools
    width: Floats | None = None  # None if every event is exact
    exact: Bools | None = None
    halfway: Bools | None = None

    @classmethod
    def join(
        cls, parts: Sequence["HazardIntervals"], combine: Callable[[list[np.ndarray]], np.ndarray]
    ) -> "HazardIntervals":
        """One array from each of the parts' arrays."""
        start = combine([x.start for x in parts])
        event = combine([x.event for x in parts])
        if all(x.width is None for x in parts):
            return cls(start, event)
        width = combine([np.zeros(x.start.shape) if x.width is None else x.width for x in parts])
        exact = [x.event & (x.width is None) if x.exact is None else x.exact for x in parts]
        return cls(start, event, width, combine(exact))

    @property
    def middle(self) -> Floats:
        """One hazard that stands for each side: the start, or for an event the midpoint of its survival."""
        return self.start if self.width is None else self.start - np.log1p(np.expm1(-self.width * self.event) / 2)
