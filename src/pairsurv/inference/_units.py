"""What is independent in a sample. That decides both the variance and how the bootstrap draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pairsurv._errors import ArgumentError, DataError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.frames._subjects import differs_within, shares_of_subjects
from pairsurv.numerics._linalg import row_space
from pairsurv.numerics._segments import totals
from pairsurv.sampling._estimator import Selection
from pairsurv.sampling._frame import SampledFrame

# Up to this many clusters the plain sandwich's intervals can cover under 92%.
FEW_CLUSTERS = 29


@dataclass(frozen=True)
class Units:
    """The independent units of a sample of n rows.

    They are the clusters, if there are any. Otherwise, as in ``survival``, whole-number weights count repeated rows
    and any other weights are sampling weights. A subject with several rows stands for one row in all of this.

    ``weights`` are those that the estimator sees, and an ``influence`` (k, n) below is the derivative in them.
    Under a ``selection`` they are themselves estimated, from the user's ``case_weights``.
    """

    weights: Floats
    cluster: Ints | None = None
    rows_are_units: bool = False  # even if the weights are whole numbers
    clusters_repeat: bool = False  # see Frame
    selection: Selection | None = None
    corrected: bool = False  # for the few units that hold the variance; intervals then use Student's t
    subject: Ints | None = None  # see Frame

    def __post_init__(self) -> None:
        if self.cluster is not None and not self.cluster.any():
            raise DataError("cluster() has only one value, and a variance needs at least two clusters.")

    @classmethod
    def of(cls, frame: Frame, rows_are_units: bool = False) -> "Units":
        if isinstance(frame, SampledFrame) and not frame.selection.is_trivial:
            return cls(frame.weights, frame.cluster, frame.weight_type == "sampling", selection=frame.selection)
        rows_are_units = {"counts": False, "sampling": True}.get(frame.weight_type, rows_are_units)
        return cls(frame.weights, frame.cluster, rows_are_units, frame.clusters_repeat, subject=frame.subject)

    @property
    def of_row(self) -> Ints | None:
        """Each row's unit: its cluster, or else its subject. None if each row is a unit."""
        return self.subject if self.cluster is None else self.cluster

    @property
    def case_weights(self) -> Floats:
        return self.weights if self.selection is None else self.selection.case_weights

    def reweight(self, case_weights: Floats) -> Floats:
        """The estimator's weights, had the user given these."""
        return case_weights if self.selection is None else self.selection.reweight(case_weights)

    @cached_property
    def are_counts(self) -> bool:
        if self.cluster is not None or self.rows_are_units:
            return self.clusters_repeat
        if self.subject is not None and differs_within(self.subject, self.case_weights).any():
            return False
        return bool((self.case_weights == np.floor(self.case_weights)).all())

    @property
    def n_clusters(self) -> int:
        return len(self.weights) if self.of_row is None else int(self.of_row.max()) + 1

    @property
    def total_weight(self) -> float:
        """The sum of the user's weights, in which each subject counts once."""
        return float(np.sum(self.case_weights * shares_of_subjects(self.subject)))

    @property
    def _unit_weights(self) -> Floats:
        """The user's weight of each subject, or of each row."""
        if self.subject is None:
            return self.case_weights
        weights = np.empty(self.subject.max() + 1)
        weights[self.subject] = self.case_weights
        return weights

    def clusters_by_group(self, group: Ints | None = None) -> tuple[Floats, Floats]:
        """Return for each group its number of clusters, and the number of equal clusters that would be as precise."""
        assert self.cluster is not None
        cell = self.cluster
        owner = np.zeros(self.n_clusters, dtype=np.intp)
        if group is not None and group.any():
            cells, cell = np.unique(self.cluster + self.n_clusters * group, return_inverse=True)
            owner = cells // self.n_clusters
        shares = np.broadcast_to(shares_of_subjects(self.subject, group), len(cell))
        sizes = np.bincount(cell, self.case_weights * shares)
        repeats = sizes / np.bincount(cell, shares) if self.clusters_repeat else np.ones(len(sizes))
        number = np.bincount(owner, repeats)
        total = np.bincount(owner, sizes)
        squares = np.bincount(owner, sizes**2 / repeats)
        return number.astype(float), total**2 / squares

    def has_few_clusters(self, group: Ints | None = None, most: int = FEW_CLUSTERS) -> bool:
        """Whether some group has at most ``most`` clusters. Unequal clusters count as fewer.

        A group that lies in one cluster has no variance to correct, and does not count.
        """
        if self.cluster is None:
            return False
        number, equal = self.clusters_by_group(group)
        return bool(((number > 1) & ((number <= most) | (equal < most * 2 / 3))).any())

    def corrected_if_needed(self, group: Ints | None = None) -> "Units":
        """Few clusters need the correction, and so do the heavy tails of a registry's complete-case weights."""
        heavy = self.selection is not None and self.selection.kind == "inverse"
        return replace(self, corrected=heavy or self.has_few_clusters(group))

    @property
    def correction(self) -> str:
        """The words that the summary's line on the errors adds for a correction."""
        if not self.corrected:
            return ""
        return ", with t intervals" if self.cluster is None else ", corrected for few clusters, with t intervals"

    @property
    def most_df(self) -> float:
        if not self.corrected:
            return np.inf
        return (self.total_weight if self.are_counts and self.cluster is None else self.n_clusters) - 1.0

    def wants_robust(self, robust: bool | str | None) -> bool:
        """The ``robust`` argument of ``survfit`` and ``coxph``, with R's default filled in."""
        if robust is None:
            return self.cluster is not None or self.selection is not None or not self.are_counts
        if not robust and self.cluster is not None:
            raise ArgumentError("robust=False would ignore cluster(). Drop one of them.")
        if not robust and self.selection is not None:
            raise ArgumentError("robust=False would ignore the weights of sampling=. Drop one of them.")
        return bool(robust)

    def in_case_weights(self, influence: Floats) -> Floats:
        """The derivative in the user's weights, with the share of a fitted selection."""
        if self.selection is None:
            return influence
        weights, parameters = self.selection.coupling
        return influence * self.selection.factors + (influence @ weights.T) @ parameters

    @property
    def _multipliers(self) -> Floats:
        return np.sqrt(self.case_weights) if self.are_counts else self.case_weights

    def _by_unit(self, influence: Floats) -> Floats:
        weighted = influence * self._multipliers
        return weighted if self.of_row is None else totals(self.of_row, weighted, self.n_clusters)

    def contributions(self, influence: Floats) -> Floats:
        """Return each unit's contribution (k, units). The squares in a row add up to that estimate's variance."""
        parts = self._by_unit(self.in_case_weights(influence))
        if not self.corrected or self.cluster is None:
            return parts
        # A cluster draws the estimate towards itself, which hides that share of its own contribution.
        shares = self._shares(influence)
        return parts / np.where(shares < 1 - 1e-9, 1 - shares, 1.0)

    def _shares(self, influence: Floats) -> Floats:
        """What each unit would hold of each variance, if all subjects were independent."""
        parts = self.in_case_weights(influence) * self._multipliers
        if self.subject is None:
            squares = np.square(parts)
        else:
            by_subject = totals(self.subject, parts, self.subject.max() + 1)
            squares = np.square(by_subject)[:, self.subject] * shares_of_subjects(self.subject)
        if self.of_row is not None:
            squares = totals(self.of_row, squares, self.n_clusters)
        return squares / np.maximum(squares.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    def df(self, influence: Floats) -> Floats:
        """Satterthwaite's degrees of freedom of each variance; infinite unless ``corrected``."""
        if not self.corrected:
            return np.full(len(influence), np.inf)
        copies = self._unit_weights if self.are_counts and self.cluster is None else 1.0
        concentration = np.maximum((np.square(self._shares(influence)) / copies).sum(axis=1), 1e-12)
        df = 1 / concentration
        if self.cluster is not None:
            df = df - 1
        return np.fmax(df, 1.0)

    def covariance(self, influence: Floats) -> Floats:
        contributions = self.contributions(influence)
        return contributions @ contributions.T

    def variances(self, influence: Floats) -> Floats:
        return np.square(self.contributions(influence)).sum(axis=1)

    def contributions_with_leverage(self, influence: Floats, has_maximum: Bools) -> Floats:
        """As ``contributions``, each enlarged by its unit's leverage on the ``has_maximum`` rows, as HC3 does.

        A derivative understates what deleting a unit does, and most for a unit that holds much of the variance.
        """
        parts = self.contributions(influence)
        copies = self._unit_weights if self.are_counts and self.cluster is None else 1.0
        leverage = np.square(row_space(parts[has_maximum])).sum(axis=0) / copies
        return parts / np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)

    def curve_variance(
        self, squares: Callable[[Ints | None, Floats], Floats], along: Callable[[Floats], Floats]
    ) -> Floats:
        """The variances of a whole curve, whose influence is too large to form.

        ``squares(cluster, m)`` sums the influence times m within clusters, and then its squares. ``along`` gives the
        curve's derivatives in some directions of the weights.
        """
        if self.selection is None:
            return squares(self.of_row, self._multipliers)
        direct = self._multipliers * self.selection.factors
        weights, parameters = self.selection.coupling
        slopes = along(weights)
        indirect = self._by_unit(parameters)
        crossed = along(direct * (indirect if self.cluster is None else indirect[:, self.cluster]))
        shared = np.sum(slopes * (2 * crossed + indirect @ indirect.T @ slopes), axis=0)
        return np.maximum(squares(self.cluster, direct) + shared, 0.0)

    def resample(self, rng: np.random.Generator) -> Floats:
        """The weights of one bootstrap sample."""
        weights = self.case_weights
        size = self.n_clusters
        if self.are_counts and weights.max() > 1:
            counts = self._unit_weights
            copies = rng.multinomial(int(counts.sum()), counts / counts.sum()).astype(float)
            return self.reweight(copies if self.subject is None else copies[self.subject])
        drawn = np.bincount(rng.integers(size, size=size), minlength=size)
        return self.reweight(weights * (drawn if self.of_row is None else drawn[self.of_row]))
