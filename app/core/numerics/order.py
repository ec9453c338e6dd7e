"""`np.argsort` for many floats, by one plain sort of integers that carry their own index."""

import numpy as np

from .arrays import Floats, Ints, ranges

_MANY = 1 << 14  # tuned: fewer values fit in the cache, where `np.argsort` is quicker


def sort_with_order(values: Floats) -> tuple[Floats, Ints]:
    """The finite values in ascending order, and where each came from. -0.0 becomes 0.0.

    An argsort looks each value up at every comparison, and misses the cache more as the values grow.

    >>> sort_with_order(np.array([2.0, -1.0]))
    (array([-1.,  2.]), array([1, 0]))
    """
    if len(values) < _MANY:
        order = np.argsort(values)
        return values.take(order) + 0.0, order
    mask = (1 << (len(values) - 1).bit_length()) - 1
    # Counted from the least value, floats are not negative, and so rise with their bits.
    keys = np.abs(values - values.min()).view(np.int64)
    keys &= ~mask
    keys |= np.arange(len(values))
    keys.sort()
    order = keys & mask
    ordered = values.take(order)
    # Values that differ only in the bits given to the index may still be out of order.
    clashes = np.unique(keys[:-1][ordered[1:] < ordered[:-1]] & ~mask)
    start = np.searchsorted(keys, clashes)
    rows = ranges(start, np.searchsorted(keys, clashes | mask, side="right") - start)
    mended = rows[np.argsort(ordered[rows])]
    ordered[rows] = ordered[mended]
    order[rows] = order[mended]
    ordered += 0.0
    return ordered, order
