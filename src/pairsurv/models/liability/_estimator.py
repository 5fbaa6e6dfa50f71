"""The liability model's estimate and influence, as functions of the related pairs' weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._pair_states import PairHistories, PairStates
from pairsurv.models.liability._likelihood import Cells
from pairsurv.numerics._constrained import Region, maximise_within
from pairsurv.numerics._linalg import inverse
from pairsurv.numerics._segments import totals

# The class of the cause of interest in ``PairHistories.cause``.
DISEASE = 1
LEAST_CORRELATION = -0.999


@dataclass(frozen=True)
class LiabilityModel:
    """What the model says of m pairs, which have u distinct patterns of covariates and relationship."""

    pattern: Ints  # (m,)
    terms: Floats  # (2, p, u)
    offset: Floats  # (2, u)
    loadings: Floats  # (k, u): all shares of the first stratum, then those of the second, and so on
    n_strata: int
    region: Region
    free: bool  # whether the last k parameters are correlations, and not shares

    @property
    def n_terms(self) -> int:
        return self.terms.shape[1]


class Outcomes:
    """Who has had the disease by the horizon, and a ``mass`` (m,) for each pair that allows for censoring and entry.

    The masses of a censoring group add up to its pairs' weights, or to 0 if it is not ``usable`` (g,).
    """

    def __init__(self, histories: PairHistories, weights: Floats, horizon: float, usable: Bools) -> None:
        self.states = PairStates(histories, weights, horizon)
        self._group = histories.group
        self._counted = histories.enters & usable[histories.group]
        # The likelihood is that of weights whose mean is 1.
        self._unit = float(weights.mean())
        self._size = np.bincount(self._group, weights * self._counted, len(usable)) / self._unit
        self.mass = self.states.mass * self._size[self._group]
        self.affected = self.states.had == DISEASE

    def influence(self, values: Floats) -> Floats:
        """The derivative (k, m) of ``values @ mass`` in each pair's weight, with the mean weight held fixed."""
        influence = self.states.influence(values)
        influence *= self._size[self._group]
        means = totals(self._group, values * self.states.mass, len(self._size))
        influence += means[:, self._group] * (self._counted / self._unit)
        return influence


class Estimate:
    """The maximum of the weighted likelihood, within the range of the shares."""

    def __init__(self, model: LiabilityModel, outcomes: Outcomes) -> None:
        self.model = model
        self.outcomes = outcomes
        self._rows = np.flatnonzero(outcomes.mass > 0)
        affected = outcomes.affected[:, self._rows]
        keys, self._cell = np.unique(4 * model.pattern[self._rows] + 2 * affected[0] + affected[1], return_inverse=True)
        pattern = keys // 4
        self.cells = Cells(
            terms=model.terms[:, :, pattern],
            offset=model.offset[:, pattern],
            loadings=model.loadings[:, pattern],
            affected=np.array([keys & 2, keys & 1]) > 0,
            mass=np.bincount(self._cell, outcomes.mass[self._rows]).astype(float),
        )
        maximum = maximise_within(self.cells, self._start(), model.region)
        self.point = maximum.point
        self.value = maximum.value
        self.converged = maximum.converged

    def _start(self) -> Floats:
        cells = self.cells
        risk = cells.affected.mean(axis=0) @ cells.mass / cells.mass.sum()
        target = special.ndtri(np.clip(risk, 1e-6, 1 - 1e-6)) - cells.offset[0]
        weighted = cells.terms[0] * cells.mass
        probit = np.linalg.lstsq(weighted @ cells.terms[0].T, weighted @ target)[0]
        shares = np.full(len(cells.loadings), 0.2)
        if self.model.free:
            # Without a concordant pair the likelihood rises all the way to the bound, too slowly to be followed.
            shares[cells.loadings @ cells.affected.all(axis=0) == 0] = LEAST_CORRELATION
        return np.concatenate([probit, shares])

    def score_influence(self, point: Floats) -> Floats:
        """The derivative (p + k, m) of the total score at ``point`` in each pair's weight."""
        values = np.zeros((len(point), len(self.outcomes.mass)))
        values[:, self._rows] = self.cells.scores(point)[:, self._cell]
        return self.outcomes.influence(values)

    @cached_property
    def _sensitivity(self) -> Floats:
        """How the estimate moves with the score. A share that lies on a bound stays there."""
        derivatives = self.cells(self.point)
        if derivatives is None:
            return np.full((len(self.point),) * 2, np.nan)
        face = self.model.region.face(self.point)
        return face @ inverse(-face.T @ derivatives[2] @ face) @ face.T

    def influence(self) -> Floats:
        """(p + k, m)"""
        return self._sensitivity @ self.score_influence(self.point)

    def regular_point(self) -> Floats:
        """The estimate, moved off correlations so extreme that the scores there say nothing of their variance."""
        p = self.model.n_terms
        shares = self.point[p:]
        if self.model.free:
            return np.concatenate([self.point[:p], shares.clip(0, 0.95)])
        by_stratum = shares.reshape(self.model.n_strata, -1)
        shrunk = by_stratum / np.maximum(by_stratum.sum(axis=1, keepdims=True) / 0.95, 1)
        return np.concatenate([self.point[:p], shrunk.ravel()])
