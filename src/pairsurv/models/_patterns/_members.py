"""The sample as the checks see it: one row for each member."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._margin import Covariates
from pairsurv.margins._risk_scores import log_risks
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.observations._observations import Observations

# A clean sample passes this normal deviate once in a thousand times on each side.
CLEAR = 3.1
# A pattern that so many members do not show is too faint to matter much, and more would slow a large fit.
_MOST_MEMBERS = 3000
_FEWEST_CLUSTERS = 1000
_LARGEST_SCORE = 10.0


def chosen_clusters(n_clusters: int, n_members: int) -> Ints:
    """All clusters of a small sample, and of a large one a selection that is the same in every run."""
    size = max(_MOST_MEMBERS * n_clusters // n_members, _FEWEST_CLUSTERS)
    if size >= n_clusters:
        return np.arange(n_clusters)
    return np.sort(np.random.default_rng(0).choice(n_clusters, size, replace=False, shuffle=False))


def shuffled(keys: Floats) -> Ints:
    """An order of the rows that is unrelated to their keys, and to their order in the table."""
    return np.argsort(keys)[np.random.default_rng(0).permutation(len(keys))]


@dataclass(frozen=True)
class Members:
    """Each array has one value for each of N members."""

    seen: Observations
    covariates: Covariates
    cluster: Ints
    position: Ints  # within the cluster, from 0, in the table's order
    group: Ints  # members of different groups are independent
    weights: Floats

    def take(self, rows: Ints) -> "Members":
        return Members(
            self.seen.take(rows),
            self.covariates.take(rows),
            self.cluster[rows],
            self.position[rows],
            self.group[rows],
            self.weights[rows],
        )

    @cached_property
    def size(self) -> Ints:
        """The size of each member's cluster."""
        return np.bincount(self.cluster)[self.cluster]

    @property
    def has_covariates(self) -> bool:
        return bool(self.covariates.matrix.any() or self.covariates.offset.any())

    def unadjusted(self) -> "Members":
        """Return these members with their strata, and without their covariates."""
        covariates = Covariates(self.covariates.matrix[:0], np.zeros(len(self.cluster)), self.covariates.stratum)
        return replace(self, covariates=covariates)

    def risk_sets(self, event: Bools) -> RiskSets:
        """Build the risk sets of this event. An event in an interval is put at the interval's end."""
        seen = self.seen
        time = seen.time if seen.upper is None else np.where(seen.event, seen.upper, seen.time)
        stratum = self.covariates.stratum
        return RiskSets.build(time, event, stratum, int(stratum.max()) + 1, seen.entry)

    def scores(self, event: Bools) -> Floats:
        """The log of each member's relative hazard of this event, by a Cox model."""
        covariates = self.covariates
        scores = covariates.offset
        if len(covariates.matrix) and event.any():
            scores = scores + log_risks(self.risk_sets(event), covariates.matrix, covariates.stratum, self.weights)
        return np.clip(scores - np.median(scores), -_LARGEST_SCORE, _LARGEST_SCORE)

    def deviate(self, terms: Floats) -> float:
        """The sum of the members' terms over its standard error, if each group's sum has the mean 0."""
        sums = np.bincount(self.group, terms)
        spread = np.sqrt(sums @ sums)
        return float(sums.sum() / spread) if spread > 0 else 0.0
