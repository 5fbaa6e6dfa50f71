"""The likelihood as a second stage sees it: a function of the copula's r parameters, at given margins."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.families._derivatives import NAMES, Derivatives
from pairsurv.families._family import Family
from pairsurv.likelihood._cells import log_mass
from pairsurv.observations._clusters import Pairs
from pairsurv.observations._hazard_intervals import HazardIntervals


@dataclass(frozen=True)
class Contributions:
    """m terms, with a density in the survival along each exact side. Lists run over the parameters."""

    value: Floats
    score: list[Floats]
    curvature: list[list[Floats]]
    mixed: list[Floats]  # each (1 or 2, entries): the score's derivative in the members' starts, and in any widths


class GivenMargins(ABC):
    """A likelihood of m terms in the copula's parameters alone. Its *entries* are the members of each term in turn."""

    cluster: Ints  # (m,): whose each term is
    share: Floats  # (m,): of that cluster's weight
    rows: Ints  # (entries,)

    @abstractmethod
    def terms(self, theta: tuple[Floats, ...], derivatives: Derivatives) -> Contributions:
        """``derivatives`` is "none", "parameter", or "score" for ``mixed`` too."""

    @abstractmethod
    def for_entries(self, values: Floats) -> Floats:
        """From (k, m) to (k, entries)."""


class PairsGivenMargins(GivenMargins):
    """The second stage's likelihood with a term for each pair."""

    def __init__(self, family: Family, pairs: Pairs, hazard_intervals: HazardIntervals) -> None:
        """``hazard_intervals`` are those of all rows, and every pair has both members."""
        self.cluster = pairs.cluster
        self.share = pairs.share
        self.rows = pairs.rows.ravel()
        self._family = family
        self.hazard_intervals = HazardIntervals.join([hazard_intervals], lambda x: x[0].take(pairs.rows))

    def terms(self, theta: tuple[Floats, ...], derivatives: Derivatives) -> Contributions:
        hazard_intervals = self.hazard_intervals
        names = () if derivatives == "none" else NAMES[2 : 2 + len(theta)]
        if hazard_intervals.width is None:  # a rectangle of one node, where fewer derivatives will do
            a, b = hazard_intervals.start
            first, second = hazard_intervals.event
            jet = self._family.log_likelihood(a, b, first, second, theta, derivatives)
            mixed = [np.append(jet.d("a", x), jet.d("b", x))[None] for x in names if derivatives == "score"]
            return Contributions(
                jet.value, [jet.d(x) for x in names], [[jet.d(x, y) for y in names] for x in names], mixed
            )
        cells = log_mass(self._family, hazard_intervals, theta)
        sizes = np.array([hazard_intervals.start.ravel(), hazard_intervals.width.ravel()])
        in_logs = [np.hstack([row[:2], row[2:4]]) for row in cells.hessian[4:] if derivatives == "score"]
        mixed = [np.divide(x, sizes, out=np.zeros(x.shape), where=sizes > 0) for x in in_logs]
        return Contributions(cells.value, list(cells.gradient[4:]), list(map(list, cells.hessian[4:, 4:])), mixed)

    def for_entries(self, values: Floats) -> Floats:
        return np.tile(values, 2)
