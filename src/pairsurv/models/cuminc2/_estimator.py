"""Cumulative incidences, joint and marginal, as shares with inverse probability of censoring weights.

The influence at k points is a sparse matrix of the n pairs' features, which is built once, times a dense one (q, k).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._joint_censoring import MOST_CELLS, CensoringDependence, cell_axis
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models.survfit2._estimator._member import CommonCensoring, Member
from pairsurv.numerics._segments import table_totals
from pairsurv.numerics._ties import rounding_gap

_FEWEST_CELLS = 64
_MOST_DIRECT = 2_000_000


@dataclass(frozen=True)
class Curve:
    """A censoring curve: its risk sets, the pair of each row, and the slots (r, m) at which m cases read it."""

    sets: RiskSets
    pair: Ints
    slots: Ints


@dataclass(frozen=True)
class Grid:
    """The cells of the censoring times' dependence. If ``symmetric``, each pair counts in both orders."""

    pair: Ints
    lines: Ints  # (2, pairs)
    cells: Ints  # (2, m): those of the cases
    symmetric: bool

    @cached_property
    def shape(self) -> tuple[int, int]:
        first, second = (int(self.lines.max() if self.symmetric else x.max()) for x in self.lines)
        return (first + 3) // 2, (second + 3) // 2

    @cached_property
    def occupied(self) -> tuple[Ints, Ints]:
        """The distinct pairs of lines (2, l), and which of them each pair is on."""
        first, second = (self.lines.min(axis=0), self.lines.max(axis=0)) if self.symmetric else self.lines
        key = first * 2 * self.shape[1] + second
        seen = np.bincount(key) > 0
        return np.array(np.divmod(np.flatnonzero(seen), 2 * self.shape[1])), (np.cumsum(seen) - 1)[key]

    def dependence(self, weights: Floats) -> CensoringDependence:
        if self.symmetric:
            return CensoringDependence(
                np.hstack([self.lines, self.lines[::-1]]), self.shape, np.tile(weights[self.pair], 2), 1
            )
        return CensoringDependence(self.lines, self.shape, weights[self.pair], 1)


@dataclass(frozen=True)
class IncidentCases:
    """The m members, or pairs, that were seen to have the cause.

    ``size`` (n,) is what each pair adds to the denominator: its number of members, or of orders, that could be cases.
    """

    times: Floats  # (1 or 2, m)
    pair: Ints  # (m,)
    size: Floats
    curves: tuple[Curve, ...]
    grid: Grid | None = None


