"""What is known of one event time in each of n rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pairsurv._errors import check_numbers
from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._durations import in_unit
from pairsurv.numerics._ties import merge_near_ties


@dataclass(frozen=True)
class Observations:
    """Without an ``event``, a row's time is later than ``time``. With one it is ``time``, or lies in (time, upper].

    A row is seen only because it has outlasted its ``entry``.
    """

    name: str
    time: Floats
    event: Bools
    entry: Floats | None = None
    upper: Floats | None = None  # infinite without an event; None if every event is exact
    cause: Ints | None = None  # of competing risks: 0 without an event, and otherwise 1 more than an index of causes
    causes: tuple[str, ...] = ()
    unit: str | None = None  # such as "days", if the times were given as durations

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}

    def with_arrays(self, arrays: dict[str, Any]) -> "Observations":
        return replace(self, **arrays)

    def take(self, rows: Ints | slice) -> "Observations":
        return self.with_arrays({name: x[rows] for name, x in self.arrays.items()})

    @property
    def exact(self) -> Bools:
        return self.event if self.upper is None else self.upper == self.time

    @property
    def has_intervals(self) -> bool:
        """Whether any event is known only to lie in an interval."""
        return self.upper is not None and bool((self.event & ~self.exact).any())

    def in_unit(self, name: str, values: Any) -> Any:
        """The argument ``name``, with any durations as numbers in the unit of these times."""
        return in_unit(name, values, self.unit)

    def check_times(self, name: str, values: object) -> Floats:
        """The argument ``name`` as numbers in the unit of these times, at least one-dimensional."""
        return check_numbers(name, self.in_unit(name, values))

    def with_ties_merged(self) -> "Observations":
        """Times that differ by rounding error become equal, across all ends and entries."""
        ends = {name: x for name, x in self.arrays.items() if name in ("time", "entry", "upper")}
        if len(ends) == 1:
            return replace(self, time=merge_near_ties(self.time))
        values = np.concatenate(list(ends.values()))
        values[values < np.inf] = merge_near_ties(values[values < np.inf])
        return self.with_arrays(dict(zip(ends, np.split(values, len(ends)), strict=True)))

    def followed_by(self, other: "Observations") -> "Observations":
        """The rows of both. If only one has entries, the other's are 0."""
        arrays = [x.arrays for x in (self, other)]
        nothing = np.zeros(len(self.time))
        names = arrays[0] | arrays[1]
        return self.with_arrays({name: np.concatenate([x.get(name, nothing) for x in arrays]) for name in names})
