"""Sums over consecutive segments of an array's last axis."""

import numpy as np

from pairsurv._types import Floats, Ints

# Up to this many segments, a Python loop over them is quicker than padding.
_MOST_LOOPED = 32
# From this length, running sums by blocks are quicker than NumPy's, in which each addition waits for the last.
_LONG = 8_192
_UPPER = np.triu(np.ones((16, 16)))
_BATCH = 64  # blocks in one product: few enough that BLAS wakes no threads


class Segments:
    """Consecutive segments of an axis, such as strata. Segment ``k`` is ``bounds[k]:bounds[k + 1]``.

    Each is summed on its own. Subtracting from one running total would lose a small segment that follows a
    large one, as strata with very different risk scores are.
    """

    def __init__(self, bounds: Ints) -> None:
        self.bounds = bounds
        self._blocks: list[tuple[Ints, Ints]] = []
        if len(bounds) - 1 > _MOST_LOOPED:
            lengths = np.diff(bounds)
            widths = 2 ** np.ceil(np.log2(np.maximum(lengths, 1))).astype(np.intp)
            for width in np.unique(widths):
                # Rows of similar length, padded with an index one past the end, where a zero is put.
                steps = np.arange(width)
                chosen = widths == width
                inside = steps < lengths[chosen, None]
                forward = np.where(inside, bounds[:-1][chosen, None] + steps, bounds[-1])
                self._blocks.append((forward, forward[:, ::-1]))

    def cumsum(self, values: Floats, reverse: bool = False) -> Floats:
        """Running sums within each segment: from its start, or with ``reverse`` from its end."""
        if self._blocks:
            padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
            sums = np.empty_like(padded)
            for forward, backward in self._blocks:
                index = backward if reverse else forward
                sums[..., index] = padded[..., index].cumsum(axis=-1)
            return sums[..., :-1]
        if len(self.bounds) == 2:
            return values[..., ::-1].cumsum(axis=-1)[..., ::-1] if reverse else values.cumsum(axis=-1)
        sums = np.empty(values.shape)
        step = -1 if reverse else 1
        for start, stop in zip(self.bounds[:-1], self.bounds[1:], strict=True):
            values[..., start:stop][..., ::step].cumsum(axis=-1, out=sums[..., start:stop][..., ::step])
        return sums

    def quick_cumsum(self, values: Floats, reverse: bool = False) -> Floats:
        """A quicker ``cumsum``. Do not use it for a curve: where that should be level, its last bit can change."""
        if self._blocks or values.shape[-1] < _LONG * (len(self.bounds) - 1):
            return self.cumsum(values, reverse)
        sums = np.empty(values.shape)
        for start, stop in zip(self.bounds[:-1], self.bounds[1:], strict=True):
            for row in np.ndindex(values.shape[:-1]):
                _by_blocks(values[row][start:stop], sums[row][start:stop], reverse)
        return sums


def _by_blocks(values: Floats, sums: Floats, reverse: bool) -> None:
    """Running sums within blocks are a product with a triangle of ones. Then each block adds those before it."""
    width = len(_UPPER)
    step = -1 if reverse else 1
    rest = len(values) % (_BATCH * width)
    batches = (-1, _BATCH, width)
    whole = slice(rest, None) if reverse else slice(len(values) - rest)
    with np.errstate(invalid="ignore"):
        np.matmul(values[whole].reshape(batches), _UPPER.T if reverse else _UPPER, out=sums[whole].reshape(batches))
    blocks = sums[whole].reshape(-1, width)
    passed = blocks[::step, ::step][:, -1].cumsum()
    if not (len(passed) and np.isfinite(passed[-1])):  # infinity times a zero of the triangle would spread NaN
        values[::step].cumsum(out=sums[::step])
        return
    blocks[::step][1:] += passed[:-1, None]
    sums[::step][len(values) - rest :] = passed[-1] + values[::step][len(values) - rest :].cumsum()


def totals(index: Ints, values: Floats, size: int) -> Floats:
    """Sum the last axis of ``values``, of shape (n,) or (k, n), into ``size`` bins."""
    if values.ndim == 1:
        return np.bincount(index, values, size).astype(float, copy=False)
    if len(values) == 1:
        return totals(index, values[0], size)[None]
    sums = np.empty((len(values), size))
    for row, out in zip(values, sums, strict=True):
        out[:] = np.bincount(index, row, size)
    return sums


def centred_within(group: Ints, values: Floats) -> Floats:
    """``values`` (k, n) less their groups' means."""
    sizes = np.maximum(np.bincount(group), 1)
    return values - (totals(group, values, len(sizes)) / sizes).take(group, axis=1)


def table_totals(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Floats:
    """The sum of ``values`` in each cell of a table."""
    return totals(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)


def from_here_on(table: Floats, axis: int | None = None) -> Floats:
    """For each cell, the sum from it to the end of one axis, or of both."""
    if axis is None:
        return from_here_on(from_here_on(table, 0), 1)
    return np.flip(np.flip(table, axis).cumsum(axis=axis), axis)


def items_of(owner: Ints, n_owners: int, chosen: Ints) -> tuple[Ints, Ints]:
    """The items of the ``chosen`` owners, and for each the place of its owner among those. An owner of -1 has none.

    ``owner`` names that of each item, and one owner's items must stand together.
    """
    opening = np.zeros(n_owners, dtype=np.intp)
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    opening[owner[starts]] = starts
    lengths = np.where(chosen >= 0, np.bincount(owner, minlength=n_owners)[chosen], 0)
    place = np.repeat(np.arange(len(chosen)), lengths)
    return np.arange(len(place)) + (opening[chosen] - np.cumsum(lengths) + lengths)[place], place
