"""Conjugate gradients for several right-hand sides at once.

SciPy's ``cg`` takes one, and does not tell when the matrix is not positive definite, which a Newton step must know.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats

MAX_ITERATIONS = 1_000
_TOLERANCE = 1e-8
_ROUGH = 1e-3
# The right-hand sides are solved in blocks of about this many numbers.
_BLOCK = 100_000


@dataclass(frozen=True)
class Solution:
    """The solutions for m right-hand sides, and the most iterations that any of them took."""

    values: Floats  # (m, size)
    residuals: Floats  # (m, size)
    iterations: int


def blocks(n_rows: int, size: int) -> list[slice]:
    """The right-hand sides that are solved together."""
    step = max(1, _BLOCK // max(size, 1))
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def solve(product: Callable[[Floats], Floats], diagonal: Floats, right: Floats, rough: bool = False) -> Solution | None:
    """Solve for each row of ``right`` (m, size), preconditioned by a positive ``diagonal``. ``rough`` is to 3 digits.

    None if the matrix proves not to be positive definite, or is too near singular to solve. ``product`` must return a
    new array.
    """
    residuals = np.array(right, order="C")
    values = np.zeros(residuals.shape)
    most = 0
    tolerance = _ROUGH if rough else _TOLERANCE
    for block in blocks(len(right), len(diagonal)):
        iterations = _iterate(product, diagonal, values[block], residuals[block], tolerance)
        if iterations is None:
            return None
        most = max(most, iterations)
    return Solution(values, residuals, most)


def _iterate(
    product: Callable[[Floats], Floats], diagonal: Floats, values: Floats, residuals: Floats, tolerance: float
) -> int | None:
    """Works in place, and returns the number of iterations."""
    direction = residuals / diagonal
    size = np.vecdot(residuals, direction)
    enough = np.maximum(tolerance**2 * size, 1e-280)
    for iteration in range(MAX_ITERATIONS):
        done = size <= enough
        if done.all():
            return iteration
        image = product(direction)
        curvature = np.where(done, np.inf, np.vecdot(direction, image))
        if not (curvature > 0).all():
            return None
        length = (size / curvature)[:, None]
        # The image's memory is used twice more: in a large sample, a new array costs more than its arithmetic.
        residuals -= np.multiply(length, image, out=image)
        values += np.multiply(length, direction, out=image)
        scaled = np.divide(residuals, diagonal, out=image)
        previous = np.where(done, np.inf, size)
        size = np.vecdot(residuals, scaled)
        direction *= (size / previous)[:, None]
        direction += scaled
        del image, scaled  # before the next is made
    return None