class Incidence:
    """The share of all who are cases by some times. ``weights`` (n,) may hold zeros."""

    def __init__(self, cases: IncidentCases, weights: Floats) -> None:
        self._cases = cases
        self._total = float(cases.size @ weights)
        self._curves = [KaplanMeier(curve.sets, weights[curve.pair]) for curve in cases.curves]
        hazard = sum(fit.hazard(curve.slots).sum(axis=0) for fit, curve in zip(self._curves, cases.curves, strict=True))
        # Only a case of weight 0 can lie where nobody is followed.
        self._each = np.exp(np.where(weights[cases.pair] > 0, hazard, -np.inf)) / (self._total or np.nan)
        if cases.grid is not None:
            self._dependence = cases.grid.dependence(weights)
            self._each *= self._dependence.factor[tuple(cases.grid.cells)]
        self._mass = self._each * weights[cases.pair]

    @cached_property
    def _steps(self) -> list[tuple[Floats, float]]:
        """For each member, the distinct times of the cases after minus infinity, and their rounding error."""
        distinct = [np.unique(times) for times in self._cases.times]
        return [(np.append(-np.inf, x), rounding_gap(x) if len(x) else 0.0) for x in distinct]

    def latest(self, times: Floats) -> Floats:
        """For ``times`` (1 or 2, k), the latest times of cases that are not after them."""
        steps = zip(self._steps, times, strict=True)
        return np.array([x[np.searchsorted(x, t + gap, side="right") - 1] for (x, gap), t in steps])

    def _inside(self, times: Floats) -> Bools:
        """Mark (m, k) the cases that have happened by each of k points."""
        return np.logical_and.reduce(self._cases.times[:, :, None] <= self.latest(times)[:, None, :])

    def at(self, times: Floats) -> Floats:
        return self._mass @ self._inside(times)

    @cached_property
    def _bins(self) -> list[tuple[Ints, sparse.csr_array, Floats]]:
        """For each curve: the slots that are read, how often each case reads each of them, and Greenwood's sums."""
        bins = []
        for curve, fit in zip(self._cases.curves, self._curves, strict=True):
            read, which = np.unique(curve.slots.ravel(), return_inverse=True)
            where = (which, np.indices(curve.slots.shape)[1].ravel())
            shape = (len(read), len(self._mass))
            bins.append((read, sparse.csr_array((np.ones(len(which)), where), shape=shape), fit.greenwood()))
        return bins

    @cached_property
    def features(self) -> sparse.csr_array:
        """The pairs' features (n, q). The blocks of columns match the blocks of rows of ``loadings``."""
        cases = self._cases
        n = len(self._cases.size)
        m = len(self._mass)
        blocks = [(np.arange(n), np.zeros(n, dtype=np.intp), cases.size, 1), (cases.pair, np.arange(m), self._each, m)]
        for curve, fit, (read, _, greenwood) in zip(cases.curves, self._curves, self._bins, strict=True):
            # A row's influence on -log of the curve is minus Greenwood's sum until it leaves, and constant from then.
            exit = curve.sets.exit
            survivors = fit.survivors[curve.sets.exit]
            on_exit = curve.sets.event / np.where(survivors > 0, survivors, np.inf) - greenwood[exit]
            passed = np.cumsum(np.bincount(read + 1, minlength=len(curve.sets)))[exit]
            late = np.flatnonzero(passed)
            blocks.append((curve.pair, passed, on_exit, len(read) + 1))
            blocks.append((curve.pair[late], passed[late] - 1, np.ones(len(late)), len(read)))
        grid = cases.grid
        if grid is not None:
            lines, line = grid.occupied
            blocks.append((grid.pair, line, np.ones(len(line)), lines.shape[1]))
        rows, columns, values, widths = zip(*blocks, strict=True)
        starts = np.cumsum([0, *widths])
        shifted = [x + start for x, start in zip(columns, starts, strict=False)]
        where = np.concatenate(rows, dtype=np.int32), np.concatenate(shifted, dtype=np.int32)
        return sparse.csr_array((np.concatenate(values), where), shape=(n, starts[-1]))

    def loadings(self, times: Floats, slopes: Floats) -> Floats:
        """Return a matrix (q, k). ``features`` times it is the derivative of ``slopes * at`` in each pair's weight."""
        inside = self._inside(times) * slopes
        mass = inside * self._mass[:, None]
        blocks = [-mass.sum(axis=0, keepdims=True) / self._total, inside]
        for read, reads, greenwood in self._bins:
            reading = reads @ mass
            earlier = -(reading * greenwood[read, None]).cumsum(axis=0)
            blocks += [reading[::-1].cumsum(axis=0)[::-1], np.zeros((1, mass.shape[1])), earlier]
        grid = self._cases.grid
        if grid is not None:
            blocks.append(self._through_dependence(grid, mass))
        return np.concatenate(blocks)

    @cached_property
    def _by_case(self) -> Floats:
        grid = self._cases.grid
        assert grid is not None
        size = grid.shape[1]
        read = np.array([grid.cells, grid.cells[::-1]] if grid.symmetric else [grid.cells])
        cells, which = np.unique((read[:, 0] * size + read[:, 1]).ravel(), return_inverse=True)
        slopes = self._dependence.slopes(grid.occupied[0], np.array(np.divmod(cells, size)))
        return slopes.take(which.reshape(len(read), -1), axis=1).sum(axis=1)

    def _through_dependence(self, grid: Grid, mass: Floats) -> Floats:
        """One sweep of the table a point, unless the cases are so few that a column for each is cheaper."""
        lines = grid.occupied[0]
        if lines.shape[1] * len(mass) <= _MOST_DIRECT:
            return self._by_case @ mass
        tables = (table_totals(grid.cells[0], grid.cells[1], column, grid.shape) for column in mass.T)
        found = [self._dependence.carry_to_lines(x + x.T if grid.symmetric else x)[tuple(lines)] for x in tables]
        return np.transpose(found)


