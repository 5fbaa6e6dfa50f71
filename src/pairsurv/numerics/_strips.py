"""Strips of a time axis: given by their inner cut points, and closed on the left."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import ArgumentError, check_numbers, listing
from pairsurv._types import Floats


def check_breaks(breaks: ArrayLike | None) -> Floats:
    cuts = check_numbers("breaks", () if breaks is None else breaks)
    if cuts.ndim > 1 or not np.isfinite(cuts).all() or (np.diff(cuts, prepend=0) <= 0).any():
        raise ArgumentError(
            "breaks are the inner cut points: positive, finite and increasing, with no 0 or inf at the ends; "
            f"got {listing(cuts.ravel(), 10)}."
        )
    if len(cuts) >= _limits.STRIPS:
        raise ArgumentError(f"breaks make {len(cuts) + 1:,} strips; the limit is {_limits.STRIPS}. Use fewer.")
    return cuts


def strip_labels(breaks: Floats) -> list[str]:
    """``[0, 40)``, ``[40, inf)``: with six digits, or as many as tell the breaks apart."""
    for digits in range(6, 18):
        edges = [np.format_float_positional(x, digits, fractional=False, trim="-") for x in (0.0, *breaks, np.inf)]
        if len(set(edges)) == len(edges):
            break
    return [f"[{left}, {right})" for left, right in pairwise(edges)]
