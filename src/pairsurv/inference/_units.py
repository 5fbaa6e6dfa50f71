"""What is independent in a sample. That decides both the variance and how the bootstrap draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairsurv._errors import ArgumentError, DataError
from pairsurv._types import Floats, Ints
from pairsurv.formula._frame import Frame
from pairsurv.numerics._segments import totals


@dataclass(frozen=True)
class Units:
    """Clusters if there are any. Otherwise, as in ``survival``, whole-number weights count repeated rows and
    any other weights are sampling weights."""

    weights: Floats
    cluster: Ints | None = None
    rows_are_units: bool = False  # even if the weights are whole numbers
    clusters_repeat: bool = False  # see Frame

    def __post_init__(self) -> None:
        if self.cluster is not None and not self.cluster.any():
            raise DataError("cluster() has only one value, and a variance needs at least two clusters.")

    @classmethod
    def of(cls, frame: Frame, rows_are_units: bool = False) -> "Units":
        return cls(frame.weights, frame.cluster, rows_are_units, frame.clusters_repeat)

    @cached_property
    def are_counts(self) -> bool:
        if self.cluster is not None or self.rows_are_units:
            return self.clusters_repeat
        return bool((self.weights == np.floor(self.weights)).all())

    @property
    def multipliers(self) -> Floats:
        """What a row's influence is multiplied by before it is summed within its cluster and squared."""
        return np.sqrt(self.weights) if self.are_counts else self.weights

    @property
    def n_clusters(self) -> int:
        return len(self.weights) if self.cluster is None else int(self.cluster.max()) + 1

    def wants_robust(self, robust: bool | None) -> bool:
        """The ``robust`` argument of ``survfit`` and ``coxph``, with R's default filled in."""
        if robust is not None and not robust and self.cluster is not None:
            raise ArgumentError("robust=False would ignore cluster(). Drop one of them.")
        return (self.cluster is not None or not self.are_counts) if robust is None else bool(robust)

    def contributions(self, influence: Floats) -> Floats:
        """From the influence (k, n), one column a unit, whose squares add up to the variance."""
        weighted = influence * self.multipliers
        return weighted if self.cluster is None else totals(self.cluster, weighted, self.n_clusters)

    def covariance(self, influence: Floats) -> Floats:
        contributions = self.contributions(influence)
        return contributions @ contributions.T

    def variances(self, influence: Floats) -> Floats:
        return np.square(self.contributions(influence)).sum(axis=1)

    def resample(self, rng: np.random.Generator) -> Floats:
        """The weights of one bootstrap sample."""
        if self.are_counts and self.weights.max() > 1:
            total = self.weights.sum()
            return rng.multinomial(int(total), self.weights / total).astype(float)
        size = self.n_clusters
        drawn = np.bincount(rng.integers(size, size=size), minlength=size)
        return self.weights * (drawn if self.cluster is None else drawn[self.cluster])
