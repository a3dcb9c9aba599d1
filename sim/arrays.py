"""Names for the types of NumPy array that every package passes around, and a few small helpers."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.running import stop_if_asked

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

BATCH = 2**15  # entries of an array; a few such arrays fit in the processor's cache


def frozen(values: ArrayLike) -> Floats:
    """Return a read-only array of floats, so that no caller can change a cached value."""
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def batches(count: int, size: int = BATCH) -> Iterator[slice]:
    """Cut `count` entries into slices.

    Work on millions of agents is much quicker in batches, and needs no large temporary arrays.
    """
    for start in range(0, count, size):
        stop_if_asked()
        yield slice(start, start + size)


def in_batches(count: int, values_of: Callable[[slice], Floats]) -> Floats:
    """Return an array of `count` entries, which `values_of` works out a batch at a time."""
    values = np.empty(count)
    for batch in batches(count):
        values[batch] = values_of(batch)
    return values


def middle(clock: Floats, count: Floats) -> tuple[float, float]:
    """Return the times on `clock` between which the middle 99% of a cumulative count pass.

    With logit choice a few commuters travel at any time, so the very first and last say little.
    """
    first, last = np.interp(np.array([0.005, 0.995]) * count[-1], count, clock).tolist()
    return first, last
