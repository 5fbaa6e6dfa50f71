"""Orders and ranks, several times as fast as ``argsort``."""

import numpy as np

from pairsurv._types import Floats, Ints


def stable_order(keys: Ints) -> Ints:
    """``np.argsort(keys, kind="stable")``. With each row's number in its key's low bits, a plain sort does it."""
    bits = len(keys).bit_length()
    low = int(keys.min()) if len(keys) else 0
    high = int(keys.max()) if len(keys) else 0
    if high - low < 2**16:  # NumPy sorts 16-bit integers in linear time
        return np.argsort((keys - low).astype(np.uint16), kind="stable")
    if max(high, -low) >> (62 - bits):
        return np.argsort(keys, kind="stable")
    packed = keys.astype(np.int64) << bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed.astype(np.intp, copy=False)


def distinct_and_ranks(values: Floats) -> tuple[Floats, Ints]:
    """``np.unique(values, return_inverse=True)``, for numbers that are not NaN."""
    if len(values) < 2**12 or values.dtype != float:
        return np.unique(values, return_inverse=True)
    # The leading bits of positive numbers sort as they do, and that leaves little for an exact sort to mend.
    order = stable_order(np.ascontiguousarray(values).view(np.int64) >> (len(values).bit_length() + 1))
    ordered = values[order]
    if (ordered[1:] < ordered[:-1]).any():
        mended = np.argsort(ordered, kind="stable")
        order = order[mended]
        ordered = ordered[mended]
    opens = np.append(True, ordered[1:] != ordered[:-1])
    ranks = np.empty(len(values), dtype=np.intp)
    ranks[order] = np.cumsum(opens) - 1
    return ordered[opens], ranks
