"""The pairs as the strips see them, in blocks that fit the processor's cache."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.models.crossratio._estimator._likelihood import StripData


@dataclass(frozen=True)
class StripRows:
    """A block of m pairs, the latest strip first. The float arrays may have a leading axis of replicates."""

    index: Ints  # (m,) in the sample
    reaching: Sequence[int]  # how many reach each of the K strips, and then 0
    events: Bools  # (2, m)
    weights: Floats
    hazard: Floats  # (m,): the first margin's cumulative hazard at a pair's first time
    risk: Floats  # (m,): its relative risk in that margin
    stratum: Ints  # (m,)
    edges: Floats  # (K, strata): the baseline hazard at each strip's left edge

    def edge(self, k: int) -> Floats:
        """The first margin's hazard at the left edge of a strip, for those who reach it."""
        size = self.reaching[k]
        edges = self.edges[..., k, :]
        return (edges if edges.shape[-1] == 1 else edges.take(self.stratum[:size], axis=-1)) * self.risk[..., :size]

    def strip(self, k: int, joint: bool = False) -> StripData:
        size, passing = self.reaching[k : k + 2]
        first = self.hazard[..., :size].copy()
        first_event, second_event = self.events[:, :size].astype(float)
        if passing:
            first[..., :passing] = self.edge(k + 1)
            first_event[:passing] = 0.0
        if k:
            first -= self.edge(k)
        return StripData(self.weights[..., :size], first, first_event, second_event, passing, joint)


def by_strip(index: Ints, last_strip: Ints, n_strips: int) -> tuple[Ints, list[int]]:
    """The ``index`` and ``reaching`` of these rows. ``last_strip`` is that of the whole sample."""
    earliness = -last_strip[index]
    order = np.argsort(earliness, kind="stable")
    return index[order], np.searchsorted(earliness[order], -np.arange(n_strips + 1), side="right").tolist()
