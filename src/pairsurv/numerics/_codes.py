"""Numbers for the distinct rows of several columns."""

import numpy as np

from pairsurv._types import Bools, Floats, Ints


def joint_codes(*columns: Floats | Ints | Bools) -> Ints:
    """Numbers 0, 1, ... for the distinct rows of these columns (n,), in sorted order."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        ranks = _ranks(column)
        codes = _ranks(codes * (ranks.max(initial=0) + 1) + ranks)
    return codes


def _ranks(values: Floats | Ints | Bools) -> Ints:
    """Small whole numbers need no sorting."""
    if len(values) and values.min() >= 0 and values.max() <= 4 * len(values):
        whole = values.astype(np.intp)
        if np.array_equal(whole, values):
            return (np.cumsum(np.bincount(whole) > 0) - 1)[whole]
    return np.unique(values, return_inverse=True)[1]