@dataclass(frozen=True)
class IncidenceSample:
    """n pairs. Arrays are (2, n), but ``wanted`` (2, 2, n) says who has the first cause, and who the second."""

    time: Floats
    event: Bools  # of any cause
    wanted: Bools
    present: Bools
    common: bool  # whether the members are exchangeable

    def margin(self, which: int) -> IncidentCases:
        """Return the cases of one margin. Their weighted share is exactly Aalen and Johansen's estimate."""
        counted = self.present & (self.common | (np.arange(2) == which))[:, None]
        pair = np.nonzero(counted)[1]
        time = self.time[counted]
        case = self.wanted[which][counted]
        sets = Member.of(time, self.event[counted]).risk_sets(censoring=True)
        size = counted.sum(axis=0).astype(float)
        return IncidentCases(time[None, case], pair[case], size, (Curve(sets, pair, sets.exit[None, case]),))

    def joint(self, scheme: str, copies: Floats) -> IncidentCases:
        """Return the joint cases among the complete pairs. ``copies`` (n,) fix the cells for all weights."""
        complete = self.present.all(axis=0)
        pair = np.flatnonzero(complete)
        time = self.time[:, pair]
        event = self.event[:, pair]
        wanted = self.wanted[:, :, pair]
        orders = [(0, 1), (1, 0)] if self.common else [(0, 1)]
        found = [np.flatnonzero(wanted[0, first] & wanted[1, second]) for first, second in orders]
        case = np.concatenate(found)
        member = np.repeat(orders, list(map(len, found)), axis=0).T
        size = complete.astype(float) * len(orders)
        grid = None
        if scheme == "univariate":
            shared = CommonCensoring(*map(Member.of, time, event))
            curves = [Curve(shared.risk_sets, pair, np.maximum(*shared.before)[None, case])]
        elif self.common:
            sets = Member.of(time.ravel(), event.ravel()).risk_sets(censoring=True)
            curves = [Curve(sets, np.tile(pair, 2), sets.exit.reshape(2, -1)[member, case])]
        else:
            each_member = [Member.of(*x).risk_sets(censoring=True) for x in zip(time, event, strict=True)]
            curves = [Curve(sets, pair, sets.exit[None, case]) for sets in each_member]
        if scheme == "general" and not (event.all() if self.common else event.all(axis=1).any()):
            reads = np.zeros(time.shape, dtype=bool)
            reads[:, case] = True
            cells, lines = _cells(curves, copies, reads.reshape(len(curves), -1), copies[pair].sum())
            grid = Grid(pair, lines, cells[member, case], self.common)
        return IncidentCases(time[member, case], pair[case], size, tuple(curves), grid)


def _cells(curves: Sequence[Curve], copies: Floats, reads: Bools, n: float) -> tuple[Ints, Ints]:
    """Each member's cell and line. The cells' bias falls as their number squared, and so keeps pace with the error."""
    number = int(np.clip(7 * n**0.25, _FEWEST_CELLS, MOST_CELLS))
    cells, lines = np.hstack(
        [cell_axis(x.sets, copies[x.pair], False, number, read) for x, read in zip(curves, reads, strict=True)]
    )
    return cells.reshape(2, -1), lines.reshape(2, -1)
