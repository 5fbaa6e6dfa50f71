"""The pseudo-partial likelihood, its derivatives, and those of its score in the weights.

A cell with N pairs at risk, A with the row's event (M of them the centre's own) and B with the column's adds
-(M B / A) log(N - A + A theta). Each double event adds 2 log(theta).

With a kernel there are no groups, and each pair is the centre of its own comparison. A pair i of weight w_i, with a
first event at s, adds

    -(w_i B / A) log(N - A + A theta)

for each t at which it is at risk. Here theta is taken at that pair's covariates, and every count is weighted by the
kernel around them. Second events contribute in the same way, and each double event adds 2 w_i log theta. A kernel that
is 1 for equal covariates and 0 otherwise gives back exact matching.

Let x be the vector of all the model's terms in a cell, and let D = N - A + A theta. Let M be the weight of the pairs on
which the comparison is centred, which is A under exact matching and w_i under a kernel. The score is

    sum (2 C - u - u_tilde) x,  with u = M B theta / D and C the weight of the cell's double events,

where u_tilde is u with the two times exchanged. A pair changes u through each count to which it belongs:

    du / dN = -u / D, du / dA = -(u (theta - 1)) / D, du / dB = M theta / D, du / dM = B theta / D.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.models.crossreg._estimator._cells import LINEAR, GridCells, Sampler
from pairsurv.models.crossreg._estimator._layout import CrossRegProblem, Half
from pairsurv.models.crossreg._estimator._rounding import excess_doubles
from pairsurv.models.crossreg._estimator._sweeps import count, spread
from pairsurv.numerics._linalg import weighted_gram
from pairsurv.numerics._newton import Derivatives
from pairsurv.numerics._threads import in_threads

Result = TypeVar("Result")
# Sums over some cells: minus the log likelihood, its two derivatives, and the information that an intercept would have.
_Sums: TypeAlias = tuple[float, Floats, Floats, float]

# Numbers in one block of cells, and in all of them if they are to be kept between passes.
# With smaller blocks, threads spend their time waiting for each other.
_BLOCK = 2**19
_KEPT = 2**23
# From this many cells a sample of them saves time. It has one in sixteen, up to a limit.
_WORTH_SAMPLING = 2**18
_LARGEST_SAMPLE = 2**16
# Double events that suffice to find a well-conditioned basis.
_ENOUGH = 4096


@dataclass(frozen=True)
class _Block:
    """The m cells of a run of centres, in one half of the likelihood."""

    half: int
    first: int  # the first centre
    bounds: Ints  # where each centre's cells begin, and then m
    columns: Ints  # (m,)
    counts: Floats  # (4, m), as ``count`` returns them
    cells: GridCells


def _orthonormaliser(design: Floats) -> Floats:
    """A lower-triangular map that makes the rows of ``design`` orthonormal, as far as they are independent.

    Raw powers of days are too nearly collinear for their cross-products to be formed.
    """
    size = np.sqrt(np.mean(np.square(design), axis=1))
    basis = np.diag(1 / np.where(size > 0, size, 1.0))
    rows = basis @ design / np.sqrt(design.shape[1])
    for k in range(len(rows)):
        row = rows[k]
        recipe = basis[k]
        for _ in range(2):  # the second round removes the rounding error of the first
            overlap = rows[:k] @ row
            row = row - overlap @ rows[:k]
            recipe = recipe - overlap @ basis[:k]
        length = np.linalg.norm(row)
        if length > 1e-10:
            rows[k] = row / length
            basis[k] = recipe / length
        else:
            rows[k] = 0.0
    return basis


def _sums(cells: GridCells, point: Floats) -> _Sums:
    loss, expected, variance = cells.moments(point)
    return loss, cells.design @ expected, weighted_gram(cells.design, variance), variance.sum()


class PartialLikelihood:
    """The likelihood at given weights (n,). Calling it gives the value, the gradient (p,) and the Hessian (p, p).

    Its parameters multiply ``basis @ design``. ``tick`` is told each share of a pass over the cells that is done.
    """

    def __init__(
        self, problem: CrossRegProblem, weights: Floats, tick: Callable[[float], None], threads: int = 1
    ) -> None:
        self._problem = problem
        self._weights = weights
        self._tick = tick
        doubles = problem.design_of_doubles()
        self.basis = _orthonormaliser(doubles[:, :: 1 + doubles.shape[1] // _ENOUGH])
        self._doubles = 2 * self.basis @ doubles
        self._observed = self._doubles @ weights[problem.double_rows]
        self._cells = sum(int(half.widths.sum()) for half in problem.halves)
        self._threads = threads if self._cells > _BLOCK // 2 else 1
        if self._cells > _BLOCK:
            # Until glibc has once freed a large array, it returns each block's memory to the system, and new pages
            # are a third of the fit. This array is never touched.
            np.empty(16 * 2**20, dtype=np.uint8)
        self._kept: list[_Block] | None = None
        if self._cells * (len(self.basis) + 6) <= _KEPT:
            self._kept = list(self._sweep(lambda block: block))

    def _spans(self) -> Iterator[tuple[int, Floats, int, int, int]]:
        """For each block: its half, the weights in that half's order, its first and last centre, and its cells."""
        # A block starts by rebuilding its risk set, so it must grow with the sample.
        size = max(_BLOCK, 8 * len(self._weights)) // (len(self.basis) + 5)
        for which, half in enumerate(self._problem.halves):
            weights = self._weights[half.pairs.source]
            ends = np.cumsum(half.widths)
            edges = [0, *(np.flatnonzero(np.diff(ends // size)) + 1).tolist(), len(ends)]
            for first, last in pairwise(edges):
                workspace = int(ends[last - 1] - (ends[first - 1] if first else 0))
                yield which, weights, first, last, workspace

    def _steps(self, cells: int) -> int:
        """Roughly count the steps of a sweep over one block. With a kernel, each centre may weigh every pair."""
        steps = cells + len(self._weights)
        if self._problem.has_own_risk_sets:
            steps += self._problem.work
        return steps

    def _count(self, which: int, weights: Floats, first: int, last: int, workspace: int) -> _Block | None:
        half = self._problem.halves[which]
        position = self._problem.profiles.position
        arguments = half.pairs, half.centres, position, weights, first, last, workspace
        bounds, columns, counts = count.run(self._steps(self._cells), *arguments)
        if not len(columns):
            return None
        design = self._design(half, slice(first, last), np.diff(bounds), columns)
        return _Block(which, first, bounds, columns, counts, GridCells(design, counts[0], self._terms(counts)))

    def _design(self, half: Half, centres: slice, lengths: Ints, columns: Ints) -> Floats:
        along = np.repeat(half.rows.slot_time[half.centres.row[centres]], lengths)
        across = half.columns.slot_time[columns]
        first, second = (across, along) if half.transposed else (along, across)
        return self.basis @ self._problem.design(first, second, np.repeat(half.centres.profile[centres], lengths))

    def _blocks(self, work: Callable[[_Block], Result]) -> Iterator[Result]:
        """One pass: ``work`` on each block. The results come in the blocks' order, whichever thread made them."""
        return self._sweep(work) if self._kept is None else in_threads(work, self._kept, self._threads)

    def _sweep(self, work: Callable[[_Block], Result]) -> Iterator[Result]:
        def afresh(span: tuple[int, Floats, int, int, int]) -> tuple[Result | None, int]:
            block = self._count(*span)
            return None if block is None else work(block), span[-1]

        for result, workspace in in_threads(afresh, self._spans(), self._threads):
            if result is not None:
                yield result
            self._tick(workspace / self._cells)

    def _terms(self, counts: Floats) -> list[tuple[Floats, Floats]]:
        _, in_row, in_column, in_centre = counts
        if self._problem.has_own_risk_sets:
            return [(in_row, in_centre * in_column / in_row)]
        if np.array_equal(in_row, in_column):  # as without ties and weights
            return [(in_row, 2 * in_column)]
        return [(in_row, in_column), (in_column, in_row)]

    def __call__(self, point: Floats) -> Derivatives:
        return self._total(point, self._blocks(lambda block: _sums(block.cells, point)))[0]

    def over(self, point: Floats, parts: Iterable[GridCells]) -> tuple[Derivatives, float]:
        """The derivatives from these cells, and the information that an intercept would have."""
        return self._total(point, (_sums(cells, point) for cells in parts))

    def _total(self, point: Floats, parts: Iterable[_Sums]) -> tuple[Derivatives, float]:
        value = float(point @ self._observed)
        gradient = self._observed.copy()
        hessian = np.zeros((len(point),) * 2)
        total = 0.0
        for loss, slope, curvature, information in parts:
            value -= loss
            gradient -= slope
            hessian -= curvature
            total += information
        return (value, gradient, hessian), total

    def at_independence(self) -> tuple[Derivatives, float, GridCells | None]:
        """As ``over``, at 0. If the cells are many, the same pass draws a sample that stands for them."""
        origin = np.zeros(len(self.basis))
        if self._cells < _WORTH_SAMPLING:
            return *self._total(origin, self._blocks(lambda block: _sums(block.cells, origin))), None
        size = min(self._cells // 16, _LARGEST_SAMPLE)
        # The cells' expected double events add up to about those that were seen, once for each half.
        sampler = Sampler(2 * self._weights[self._problem.double_rows].sum() / size, most=4 * size)

        def drawing() -> Iterator[_Sums]:
            for cells, ends, sums in self._blocks(lambda x: (x.cells, x.cells.end_to_end(), _sums(x.cells, origin))):
                sampler.draw(cells, ends)
                yield sums

        return *self._total(origin, drawing()), sampler.sample()

    def moved_by_rounding(self, point: Floats) -> Floats:
        """What the width of the cells adds to the gradient."""

        def added(block: _Block) -> Floats:
            design = block.cells.design
            return design @ (block.cells.moments(point)[1] * excess_doubles(point @ design, block.counts))

        return sum(self._blocks(added), np.zeros(len(point)))

    def with_slopes(self, point: Floats) -> tuple[Derivatives, Floats]:
        """The derivatives, and in the same pass that of the gradient in each pair's weight (p, n)."""
        problem = self._problem
        position = self._problem.profiles.position
        shares = [np.zeros((len(point), len(half.pairs.source))) for half in problem.halves]

        def share_out(block: _Block) -> tuple[int, Floats, _Sums]:
            half = problem.halves[block.half]
            design = block.cells.design
            block_share = np.zeros(shares[block.half].shape)
            ratio = np.exp(np.clip(point @ design, -LINEAR, LINEAR))
            cells = (block.bounds, block.columns, self._count_slopes(block.counts, ratio), design)
            steps = self._steps(len(block.columns)) * len(point)
            spread.run(steps, half.pairs, half.centres, position, block.first, *cells, block_share)
            return block.half, block_share, _sums(block.cells, point)

        def adding() -> Iterator[_Sums]:
            for which, block_share, sums in self._blocks(share_out):
                shares[which] += block_share
                yield sums

        derivatives, _ = self._total(point, adding())
        slopes = np.zeros((len(self._weights), len(point)))
        slopes[problem.double_rows] = self._doubles.T
        for half, share in zip(problem.halves, shares, strict=True):
            slopes[half.pairs.source] -= share.T
        return derivatives, slopes.T

    def _count_slopes(self, counts: Floats, ratio: Floats) -> Floats:
        """The derivatives (4, m) of a cell's expected double events, M B theta / (N - A + A theta), in its counts."""
        slopes = np.zeros(counts.shape)
        at_risk = counts[0]
        # The rows of counts that are A, B and M. Without a kernel the other half is this one with A and B swapped.
        for exposed, failing, centre in [(1, 2, 3)] if self._problem.has_own_risk_sets else [(1, 2, 1), (2, 1, 2)]:
            others = at_risk - counts[exposed]
            denominator = others + counts[exposed] * ratio
            rate = ratio / denominator
            expected = counts[centre] * counts[failing] * rate
            # If nobody else is at risk, N and A move together. Their two slopes would be huge, and cancel.
            dilution = np.where(others > 0, expected / denominator, 0.0)
            slopes[0] -= dilution
            slopes[exposed] += dilution - expected * rate
            slopes[failing] += counts[centre] * rate
            slopes[centre] += counts[failing] * rate
        return slopes
