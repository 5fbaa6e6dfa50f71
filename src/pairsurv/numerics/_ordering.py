"""Orders of whole numbers, several times as fast as ``argsort``."""

import numpy as np

from pairsurv._types import Ints


def stable_order(keys: Ints) -> Ints:
    """``np.argsort(keys, kind="stable")``. With each row's number in its key's low bits, a plain sort does it."""
    bits = len(keys).bit_length()
    if not len(keys) or max(int(keys.max()), -int(keys.min())) >> (62 - bits):
        return np.argsort(keys, kind="stable")
    packed = keys.astype(np.int64) << bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed.astype(np.intp, copy=False)
