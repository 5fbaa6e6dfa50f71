"""A copula model as arrays, before its weights are known.

There are n clusters, m pairs and q dependence terms. A point has the first parameter's k whitened
coordinates, and then each further parameter on its link scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats
from pairsurv.families._family import Family
from pairsurv.likelihood._signed import SignedTerm, signed_terms
from pairsurv.margins._margin import Curves, Margin, MarginModel
from pairsurv.numerics._linalg import whitening
from pairsurv.numerics._segments import totals
from pairsurv.numerics._threads import in_parallel
from pairsurv.observations._clusters import Clusters, Pairs
from pairsurv.observations._hazard_intervals import HazardIntervals

Designs: TypeAlias = list[tuple[slice, Floats]]  # for each predictor: its coordinates, and its covariates (p, m)


class Dependence:
    """The design of the copula's parameter. Estimators work in its whitened coordinates, k of them.

    But coefficients that ``are_shares`` are their own coordinates, so that a search can hold each between 0 and 1.
    """

    def __init__(self, matrix: Floats, complete: Bools, are_shares: bool = False) -> None:
        self.are_shares = are_shares
        self.transform, self.estimable = whitening(matrix[:, complete])
        if are_shares:
            self.transform = np.eye(len(matrix))
        if not self.estimable.any():
            raise FitError("dependence has no term that is not 0. For one parameter, write dependence='1'.")
        self.matrix = self.transform @ matrix  # (k, m)
        self.is_constant = len(matrix) == 1 and bool((matrix == 1).all()) and not are_shares


class Parameters(NamedTuple):
    """Each of the copula's parameters, and its two derivatives in its linear predictor."""

    theta: tuple[Floats, ...]
    slopes: tuple[Floats, ...]
    curvatures: tuple[Floats, ...]


@dataclass(frozen=True)
class CopulaProblem:
    """The margins' models, the clusters and the family, which together define the likelihood.

    An argument ``matrix`` is (k, m): some columns of the dependence's design, or new ones in its coordinates.
    """

    models: Sequence[MarginModel]  # one for each member, or one for all
    clusters: Clusters
    pairs: Pairs
    dependence: Dependence
    family: Family
    entered: Bools  # (N,): the rows of the members who entered late
    probands: Bools | None = None
    shared: Bools | None = None  # the rows whose time is that of their partner's terminal event
    whole: bool = False  # Clayton's likelihood of whole clusters, each of which one pair stands for
    just_before: Bools | None = None  # the rows that are censored before any event at their own time
    first_stage: int | None = None  # a margin that the joint solver holds at its fit alone

    @property
    def is_composite(self) -> bool:
        return self.clusters.largest > 2 and not self.whole

    def terms(self) -> list[SignedTerm]:
        return signed_terms(self.clusters, self.pairs, self.whole, self.entered, self.probands)

    @property
    def is_selected(self) -> bool:
        """Whether a term is subtracted. No margin can then be estimated alone."""
        return bool(self.entered.any()) or self.probands is not None

    @property
    def design_of_clusters(self) -> Floats:
        """(k, n): the mean design of each cluster's pairs."""
        n_pairs = np.bincount(self.pairs.cluster, minlength=len(self.clusters))
        return totals(self.pairs.cluster, self.dependence.matrix, len(self.clusters)) / np.maximum(n_pairs, 1)

    def hazard_intervals(self, margins: Sequence[Curves]) -> HazardIntervals:
        """Those of all rows. A member's last row has the whole of its cumulative hazard."""
        of_margins = list(in_parallel(lambda margin: margin.hazard_intervals(), margins))
        intervals = HazardIntervals.join(of_margins, self.clusters.together)
        switches = self.clusters.switches
        if switches is None:
            return intervals
        covariates = self.models[0].covariates
        earlier = margins[0].cumulative_hazard(switches.time, covariates.take(switches.earlier))
        later = margins[0].cumulative_hazard(switches.time, covariates.take(switches.later))
        shift = totals(switches.last, earlier - later, len(intervals.start))
        return replace(intervals, start=np.maximum(intervals.start + shift, 0.0))

    def fit_margins(self, weights: Floats, starts: Sequence[Curves] = ()) -> tuple[Margin, ...]:
        """Each margin alone."""

        def fit(k: int) -> Margin:
            return self.models[k].fit(self.clusters.row_weights(k, weights), starts[k] if starts else None)

        return tuple(in_parallel(fit, range(len(self.models))))

    @property
    def spans(self) -> list[slice]:
        """Each parameter's coordinates."""
        k = len(self.dependence.matrix)
        return [slice(0, k), *(slice(j, j + 1) for j in range(k, k + len(self.family.parameters) - 1))]

    def designs(self, matrix: Floats, first: int = 0) -> Designs:
        """For a vector in which the point starts at ``first``."""
        spans = (slice(first + span.start, first + span.stop) for span in self.spans)
        return [(span, np.ones((1, matrix.shape[1])) if j else matrix) for j, span in enumerate(spans)]

    def predictors(self, point: Floats, matrix: Floats) -> list[Floats]:
        """Each parameter's linear predictor. One that is the same for all pairs is a single number, for speed."""
        k = len(matrix)
        return [np.array(point[0]) if self.dependence.is_constant else point[:k] @ matrix, *map(np.array, point[k:])]

    def parameters(self, point: Floats, matrix: Floats) -> Parameters:
        """The copula's parameters, which stay constant beyond the bounds of their predictors."""
        parts = []
        for parameter, predictor in zip(self.family.parameters, self.predictors(point, matrix), strict=True):
            bounded = np.clip(predictor, *parameter.link_bounds)
            theta, slope, curvature = parameter.link.inverse(bounded)
            parts.append((np.asarray(theta), slope * (bounded == predictor), curvature * (bounded == predictor)))
        return Parameters(*zip(*parts, strict=True))

    def limits(self) -> tuple[Floats, Floats, Floats]:
        """For a search: each coordinate's lower and upper bound, and its longest step."""
        sizes = [span.stop - span.start for span in self.spans]
        low, high = np.repeat([parameter.link_bounds for parameter in self.family.parameters], sizes, axis=0).T
        free = (np.arange(len(low)) < sizes[0]) & (not self.dependence.is_constant)
        longest = (high - low) / 10
        if self.dependence.are_shares:
            return np.zeros(len(low)), np.ones(len(low)), longest
        if self.whole:  # below this it is no distribution
            low = np.maximum(low, self.family.parameters[0].link(-1 / (self.clusters.largest - 1)))
        return np.where(free, -np.inf, low), np.where(free, np.inf, high), longest

    def point_at(self, theta: Sequence[Floats]) -> Floats:
        """The point that comes nearest to giving all clusters these parameters."""
        parts = zip(self.family.parameters, theta, strict=True)
        first, *others = (np.clip(parameter.link(x), *parameter.link_bounds) for parameter, x in parts)
        if self.dependence.are_shares:
            n_shares = len(self.dependence.matrix)
            return np.full(n_shares, np.clip(first, 0.1, 0.5) / n_shares)
        return np.append(self.dependence.matrix[:, self.pairs.complete].mean(axis=1) * first, others)

    def with_one_parameter(self) -> "CopulaProblem":
        return replace(self, dependence=Dependence(np.ones((1, len(self.pairs))), self.pairs.complete))
