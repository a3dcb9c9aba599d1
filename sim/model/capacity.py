"""What a queue can pass."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Floats


@dataclass(frozen=True)
class Capacity:
    """The `rate` of one queue, in vehicles a minute."""

    rate: float

    def count(self, time: ArrayLike) -> Floats:
        """M(t): the vehicles that it could have passed by a clock time, counted from time 0."""
        return np.asarray(np.multiply(self.rate, time))

    def wait(self, time: ArrayLike, vehicles: ArrayLike) -> Floats:
        """The minutes from `time` until M is so many `vehicles` higher."""
        return np.asarray(np.divide(vehicles, self.rate))
