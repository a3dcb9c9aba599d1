"""Names for the NumPy arrays that every package passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def frozen(values: ArrayLike) -> Floats:
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def middle(clock: Floats, count: Floats) -> tuple[float, float]:
    """The span of the middle 99% of a cumulative count. With logit, a few travel at any time."""
    first, last = np.interp(np.array([0.005, 0.995]) * count[-1], count, clock).tolist()
    return first, last
