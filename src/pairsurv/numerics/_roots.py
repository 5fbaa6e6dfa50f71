"""Many one-dimensional equations solved at once."""

from collections.abc import Callable

import numpy as np

from pairsurv._types import Floats, Ints

# Newton's method squares the error, so a step this small leaves none.
_NEWTON_DONE = 1e-10
_BISECTION_DONE = 4e-16
_MOST_STEPS = 200


def solve_increasing(
    function: Callable[[Floats, Ints], tuple[Floats, Floats]],
    start: Floats,
    low: Floats | float,
    high: Floats | float,
) -> Floats:
    """The root of each increasing function, or the nearer of ``low`` and ``high`` if it lies beyond.

    ``function(x, rows)`` gives values and slopes for the rows still unsolved. Newton steps give way to
    bisection where they leave the bracket or stall, so infinite values and useless slopes do no harm.
    (scipy's array Newton has no bracket, and its bracketing solver needs 1.15 and takes no slope.)
    """
    root = np.clip(start, low, high)
    rows = np.arange(root.size)
    x = root.copy()
    below = np.full(x.shape, low)
    above = np.full(x.shape, high)
    last = earlier = above - below
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if not rows.size:
                break
            value, slope = function(x, rows)
            below = np.where(value < 0, x, below)
            above = np.where(value < 0, above, x)
            step = np.where(value == 0, 0.0, -value / slope)
            newton = (x + step >= below) & (x + step <= above) & (2 * np.abs(step) <= earlier)
            newton &= (slope < np.inf) | (value == 0)
            step = np.where(newton, step, (below + above) / 2 - x)
            x = x + step
            root[rows] = x
            earlier = last
            last = np.abs(step)
            unsolved = last > np.where(newton, _NEWTON_DONE, _BISECTION_DONE) * np.maximum(np.abs(x), 1.0)
            rows = rows[unsolved]
            x = x[unsolved]
            below = below[unsolved]
            above = above[unsolved]
            last = last[unsolved]
            earlier = earlier[unsolved]
    return root
