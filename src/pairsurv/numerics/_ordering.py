"""Orders of whole numbers, several times as fast as ``argsort``."""

import numpy as np

from pairsurv._types import Ints


def stable_order(keys: Ints) -> Ints:
    """``np.argsort(keys, kind="stable")``. With each row's number in its key's low bits, a plain sort does it."""
    bits = len(keys).bit_length()
    low, high = (int(keys.min()), int(keys.max())) if len(keys) else (0, 0)
    if high - low < 2**16:  # NumPy sorts 16-bit integers in linear time
        return np.argsort((keys - low).astype(np.uint16), kind="stable")
    if max(high, -low) >> (62 - bits):
        return np.argsort(keys, kind="stable")
    packed = keys.astype(np.int64) << bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed.astype(np.intp, copy=False)
