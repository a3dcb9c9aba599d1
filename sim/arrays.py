"""Names for the types of NumPy array that every package passes around, and a few small helpers."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def frozen(values: ArrayLike) -> Floats:
    """Return a read-only array of floats, so that no caller can change a cached value."""
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def batches(count: int, size: int = 2**16) -> Iterator[slice]:
    """Cut `count` entries into slices, by default of a size that fits in the processor's cache.

    Work on millions of agents is much quicker that way, and needs no large temporary arrays.
    """
    return (slice(start, start + size) for start in range(0, count, size))


def middle(clock: Floats, count: Floats) -> tuple[float, float]:
    """Return the times on `clock` between which the middle 99% of a cumulative count pass.

    With logit choice a few commuters travel at any time, so the very first and last say little.
    """
    first, last = np.interp(np.array([0.005, 0.995]) * count[-1], count, clock).tolist()
    return first, last
