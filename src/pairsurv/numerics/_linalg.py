"""Gram matrices, rank decisions, and inverses that do not raise."""

import numpy as np

from pairsurv._types import Bools, Floats

# Columns that stay in the cache, and that are too few for BLAS to wake its threads.
_CACHED = 8192


def independent_columns(gram: Floats, scale: Floats | None = None, tolerance: float = 1e-11) -> Bools:
    """Which columns add something to those before them. As in R, of two collinear columns the later one goes.

    A column counts if its squared residual exceeds ``tolerance`` times its ``scale``, by default its own square.
    """
    floor = tolerance * (np.diag(gram) if scale is None else scale)
    residual = gram.copy()
    keep = np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        if residual[j, j] > floor[j]:
            keep[j] = True
            residual[j:, j:] -= np.outer(residual[j:, j], residual[j, j:] / residual[j, j])
    return keep


def has_full_rank(gram: Floats, tolerance: float = 1e-11) -> bool:
    """Whether ``independent_columns`` would keep all. It is much quicker for many."""
    try:
        return bool((np.diag(np.linalg.cholesky(gram)) ** 2 > tolerance * np.diag(gram)).all())
    except np.linalg.LinAlgError:
        return False


def weighted_gram(matrix: Floats, weights: Floats) -> Floats:
    """``matrix * weights @ matrix.T``. For ``weights`` (B, n), ``matrix`` is (p, B or 1, n) and the result (B, p, p).

    On a few long rows BLAS spends its time repacking, and dot products win.
    """
    if weights.ndim == 1 and (len(matrix) > 12 or len(weights) < 10_000):
        return matrix * weights @ matrix.T
    gram = np.zeros((*weights.shape[:-1], len(matrix), len(matrix)))
    for start in range(0, weights.shape[-1], _CACHED):
        block = matrix[..., start : start + _CACHED]
        block_weights = weights[..., start : start + _CACHED]
        for j, row in enumerate(block):
            gram[..., j, j:] += np.vecdot(block[j:], row * block_weights).T
    return gram + np.triu(gram, 1).mT


def whitening(matrix: Floats) -> tuple[Floats, Bools]:
    """For a (p, n) design: a (k, p) map to k orthogonal columns of mean square 1, and which of the p it keeps.

    Coefficients of the mapped design, times the map, are those of the original.
    """
    transform = np.eye(len(matrix))
    if len(matrix) > 1 and (matrix[0] == 1).all():
        # Centring first keeps a covariate that is far from 0 from looking like the intercept.
        rest = matrix[1:]
        transform[1:, 0] = -np.where(np.ptp(rest, axis=1) > 0, rest.mean(axis=1), rest[:, 0])
    centred = transform @ matrix
    gram = centred @ centred.T / matrix.shape[1]
    keep = independent_columns(gram)
    return inverse(np.linalg.cholesky(gram[np.ix_(keep, keep)])) @ transform[keep], keep


def row_space(matrix: Floats) -> Floats:
    """Orthonormal rows with the span of these. It forms no cross-products, which rows of raw powers do not survive."""
    size = np.linalg.norm(matrix, axis=1, keepdims=True)
    _, values, rows = np.linalg.svd(matrix / np.where(size > 0, size, 1.0), full_matrices=False)
    return np.asarray(rows[values > 1e-12 * values.max(initial=0)])


def inverse(matrix: Floats) -> Floats:
    """The inverse, or NaN throughout if there is none."""
    try:
        return np.linalg.inv(matrix).astype(float, copy=False)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)
