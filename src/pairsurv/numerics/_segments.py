"""Sums over consecutive segments of an array's last axis."""

import numpy as np

from pairsurv._types import Floats, Ints

# Up to this many segments, a Python loop over them is quicker than padding.
_FEW = 32


class Segments:
    """Segment ``k`` is ``bounds[k]:bounds[k + 1]``.

    Each is summed on its own. Subtracting from one running total would lose a small segment that follows a
    large one, as strata with very different risk scores are.
    """

    def __init__(self, bounds: Ints) -> None:
        self.bounds = bounds
        self._blocks: list[tuple[Ints, Ints]] = []
        if len(bounds) - 1 > _FEW:
            lengths = np.diff(bounds)
            widths = 2 ** np.ceil(np.log2(np.maximum(lengths, 1))).astype(np.intp)
            for width in np.unique(widths):
                # Rows of similar length, padded with an index one past the end, where a zero is put.
                steps, chosen = np.arange(width), widths == width
                inside = steps < lengths[chosen, None]
                forward = np.where(inside, bounds[:-1][chosen, None] + steps, bounds[-1])
                self._blocks.append((forward, forward[:, ::-1]))

    def cumsum(self, values: Floats, reverse: bool = False) -> Floats:
        """Running sums within each segment: from its start, or with ``reverse`` from its end."""
        if self._blocks:
            padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
            sums = np.empty_like(padded)
            for block in self._blocks:
                sums[..., block[reverse]] = padded[..., block[reverse]].cumsum(axis=-1)
            return sums[..., :-1]
        if len(self.bounds) == 2:
            return values[..., ::-1].cumsum(axis=-1)[..., ::-1] if reverse else values.cumsum(axis=-1)
        sums, step = np.empty(values.shape), -1 if reverse else 1
        for start, stop in zip(self.bounds[:-1], self.bounds[1:], strict=True):
            values[..., start:stop][..., ::step].cumsum(axis=-1, out=sums[..., start:stop][..., ::step])
        return sums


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
