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
