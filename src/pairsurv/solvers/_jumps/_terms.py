"""The terms of the joint likelihood, by the jumps that they meet.

The point has the logs of the K jumps, and each margin's coefficients are standardised. Each stratum's jumps follow an
opening, which has no jump, so that a cumulative hazard of 0 has a position too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._segments import Segments
from pairsurv.solvers._jumps._margin import MarginLayout
from pairsurv.solvers._problem import Designs


class Links(NamedTuple):
    """How the pairs meet the jumps at one point, in a form that compiled code takes."""

    before: Ints  # (2, m); this and the next three are as in JumpTerms
    by_second: Ints
    second_rows: Ints
    is_jump: Bools  # (K,)
    jumps: Floats
    per_hazard: Floats  # one over the cumulative hazard, or 0 at an opening


class Workspace(NamedTuple):
    """Where compiled code works. Two numbers go with each row of the jumps, or with each second member."""

    table: Floats  # (K, 2)
    sums: Floats  # (K, 2)
    second: Floats  # (m, 2)


@dataclass(frozen=True)
class HazardSums:
    """The cumulative hazards of 2m members whose covariates change, as signed sums of P parts.

    A part is the baseline at one position, times the relative risk of one row.
    """

    owner: Ints  # (P,): the first members are 0 to m - 1, and the second members follow
    sign: Floats
    position: Ints
    matrix: Floats  # (p, P)
    offset: Floats


@dataclass(frozen=True)
class JumpTerms:
    """m pairs of positive weight, from all signed terms together. They are in the order of their first members, so
    that half of all look-ups in the jumps run through memory in sequence."""

    is_jump: Bools  # (K,)
    strata: Segments  # of the K positions
    n_coefficients: int
    n_clusters: int
    cluster: Ints  # (m,)
    share: Floats  # (m,): of its cluster's weight
    index: Ints  # (m,): each pair's column in the design of the dependence
    weights: Floats  # (m,), with their signs
    before: Ints  # (2, m): the position in force just before an event, or at a censoring
    event: Bools  # (2, m)
    halfway: Bools  # (2, m): censored in the middle of a jump
    by_second: Ints  # the pairs in the order of their second members
    second_rows: Ints  # their second members' ``before``, in that order
    failing: Floats  # (K,): the weight of the events at each jump
    margins: list[MarginLayout]  # each member's
    rows: Ints  # (2, m): each member's, within its margin
    sums: HazardSums | None

    @property
    def n_jumps(self) -> int:
        return len(self.is_jump)

    def own_jump(self, pairs: slice) -> Ints:
        """(2, pairs): the jump at a member's own time, if it has an event or is censored halfway; otherwise 0."""
        return (self.before[:, pairs] + 1) * (self.event[:, pairs] | self.halfway[:, pairs])

    def covariates(self, pairs: slice) -> tuple[Designs, Floats]:
        """Each member's design, and the offsets (2, pairs). A copy in the order of the pairs would be large."""
        designs = []
        offsets = []
        for margin, rows in zip(self.margins, self.rows, strict=True):
            matrix, offset = margin.of_rows(rows[pairs])
            designs.append((margin.coefficients, matrix))
            offsets.append(offset)
        return designs, np.array(offsets)

    def workspace(self) -> Workspace:
        return Workspace(*(np.empty((size, 2)) for size in (self.n_jumps, self.n_jumps, len(self.weights))))

    def baselines(self, point: Floats) -> tuple[Floats, Floats]:
        """The jumps and the cumulative hazards, (K,) each."""
        jumps = np.exp(point[: self.n_jumps]) * self.is_jump
        return jumps, self.strata.cumsum(jumps)
