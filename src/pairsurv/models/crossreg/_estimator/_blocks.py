"""Blocks of pairs with neighbouring covariates, within which pairs are compared as if they were alike.

Pairs of one block that differ in both risks look dependent. So a block is split until it is small, first along the
risks, and further where they still differ much, as in the tail of a skewed covariate.

The sample is split again and again. Each split is at the mean of whichever covariate, or Cox linear predictor,
varies most within the block. With n pairs and d covariates that need blocks, a block is split as long as any of these
holds:

- It has more than n / (12 d) pairs, or more than 100. This rule never splits a block of four or fewer.
- A log hazard has a standard deviation above 0.15 within it, or above 0.3 if it has fewer than six pairs.
- An outlying value makes it more variable than the whole sample.
"""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.margins._risk_scores import without_tails
from pairsurv.numerics._segments import totals

# docs/validation/crossreg.json measures these choices.
LARGEST = 100
_BLOCKS_PER_SLOPE = 12
# A block is split if the standard deviation of a log hazard within it exceeds _UNLIKE. If it has _SMALLEST_SPLIT
# pairs or more, the limit is _ALIKE.
_ALIKE = 0.15
_SMALLEST_SPLIT = 6
_UNLIKE = 0.3
_RISK_UNIT = 0.3  # the change in a log hazard that counts as one standard deviation of a covariate


def spread_within(block: Ints, values: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """``values`` (k, n) less their blocks' means, and the blocks' variances."""
    sizes = np.maximum(np.bincount(block, counts), 1e-300)
    centred = values - (totals(block, values * counts, len(sizes)) / sizes).take(block, axis=1)
    return centred, totals(block, centred**2 * counts, len(sizes)) / sizes


def small_set_factor(group: Ints, counts: Floats) -> Floats:
    """Return the factor (n,) by which each pair's influence is too small, as its group's risk sets hold few pairs.

    The variance is short by exactly 2 in groups of two. The rate at which that falls is measured, not derived.
    """
    return np.sqrt(1 + (2 / np.bincount(group, counts)) ** 0.85)[group]


def split_into_blocks(group: Ints, covariates: Floats, risks: Floats, counts: Floats) -> Ints:
    """Each pair's block, which lies within its ``group``. Equal covariates are never parted."""
    scale = np.sqrt(spread_within(0 * group, without_tails(covariates, counts), counts)[1])
    coordinates = np.vstack([(covariates - covariates[:, :1]) / scale, risks / _RISK_UNIT])
    largest = np.clip(counts.sum() / (_BLOCKS_PER_SLOPE * len(covariates)), 4, LARGEST)
    block = np.empty_like(group)
    rows = np.arange(len(group))
    node = group
    done = 0
    while len(rows):
        centred, variances = spread_within(node, coordinates, counts)
        sizes = np.bincount(node, counts)
        widest = variances.max(axis=0)
        risk_spread = _RISK_UNIT * np.sqrt(variances[len(covariates) :].max(axis=0))
        unlike = risk_spread > np.where(sizes >= _SMALLEST_SPLIT, _ALIKE, _UNLIKE)
        # A block that is wider than the whole sample holds a wild value, which would carry its mean away.
        splits = ((sizes > largest) | unlike | (widest > 1)) & (widest > 1e-20)
        # Neither the axis nor the side of a value at the mean may turn on rounding error.
        axis = np.argmax(variances > widest * (1 - 1e-6), axis=0)
        above = centred[axis[node], np.arange(len(rows))] > 1e-6 * np.sqrt(widest)[node]
        splits &= np.bincount(node, above) > 0
        more = splits[node]
        block[rows[~more]] = (done + np.cumsum(~splits) - 1)[node[~more]]
        done += int((~splits).sum())
        node = (2 * (np.cumsum(splits) - 1)[node] + above)[more]
        rows = rows[more]
        coordinates = coordinates.compress(more, axis=1)
        counts = counts[more]
    return block
